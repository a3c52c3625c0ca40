name: jumps
title: Order in time with jumps
description: >-
  One map serves both the diffusion and the jumps, against the exact-in-time solution. The published
  rates are those of the finest pair.
published: jumps
parameters: {n: 201}
sweep:
  kernel:
    merton: {type: merton, intensity: 3, mean: -0.1, std: 0.35}
    kou: {type: kou, intensity: 3, p: 0.4, eta1: 6, eta2: 8, density_at_zero: 0}
  factor: [exponential, pade02, backward-euler, crank-nicolson]
  steps: [10, 20, 40, 80, 160]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
  drift: -x
  covariance: 1
  jumps: $kernel
  initial: {gaussian: {mean: exp(-0.15), covariance: (1 - exp(-0.3))/2}}
  horizon: 0.5
solver: {scheme: df-adi, factor: $factor, jump_factor: $factor, stencil: df-face, steps: steps}
reference: exact-in-time
tables:
  - name: table-14b
    rows: steps
    columns: factor
    rates: last
    finest: [min_density, mass_defect]
    digits: 2
    titles: {min_density: min p}
