# A drift-diffusion model of choice, whose bounds collapse until they meet.
name: decision
sweep:
  evidence: [0, 0.5, 1, 2]
problem:
  axes:   # the bounds depend on t; `x_at` holds the nodes at each output time
    x: {min: t - 1, max: 1 - t, boundary: absorbing}
  drift: evidence
  noise: 1
  initial: {point: 0}
  horizon: 1
# Each solution has `flux` through either bound over `flux_time`: the density of the response time.
solver: {times: [0.1, 0.3, 0.5], history: true}
plots:
  - {name: accuracy, x: evidence, y: absorbed_x_max, title: The probability of the upper choice.}
  - {name: responses, kind: history, y: flux, title: The densities of the response time.}
  - {name: undecided, kind: history, y: mass, title: The probability of no response yet.}
