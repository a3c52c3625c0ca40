name: jumps-2d-thresholds
title: Thresholds of the jump factor in 2D
description: >-
  The product Merton kernel. The matrix is dense over the whole grid, so the meshes are coarse.
sweep:
  n: [20, 24]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
  covariance: [[1, 0.95], [0.95, 1]]
  jumps: {type: merton, intensity: 3, mean: -0.1, std: 0.35}
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {stencil: df-nodal}
measure: {thresholds: {of: jumps}}
titles: {n: nodes on each axis}
plots:
  - {name: thresholds, x: n, y: gamma_r, title: The Pade threshold of the jump factor.}
