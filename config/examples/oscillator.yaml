# A particle in a harmonic well, with friction and noise on its velocity only.
name: oscillator
sweep:
  friction: [0.5, 1, 2]
  n: [61, 121, 241]
problem:
  axes:
    x: {min: -5, max: 5, nodes: n}
    v: {min: -5, max: 5, nodes: n}
  drift: [v, -x - friction*v]
  covariance: [[0, 0], [0, friction]]   # no diffusion along x
  initial: {gaussian: {mean: [1.5, 0], covariance: [[0.2, 0], [0, 0.2]]}}
  horizon: 2
solver: {steps: n - 1}
reference: exact
measure: {moments: true}
