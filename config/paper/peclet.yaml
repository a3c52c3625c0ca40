name: peclet
title: Undershoot against the Peclet number
description: >-
  The paper does not give its start. A Gaussian at x = 1 with a standard deviation of two cells
  lands near its exponential and Pade columns.
published: peclet
parameters: {h: 5/160, D: 0.125}
sweep:
  kappa: [2, 4, 6, 9, 12, 16]
  method:
    exponential: {factor: exponential, stencil: df-nodal}
    pade02: {factor: pade02, stencil: df-nodal}
    crank-nicolson: {factor: crank-nicolson, stencil: df-nodal}
    backward-euler: {factor: backward-euler, stencil: df-nodal}
    centred: {factor: crank-nicolson, stencil: central2}
problem:
  axes:
    x: {min: -2.5, max: 2.5, nodes: 161, boundary: absorbing}
  drift: -kappa*x
  covariance: 2*D
  initial: {gaussian: {mean: 1, covariance: (2*h)^2}}
  horizon: 0.25
solver: {scheme: df-adi, factor: $factor, stencil: $stencil, steps: 25}
derived:
  peclet: 2.5*kappa*h/D
  undershoot: max(-min_density, 1e-16)
plots:
  - {name: undershoot, x: peclet, y: undershoot, log: y, title: "The deepest undershoot of a run, floored at 1e-16."}
