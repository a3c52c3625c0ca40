# The firing rate of a leaky integrate-and-fire neuron, against its input.
name: neuron
sweep:
  drive: [0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.2]
  sigma: [0.15, 0.3]
problem:
  axes:   # the potential; the neuron fires at 1
    v: {min: -1, max: 1, boundary: [open, absorbing]}
  drift: drive - v
  noise: sigma
  reentry: {point: 0}   # what is absorbed comes back here, at once
  horizon: inf   # the steady state; `flux_v_max` is the firing rate
solver: {current: true}
plots:
  - {name: rate, x: drive, y: flux_v_max, title: The firing rate.}
