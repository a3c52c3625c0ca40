# A density splits between two wells; with no closed form, the finest level is the reference.
name: double-well
sweep:
  n: [401, 561, 801]
problem:
  axes:
    x: {min: -4, max: 4, nodes: n}
    y: {min: -1, max: 1, nodes: (n + 3)/4}
  drift: [9*x - x^3, -y]
  covariance: [[0.04, 0], [0, 0.04]]
  initial: {gaussian: {mean: [0, 0], covariance: [[0.0015, 0], [0, 0.0015]]}}
  horizon: 1
solver:
  steps: (n - 1)/2
  times: [0.4]                          # keep the density at this time too
  expectations: {right: heaviside(x)}   # recorded at every step, as expected_right
reference: finest
measure: {marginals: true}
