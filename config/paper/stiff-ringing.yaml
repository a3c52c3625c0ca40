name: stiff-ringing
title: Ringing after a spike
description: >-
  Pure diffusion from all the mass in one cell, with ten stiff steps. Crank-Nicolson reflects the
  spike; Pade(0,2) leaves a small negative tail. That tail has 54 nodes below zero, where the
  paper counts 30 and gives no threshold: 32 are below -1e-12, and 28 are below -1e-11.
published: stiff-ringing
sweep:
  factor: [exponential, pade02, backward-euler, crank-nicolson]
problem:
  axes:
    x: {min: -2.5, max: 2.5, nodes: 161}
  drift: 0
  covariance: 0.25
  initial: {point: 0}
  horizon: 0.2
solver: {scheme: df-adi, factor: $factor, stencil: df-face, steps: 10, history: true}
titles: {"max(-minimum, 1e-16)": undershoot}
plots:
  - {name: undershoot, kind: history, y: "max(-minimum, 1e-16)", log: y, title: "The undershoot after each step, floored at 1e-16."}
tables:
  - name: table-13
    rows: factor
    values: [min_density, min_final, negative_nodes]
    digits: 3
    titles: {min_density: min p over the run, min_final: min p at T, negative_nodes: negative nodes at T}
