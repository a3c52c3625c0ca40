# European calls with and without jumps, by the backward equation.
name: merton
parameters: {rate: 0.05, sigma: 0.2, mean: -0.1, std: 0.2}
sweep:
  model:   # a mapping: labelled choices
    black-scholes: {lambda: 0}
    merton: {lambda: 1}
  strike: [80, 90, 100, 110, 120]
problem:
  axes:
    x: {min: -3, max: 3, nodes: 199, boundary: open}   # log(spot/100), which has no walls
  # Jumps are not compensated for you: the last term keeps the discounted spot a martingale.
  drift: rate - sigma^2/2 - lambda*expm1(mean + std^2/2)
  covariance: sigma^2
  jumps: {type: merton, intensity: lambda, mean: mean, std: std}
  terminal: max(100*exp(x) - strike, 0)
  discount: rate
  horizon: 1
solver: {steps: 100}
measure:
  probes: {spot: 0}
