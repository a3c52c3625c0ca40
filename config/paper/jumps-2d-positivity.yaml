name: jumps-2d-positivity
title: Picard counts and undershoot with jumps in 2D
description: >-
  The flagship in the strong regime. The paper does not give this set-up in full, and its minima are
  far smaller than these; only the effect of the jumps can be compared.
sweep:
  n: [48, 72, 96]
  kernel:
    none: null
    merton: {type: merton, intensity: 3, mean: -0.1, std: 0.35}
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
  covariance: [[1, 0.95], [0.95, 1]]
  jumps: $kernel
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {scheme: df-adi, stencil: df-nodal, steps: round(0.3*n)}
titles: {n: nodes on each axis, -min_density: undershoot}
plots:
  - {name: undershoot, x: n, y: -min_density, log: y, title: The deepest undershoot of a run.}
