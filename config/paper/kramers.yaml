name: kramers
title: Escape from a double well
description: >-
  600 steps to T = 30 from the left well. The rate is fitted to the imbalance between the wells from
  t = 3 on; the paper does not give its window.
published: kramers
parameters:
  kappa: 1.5
  r_K: sqrt(32)*kappa/(2*pi)*exp(-2*kappa)
sweep:
  variant:
    exponential: {factor: exponential, stencil: df-face}
    pade02: {factor: pade02, stencil: df-face}
    crank-nicolson: {factor: crank-nicolson, stencil: df-face}
    backward-euler: {factor: backward-euler, stencil: df-face}
    centred: {factor: crank-nicolson, stencil: central2}
aliases: {method: variant}
problem:
  axes:
    x: {min: -2.5, max: 2.5, nodes: 201}
  drift: -4*kappa*x*(x^2 - 1)
  covariance: 1
  initial: {gaussian: {mean: -1, covariance: 1/24}}
  horizon: 30
solver:
  scheme: df-adi
  factor: $factor
  stencil: $stencil
  steps: 600
  history: true
  expectations: {imbalance: -sign(x)}
measure: {spectrum: true, decay: {of: imbalance, after: 3}}
derived: {recovered_rate: decay_rate}
titles:
  expected_imbalance: imbalance between the wells
  max(-lowest_so_far, 1e-9): deepest undershoot so far
  exp(-2*r_K*t): Kramers' prediction
plots:
  - name: decay
    kind: history
    y: [expected_imbalance, "max(-lowest_so_far, 1e-9)"]
    guide: exp(-2*r_K*t)
    log: y
    title: The imbalance between the wells with Kramers' prediction, and the deepest undershoot so far (floored at 1e-9).
tables:
  - name: table-11b
    rows: variant
    values: [recovered_rate, recovered_rate/lambda_slow, min_density, mass_defect]
    digits: [5, 4, 3]
    titles: {variant: scheme, recovered_rate: recovered rate, recovered_rate/lambda_slow: rate/λ, min_density: min p}
