# A five-year call with stochastic variance and a stochastic short rate: three axes.
name: heston-hull-white
parameters:
  {kappa: 1.5, theta: 0.04, sigma: 0.3, rho: -0.7, flat: 0.03, a: 0.1, maturity: 5}
sweep:
  eta: [0.01, 0.02]   # the rate's volatility
problem:
  axes:
    x: {min: -1, max: 1, nodes: 25, boundary: open}   # log(spot/100)
    v: {min: 0, max: 0.2, nodes: 13, cluster: {at: 0, width: 0.05}, boundary: open}   # the variance
    y: {min: -0.06, max: 0.06, nodes: 9, boundary: open}   # the short rate, less its mean
  # The mean of the rate, which fits a flat curve, is flat + (eta (1 - exp(-a t))/a)^2/2.
  drift: [y + flat + (eta*expm1(-a*t)/a)^2/2 - v/2, kappa*(theta - v), -a*y]
  covariance: [[v, rho*sigma*v, 0], [rho*sigma*v, sigma^2*v, 0], [0, 0, eta^2]]
  discount: y + flat + (eta*expm1(-a*t)/a)^2/2
  terminal: max(100*exp(x) - 100, 0)
  horizon: maturity
solver: {steps: 40}
measure:
  probes: {spot: [0, 0.04, 0]}
