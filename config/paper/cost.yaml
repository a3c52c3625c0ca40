name: cost
title: Cost of a step
description: >-
  Regime I with steps of 0.05. The paper does not give the stopping rules behind its counts. Here
  the Krylov basis starts from A b and spans the whole grid.
published: cost
parameters: {rho: 0.8 + 0.1*cos(0.7*t)}
sweep:
  n: [48, 96, 160, 240]
  variant:
    exponential: {scheme: df-adi, factor: exponential}
    pade02: {scheme: df-adi, factor: pade02}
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
solver: {scheme: $scheme, factor: $factor, stencil: df-nodal, steps: 6, krylov_tolerance: 1e-8}
repeat: 3
tables:
  - name: table-3
    title: Milliseconds a step, with the set-up of the run
    rows: [n, krylov_dimension]
    columns: variant
    values: 1000*wall_time/step_count
    digits: 3
    titles: {n: N, krylov_dimension: m}
