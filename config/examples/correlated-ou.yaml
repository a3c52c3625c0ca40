# Two correlated Ornstein-Uhlenbeck processes: convergence against the exact Gaussian.
name: correlated-ou
parameters: {theta: 1.5}
sweep:
  rho: [-0.95, 0.5, 0.95]   # a list of values: one dimension
  level:                    # a list of mappings: values that move together, labelled 0, 1, ...
    - {n: 64, steps: 16}
    - {n: 128, steps: 32}
    - {n: 256, steps: 64}
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-theta*x, -(theta + 0.25*cos(0.8*t))*y]
  covariance: [[1, rho], [rho, 1]]   # of the noise per unit time; the equation carries half of it
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {steps: steps}   # no scheme named: the positive, conservative default
reference: exact         # adds error_l2, and with it convergence rates
measure: {moments: true}
