name: ou-convergence
title: Convergence on the Ornstein-Uhlenbeck process
description: >-
  Panel a refines the mesh, panel b the step, and panel c both. The start is the transition density
  from x = 1 at age 0.15. In panel b the exponential is exact, so its error is round-off and its
  rate means nothing.
published: ou-convergence
sweep:
  level:
    - {panel: a, n: 101, steps: 2500, against: exact}
    - {panel: a, n: 201, steps: 2500, against: exact}
    - {panel: a, n: 401, steps: 2500, against: exact}
    - {panel: a, n: 801, steps: 2500, against: exact}
    - {panel: b, n: 401, steps: 10, against: exact-in-time}
    - {panel: b, n: 401, steps: 20, against: exact-in-time}
    - {panel: b, n: 401, steps: 40, against: exact-in-time}
    - {panel: b, n: 401, steps: 80, against: exact-in-time}
    - {panel: b, n: 401, steps: 160, against: exact-in-time}
    - {panel: c, n: 101, steps: 10, against: exact}
    - {panel: c, n: 201, steps: 20, against: exact}
    - {panel: c, n: 401, steps: 40, against: exact}
    - {panel: c, n: 801, steps: 80, against: exact}
  factor: [exponential, pade02, backward-euler, crank-nicolson]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
  drift: -x
  covariance: 1
  initial: {gaussian: {mean: exp(-0.15), covariance: (1 - exp(-0.3))/2}}
  horizon: 0.5
solver: {scheme: df-adi, factor: $factor, stencil: df-face, steps: steps}
reference: $against
tables:
  - name: table-4a
    title: Spatial refinement
    where: panel == "a"
    rows: [n, mesh_size]
    columns: factor
    values: error_l2
    rates: true
    titles: {mesh_size: h}
  - name: table-4b
    title: Temporal refinement
    where: panel == "b"
    rows: [steps, step_size]
    columns: factor
    values: error_l2
    rates: true
    titles: {steps: Nₜ, step_size: Δt}
  - name: table-4c
    title: Joint refinement
    where: panel == "c"
    rows: [n, mesh_size, steps]
    columns: factor
    values: error_l2
    rates: true
    titles: {mesh_size: h, steps: Nₜ}
