# The time that Brownian motion with drift takes to reach a wall.
name: first-passage
sweep:
  mu: [0.5, 1, 2]
problem:
  axes:
    x: {min: -5, max: 1, nodes: 481, boundary: [reflecting, absorbing]}
  drift: mu
  covariance: 0.5
  initial: {point: 0}
  horizon: 2
# Each solution has `flux` through the wall over `flux_time`: the density of the passage time.
solver: {steps: 400, times: [0.25, 0.5, 1], history: true}
derived:   # the inverse Gaussian law, to set beside absorbed_x_max
  exact: (erfc((1 - 2*mu)/sqrt(2)) + exp(4*mu)*erfc((1 + 2*mu)/sqrt(2)))/2
plots:
  - {name: survival, kind: history, y: mass, title: The probability of not having reached the wall.}
  - {name: absorbed, x: mu, y: absorbed_x_max, guide: exact, title: The probability of passage by t = 2.}
