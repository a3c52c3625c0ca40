name: picard-couplings
title: The three Picard couplings
description: >-
  The set-up of picard-order. A and B use the opposite differences on the right-hand side, of first
  and second order; symmetrised uses those of the left-hand side, which removes the defect of each
  step.
parameters: {n: 64}
sweep:
  coupling: [A, B, symmetrised]
  steps: [4, 8, 16, 32, 64, 128]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-1.5*x, -1.5*y]
  covariance: [[1, 0.8], [0.8, 1]]
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.1
solver: {scheme: df-adi, coupling: $coupling, stencil: df-nodal, steps: steps}
reference: exact-in-time
