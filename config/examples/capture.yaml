# The chance that a diffusing particle reaches a small target before it leaves a disc.
name: capture
sweep:
  radius: [0.01, 0.05, 0.2]
problem:
  axes:
    x: {min: -1, max: 1}
    y: {min: -1, max: 1}
  drift: [0, 0]
  covariance: [[1, 0], [0, 1]]
  regions:
    target: {where: x^2 + y^2 < radius^2}
    rim: {where: x^2 + y^2 > 1}
  reentry: {gaussian: {mean: [0.5, 0], covariance: [[0.003, 0], [0, 0.003]]}}
  horizon: inf   # each particle that ends is replaced by a new one
solver:
  tolerance: 5e-3
derived:
  chance: flux_target/(flux_target + flux_rim)
  exact: log(0.5)/log(radius)
plots:
  - {name: chance, x: radius, y: chance, guide: exact, log: x, title: The chance of capture.}
