name: fault-picard-explicit
title: The Picard fixed point is nearly explicit
description: >-
  It is b + (dt/2) A b up to a term in 1/PQ, so the mixed factor is two explicit Euler half steps,
  and first order.
parameters: {n: 240}
sweep:
  steps: [1, 2, 4, 8]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
  covariance: [[1, 0.95], [0.95, 1]]
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {scheme: df-adi, stencil: df-nodal, steps: steps}
reference: exact
keep: diagnostics
