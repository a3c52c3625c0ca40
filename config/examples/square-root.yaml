# The square-root (CIR) process relaxes to its gamma law.
name: square-root
parameters:
  kappa: 2
  shape: 2*kappa/sigma^2   # a parameter may be an expression of the others
sweep:
  sigma: [0.5, 1]
  n: [201, 401, 801]
problem:
  axes:
    x: {min: 0, max: 8, nodes: n}
  drift: kappa*(1 - x)
  covariance: sigma^2*x
  initial: {point: 0.5}
  horizon: 10
solver: {steps: 400, times: [0.25, 1]}
reference: shape^shape/gamma(shape) * x^(shape - 1) * exp(-shape*x)   # any expression will do
