name: jump-thresholds
title: Thresholds of the jump factor
description: >-
  The jump generator is Metzler, so only Pade(0,2) has a threshold. As in the paper, the Kou density
  is taken as zero at jump size zero.
published: jumps
parameters: {n: 201}
sweep:
  kernel:
    merton: {type: merton, intensity: 3, mean: -0.1, std: 0.35}
    kou: {type: kou, intensity: 3, p: 0.4, eta1: 6, eta2: 8, density_at_zero: 0}
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
  drift: -x
  covariance: 1
  jumps: $kernel
  initial: {gaussian: {mean: exp(-0.15), covariance: (1 - exp(-0.3))/2}}
  horizon: 0.5
solver: {stencil: df-face}
measure: {thresholds: {of: jumps}}
titles: {kernel: jump law}
plots:
  - {name: thresholds, x: kernel, y: [gamma_r, worst_entry], title: The Pade threshold and the most negative entry at any step.}
tables:
  - {name: table-14a, rows: kernel, values: [tau_0, gamma_0, gamma_r, worst_entry]}
