name: jumps-2d-order
title: Order in time with jumps in 2D
description: >-
  The strong regime with frozen drift and a product Merton kernel, against the exact-in-time
  solution. The mixed solve is direct, since Picard has no order on a fixed mesh.
parameters: {n: 32}
sweep:
  factor: [exponential, pade02, backward-euler]
  steps: [32, 64, 128, 256, 512]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-1.5*x, -1.5*y]
  covariance: [[1, 0.95], [0.95, 1]]
  jumps: {type: merton, intensity: 3, mean: -0.1, std: 0.35}
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {scheme: df-adi, factor: $factor, mixed: direct, stencil: df-nodal, steps: steps}
reference: exact-in-time
