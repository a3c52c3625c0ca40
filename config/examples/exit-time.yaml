# The mean time to escape from a well, over barriers of up to 30 kT.
name: exit-time
sweep:
  barrier: [5, 10, 15, 20, 25, 30]
problem:
  axes:   # the potential is (x^2 - 1)^2, and the process stops in the other well
    x: {min: -2, max: 1, boundary: [open, absorbing]}
  drift: -4*x*(x^2 - 1)
  covariance: 2/barrier
  source: 1   # a reward of one for each unit of time
  terminal: 0
  horizon: inf
measure:
  probes: {well: -1}
derived:   # Kramers's formula, which holds for high barriers
  kramers: 2*pi/sqrt(32)*exp(barrier)
plots:
  - {name: time, x: barrier, y: at_well, guide: kramers, log: y, title: The mean escape time.}
