name: cross-undershoot
title: Undershoot against correlation
description: >-
  The strong regime on 88 x 88 nodes with 26 steps, as the correlation grows.
parameters: {n: 88}
sweep:
  rho: [0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99]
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
solver: {scheme: $scheme, factor: $factor, stencil: df-nodal, steps: 26}
derived:
  undershoot: max(-min_density, 1e-18)
titles: {rho: correlation}
plots:
  - {name: undershoot, x: rho, y: undershoot, log: y, title: "The deepest undershoot of a run, floored at 1e-18."}
