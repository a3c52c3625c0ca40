name: graded-thresholds
title: Thresholds on a sinh-graded mesh
description: >-
  161 nodes x = c sinh(xi) with xi uniform; a smaller c grades more strongly. Entries are tested in
  the density variable.
published: graded-thresholds
sweep:
  c:
    uniform: null
    "4.0": {at: 0, width: 4.0}
    "2.0": {at: 0, width: 2.0}
    "1.5": {at: 0, width: 1.5}
    "1.0": {at: 0, width: 1.0}
    "0.7": {at: 0, width: 0.7}
problem:
  axes:
    x: {min: -6, max: 6, nodes: 161, cluster: $c}
  drift: -x
  covariance: 1
solver: {stencil: df-product}
measure: {thresholds: true}
titles: {c: grading of the mesh}
plots:
  - {name: thresholds, x: c, y: [tau_0, gamma_0, gamma_r], title: The thresholds as the grading grows.}
tables:
  - {name: table-2, rows: c, values: [tau_0, gamma_0, gamma_r]}
