name: picard-order
title: Order in time of the production step
description: >-
  Frozen coefficients, against the exact-in-time solution. The table is at N = 64, and its caption
  quotes N = 48. Each Picard solve leaves a defect that does not shrink with the step, so more steps
  give more error.
published: picard-order
sweep:
  n: [64, 48]
  mixed: [picard, direct]
  steps: [4, 8, 16, 32, 64, 128]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-1.5*x, -1.5*y]
  covariance: [[1, 0.8], [0.8, 1]]
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.1
solver: {scheme: df-adi, mixed: $mixed, stencil: df-nodal, steps: steps}
reference: exact-in-time
tables:
  - name: table-10
    where: n == 64
    rows: [steps, step_size]
    columns: mixed
    values: error_l2
    rates: true
    titles: {steps: Nₜ, step_size: Δt, picard: Picard mixed solve, direct: direct mixed solve}
