name: wells
sweep:
  noise: [0.4, 0.6, 0.8]
problem:
  axes:
    x: {min: -3, max: 3, nodes: 201}
  drift: x - x^3
  covariance: noise^2
  initial: {point: -1}
  horizon: 5
solver:
  steps: 100
  expectations: {right: heaviside(x)}
