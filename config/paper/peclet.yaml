name: peclet
title: Undershoot against the Peclet number
description: >-
  The paper does not give its start. It is the exact density at age 0.02 from x = 1.2, and the ends
  absorb. The centred column averages the product of drift and density at the nodes.
published: peclet
parameters: {h: 5/160, D: 0.125, age: 0.02}
sweep:
  kappa: [2, 4, 6, 9, 12, 16]
  variant:
    exponential: {factor: exponential, stencil: df-nodal}
    pade02: {factor: pade02, stencil: df-nodal}
    crank-nicolson: {factor: crank-nicolson, stencil: df-nodal}
    backward-euler: {factor: backward-euler, stencil: df-nodal}
    centred: {factor: crank-nicolson, stencil: central-nodal}
aliases: {method: variant}
problem:
  axes:
    x: {min: -2.5, max: 2.5, nodes: 161, boundary: absorbing}
  drift: -kappa*x
  covariance: 2*D
  initial: {gaussian: {mean: 1.2*exp(-kappa*age), covariance: D/kappa*(1 - exp(-2*kappa*age))}}
  horizon: 0.25
solver: {scheme: df-adi, factor: $factor, stencil: $stencil, steps: 25}
derived:
  peclet: 2.5*kappa*h/D
  undershoot: max(-min_density, 1e-16)
titles: {peclet: cell Péclet number}
plots:
  - {name: undershoot, x: peclet, y: undershoot, log: y, title: "The deepest undershoot of a run, floored at 1e-16."}
tables:
  - name: table-12
    title: The lowest density of a run
    rows: [kappa, peclet]
    columns: variant
    values: min_density
    digits: 3
    titles: {kappa: κ, peclet: Pe}
