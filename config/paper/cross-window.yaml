name: cross-window
title: The admissible step region at correlation 0.95
description: >-
  Operators are taken at t = 0.15, and each threshold is the larger of the two axes. theta is the
  longest step at which the explicit half of the mixed factor leaves the start nonnegative.
published: cross-window
sweep:
  n: [41, 61, 81, 101, 121, 161]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
  covariance: [[1, 0.95], [0.95, 1]]
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {stencil: df-nodal}
measure: {thresholds: {time: 0.15}}
derived: {theta: central_window}
plots:
  - name: windows
    kind: windows
    title: A step is admissible where it lies on a factor's bar and left of the black mark.
tables:
  - name: table-7
    rows: [n, 12/(n - 1)]
    values: [2*tau_0, 2*gamma_0, 2*gamma_r, theta]
    titles: {n: N, 12/(n - 1): h, 2*tau_0: 2τ₀, 2*gamma_0: 2γ₀, 2*gamma_r: 2γᵣ, theta: Θ}
