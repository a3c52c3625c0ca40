# The steady level of a protein that is made only while its gene is active.
name: gene-switch
sweep:
  rate: [0.7, 2, 8]
problem:
  axes:
    x: {min: 0, max: 1}
  states:
    gene: {labels: [silent, active], rates: [[0, rate], [rate, 0]]}
  drift: gene - x   # gene is 0 while silent, and 1 while active
  covariance: 0
  horizon: inf
derived:
  exact: 1/(8*rate + 4)
plots:
  - {name: noise, x: rate, y: variance_x, guide: exact, log: xy, title: The variance of the level.}
