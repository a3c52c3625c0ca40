name: implicit-mixed-order
title: Order in time with an implicit mixed term
description: >-
  Frozen coefficients on 28 x 28 nodes, against the exact-in-time solution. Pade stages replace the
  two directional resolvents only.
published: implicit-mixed-order
parameters: {n: 28, factor: null, stage: null}
sweep:
  variant:
    douglas: {scheme: douglas, mixed: explicit, stage: resolvent}
    douglas-implicit: {scheme: douglas, mixed: direct, stage: resolvent}
    hv: {scheme: hv, mixed: explicit, stage: resolvent}
    hv-implicit: {scheme: hv, mixed: direct, stage: resolvent}
    mcs-implicit: {scheme: mcs, mixed: direct, stage: resolvent}
    hv-pade: {scheme: hv, mixed: direct, stage: pade02}
    hv-repaired: {scheme: hv, mixed: direct, stage: repaired}
    df-adi: {scheme: df-adi, mixed: direct, factor: pade02}
  steps: [8, 16, 32, 64, 128]
aliases: {method: variant}
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-1.5*x, -1.5*y]
  covariance: [[1, 0.8], [0.8, 1]]
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.2
solver: {scheme: $scheme, factor: $factor, mixed: $mixed, stage: $stage, stencil: df-nodal, steps: steps}
reference: exact-in-time
tables:
  - name: table-8
    rows: variant
    columns: steps
    values: error_l2
    rates: last
    digits: 3
    titles:
      variant: scheme
      steps: Nₜ
      douglas-implicit: Douglas, implicit
      hv-implicit: HV, implicit
      mcs-implicit: MCS, implicit
      hv-pade: HV, Padé stages
      hv-repaired: HV, repaired
