name: ou-thresholds
title: Positivity thresholds of the directional factors
description: >-
  The substeps above which the exponential (tau_0), backward Euler (gamma_0) and Pade(0,2) (gamma_r)
  have no entry below -1e-12, and the ends of the Cayley window. The weak regime is the one in which
  that window opens.
published: ou-thresholds
parameters: {h: 2*half_width/(n - 1), peclet: 2*kappa*half_width*h/sigma^2}
sweep:
  regime:
    advective: {kappa: 6, sigma: 0.5, half_width: 2.5}
    weak: {kappa: 1, sigma: 1, half_width: 4}
  n: [51, 81, 121, 161]
problem:
  axes:
    x: {min: -half_width, max: half_width, nodes: n}
  drift: -kappa*x
  covariance: sigma^2
solver: {stencil: df-face}
measure: {thresholds: true}
plots:
  - {name: windows, kind: windows, title: The time steps at which each directional factor is nonnegative.}
tables:
  - name: table-5
    where: regime == "advective"
    rows: [n, h, peclet]
    values: [tau_0, gamma_0, gamma_r, gamma_minus, gamma_plus]
    titles: {peclet: Pe}
