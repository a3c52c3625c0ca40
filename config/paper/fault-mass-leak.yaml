name: fault-mass-leak
title: The 2D tables do not conserve mass
description: >-
  The stencil that reproduces them, df-nodal, is not a flux form. df-face is, and has less error
  too.
sweep:
  level:
    - {n: 32, steps: 9}
    - {n: 44, steps: 13}
    - {n: 64, steps: 19}
    - {n: 88, steps: 26}
    - {n: 120, steps: 36}
  stencil: [df-nodal, df-face]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
  covariance: [[1, 0.95], [0.95, 1]]
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {scheme: df-adi, stencil: $stencil, steps: steps}
reference: exact
titles: {n: nodes on each axis, "max(mass_defect, 1e-16)": mass defect}
plots:
  - {name: mass, x: n, y: "max(mass_defect, 1e-16)", log: y, title: The mass gained or lost by the end.}
