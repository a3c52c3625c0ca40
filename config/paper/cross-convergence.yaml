name: cross-convergence
title: Joint refinement at correlation 0.95
description: >-
  The strong regime, against the exact Gaussian. On the finest meshes MCS amplifies round-off, so
  only the order of magnitude of its error can be reproduced.
published: cross-convergence
parameters: {rho: 0.95}
sweep:
  level:
    - {n: 32, steps: 9}
    - {n: 44, steps: 13}
    - {n: 64, steps: 19}
    - {n: 88, steps: 26}
    - {n: 120, steps: 36}
  variant:
    exponential: {scheme: df-adi, factor: exponential}
    pade02: {scheme: df-adi, factor: pade02}
    crank-nicolson: {scheme: df-adi, factor: crank-nicolson}
    backward-euler: {scheme: df-adi, factor: backward-euler}
    hv: {scheme: hv, factor: null}
    mcs: {scheme: mcs, factor: null}
aliases: {method: variant}
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
  covariance: [[1, rho], [rho, 1]]
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {scheme: $scheme, factor: $factor, stencil: df-nodal, steps: steps}
reference: exact
tables:
  - name: table-6
    rows: [n, mesh_size]
    columns: variant
    values: error_l2
    rates: last
    finest: min_density
    digits: [4, 3]
    titles: {n: N, mesh_size: h, min_density: min p, rho: ρ}
