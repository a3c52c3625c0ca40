name: kramers-spectrum
title: The slow eigenvalue of a double well
description: >-
  The potential is kappa (x^2 - 1)^2 and D = 0.5. The slowest decay approaches twice the Kramers
  rate r_K as the barrier grows.
published: kramers
sweep:
  kappa: [1.0, 1.5, 2.0, 2.5, 3.0]
problem:
  axes:
    x: {min: -2.5, max: 2.5, nodes: 401}
  drift: -4*kappa*x*(x^2 - 1)
  covariance: 1
solver: {stencil: df-face}
measure: {spectrum: true}
derived:
  r_K: sqrt(32)*kappa/(2*pi)*exp(-2*kappa)
  ratio: lambda_slow/(2*r_K)
titles: {kappa: strength of the potential, 2*r_K: twice Kramers' rate}
plots:
  - {name: rates, x: kappa, y: lambda_slow, guide: 2*r_K, log: y, title: The slow eigenvalue against Kramers' formula.}
tables:
  - name: table-11a
    rows: [kappa, 2*kappa]
    values: [2*r_K, lambda_slow, ratio]
    digits: [5, 5, 3]
    titles: {kappa: κ, 2*kappa: barrier, 2*r_K: twice Kramers' rate}
