name: default-solver
title: Choosing the default solver
description: >-
  Candidates on central4 with the limiter, beside the paper's flagship. Splitting costs DF-ADI its
  accuracy on the long run. In the box, where correlated noise meets reflecting walls and the steps
  are long, DF-ADI and MCS with theta = 1/3 are unstable. HV is stable but less accurate. So with a
  cross term the default is MCS with theta = 1/2.
parameters:
  drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
  noise: 1
  rho: 0.95
  half_width: 6
  start: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  against: exact
  stencil: central4
  limiter: true
  damping: 2
sweep:
  test:
    strong: {n: 120, steps: 36, T: 0.3}
    fine: {n: 360, steps: 440, T: 0.3}
    long: {n: 240, steps: 600, T: 5}
    advective:
      n: 96
      steps: 48
      T: 0.15
      drift: [-(4 + 0.25*sin(t))*x, -(3 + 0.25*cos(0.8*t))*y]
      noise: 0.08
      rho: 0.6 + 0.1*cos(0.7*t)
      start: {gaussian: {mean: [2.5, -2], covariance: [[0.3, 0], [0, 0.3]]}}
    box:
      n: 32
      steps: 40
      T: 4
      drift: [0, 0]
      half_width: 1
      start: 0.25 + 0.125*sin(pi*x/2)
      against: exact-in-time
  variant:
    default: {scheme: default}
    mcs-third: {scheme: mcs}
    hv: {scheme: hv}
    df-adi-explicit: {scheme: df-adi}
    flagship: {scheme: df-adi, stencil: df-nodal, limiter: false, damping: 0}
aliases: {method: variant}
problem:
  axes:
    x: {min: -half_width, max: half_width, nodes: n}
    y: {min: -half_width, max: half_width, nodes: n}
  drift: $drift
  covariance: [[noise, noise*rho], [noise*rho, noise]]
  initial: $start
  horizon: T
solver: {scheme: $scheme, stencil: $stencil, limiter: $limiter, damping: damping, steps: steps}
reference: $against
keep: diagnostics
titles: {test: test problem}
plots:
  - {name: errors, x: test, y: error_l2, log: y, title: The error of each candidate in each test.}
