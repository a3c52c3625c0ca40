# American puts in the Black-Scholes model: the value never falls below the payoff.
name: american-put
parameters: {rate: 0.06, sigma: 0.2}
sweep:
  strike: [36, 38, 40, 42, 44]
problem:
  axes:
    s: {min: 0, max: 80, boundary: [reflecting, open]}
  drift: rate*s
  noise: sigma*s
  discount: rate
  terminal: max(strike - s, 0)
  obstacle: max(strike - s, 0)
  # For a Bermudan put, write in place of the obstacle:
  # events: [{at: [0.25, 0.5, 0.75], value: "max(value, strike - s)"}]
  horizon: 1
solver: {times: [0.5, 0.9]}
measure:
  probes: {spot: 36}
plots:
  - {name: price, x: strike, y: at_spot, title: The price at a spot of 36.}
