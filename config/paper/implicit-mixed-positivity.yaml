name: implicit-mixed-positivity
title: Positivity with an implicit mixed term
description: >-
  The smallest entries of the solution, the predictor and the stage operands. The paper gives only
  the mesh and the steps of regime III. Its other values here are our own choice, a sharper and
  faster regime II, so those cells cannot be compared.
published: implicit-mixed-positivity
parameters: {factor: null, correlation: 0.6 + 0.1*cos(0.7*t)}
sweep:
  regime:
    II: {n: 96, steps: 48, a: 4, b: 3, noise: 0.08, spread: 0.3}
    III: {n: 72, steps: 60, a: 8, b: 6, noise: 0.02, spread: 0.1}
  variant:
    df-adi: {scheme: df-adi, mixed: picard, factor: pade02}
    hv: {scheme: hv, mixed: explicit}
    hv-implicit: {scheme: hv, mixed: picard}
    mcs-implicit: {scheme: mcs, mixed: picard}
aliases: {method: variant}
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-(a + 0.25*sin(t))*x, -(b + 0.25*cos(0.8*t))*y]
  covariance: [[noise, noise*correlation], [noise*correlation, noise]]
  initial: {gaussian: {mean: [2.5, -2], covariance: [[spread, 0], [0, spread]]}}
  horizon: 0.15
solver: {scheme: $scheme, factor: $factor, mixed: $mixed, stencil: df-nodal, stage_minima: true, steps: steps}
titles:
  variant: scheme
  -min_density: undershoot of the solution
  -min_operand: undershoot of an operand
plots:
  - {name: undershoot, x: variant, y: [-min_density, -min_operand], log: y, title: How far solutions and operands go below zero.}
tables:
  - name: table-9
    rows: variant
    values: [min_density, min_predictor, min_operand, mass_defect]
    digits: 3
    titles:
      variant: scheme
      min_density: min p
      min_predictor: min predictor
      min_operand: worst operand
      II: Regime II
      III: Regime III
      hv-implicit: HV, implicit
      mcs-implicit: MCS, implicit
