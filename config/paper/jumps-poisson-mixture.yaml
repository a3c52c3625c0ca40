name: jumps-poisson-mixture
title: Merton jumps against the Poisson mixture
description: >-
  Without drift the exact density is a Poisson mixture of Gaussians. The step is small, so the error
  is that of the mesh.
sweep:
  n: [101, 201, 401, 801]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
  drift: 0
  covariance: 1
  jumps: {type: merton, intensity: 3, mean: -0.1, std: 0.35}
  initial: {gaussian: {mean: exp(-0.15), covariance: (1 - exp(-0.3))/2}}
  horizon: 0.5
solver: {scheme: df-adi, stencil: df-face, steps: 400}
reference: exact
