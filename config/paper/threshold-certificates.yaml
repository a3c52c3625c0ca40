name: threshold-certificates
title: Thresholds in 40 digits
description: >-
  Ball arithmetic proves a negative entry just below each threshold, and none just above it, at
  twice it or at a thousand times it. Add 121 and 161 to n for the other published meshes; the cost
  grows as n cubed.
sweep:
  n: [51, 81]
problem:
  axes:
    x: {min: -2.5, max: 2.5, nodes: n}
  drift: -6*x
  covariance: 0.25
solver: {stencil: df-face}
measure: {thresholds: {digits: 40}}
titles: {n: nodes}
plots:
  - {name: certified, x: n, y: [certified_tau_0, certified_gamma_0, certified_gamma_r], title: The upper ends of the proven brackets.}
