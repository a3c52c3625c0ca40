name: threshold-bounds
title: The a priori bounds
description: >-
  The paper's two bounds, evaluated as stated, over the true thresholds. Both divide by the smallest
  stationary mass. An eigenvector condition number near 1e16 is limited by round-off, and then only
  a lower estimate.
sweep:
  n: [51, 81, 121, 161]
problem:
  axes:
    x: {min: -2.5, max: 2.5, nodes: n}
  drift: -6*x
  covariance: 0.25
solver: {stencil: df-face}
measure: {thresholds: {bounds: true}}
derived:
  resolvent_ratio: gamma_0_bound/gamma_0
  pade_ratio: gamma_r_bound/gamma_r
titles:
  n: nodes
  resolvent_ratio: bound over threshold for the resolvent
  pade_ratio: bound over threshold for Padé
plots:
  - {name: ratios, x: n, y: [resolvent_ratio, pade_ratio], log: y, title: Each bound over its threshold.}
