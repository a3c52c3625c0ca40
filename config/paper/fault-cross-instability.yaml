name: fault-cross-instability
title: The one-sided cross stencil is unstable
description: >-
  Above a correlation of about 0.55 some Fourier modes of the semi-discrete operator grow like exp(c
  t/h^2), so finer meshes and smaller steps make it worse. With a centred stencil, HV and MCS
  converge on the same meshes.
sweep:
  level:
    - {n: 120, steps: 36}
    - {n: 240, steps: 72}
    - {n: 360, steps: 220}
    - {n: 360, steps: 440}
    - {n: 480, steps: 144}
  variant:
    flagship: {scheme: df-adi, stencil: df-nodal, mixed: picard}
    direct: {scheme: df-adi, stencil: df-nodal, mixed: direct}
    hv-centred: {scheme: hv, stencil: central2, mixed: explicit}
    mcs-centred: {scheme: mcs, stencil: central2, mixed: explicit}
aliases: {method: variant}
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
  covariance: [[1, 0.95], [0.95, 1]]
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {scheme: $scheme, stencil: $stencil, mixed: $mixed, steps: steps}
reference: exact
keep: diagnostics
titles: {level: mesh and steps}
plots:
  - {name: errors, x: level, y: error_l2, log: y, title: The error on each mesh and number of steps.}
