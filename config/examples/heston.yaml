# European calls in the Heston model, by the backward equation.
name: heston
parameters: {rate: 0.05, kappa: 1.5, theta: 0.04, sigma: 0.3, rho: -0.7}
sweep:
  strike: [80, 90, 100, 110, 120]
problem:
  axes:   # log(spot/100) and the variance; `open` says that the process goes on past the ends
    x: {min: -2, max: 2, nodes: 120, cluster: {at: 0, width: 0.3}, boundary: open}
    v: {min: 0, max: 0.6, nodes: 50, cluster: {at: 0, width: 0.05}, boundary: open}
  drift: [rate - v/2, kappa*(theta - v)]
  covariance: [[v, rho*sigma*v], [rho*sigma*v, sigma^2*v]]
  terminal: max(100*exp(x) - strike, 0)   # in place of `initial`: the problem runs backward
  discount: rate
  horizon: 1
solver: {steps: 50}
measure:
  probes: {spot: [0, 0.04]}   # at_spot: today's value at this point
