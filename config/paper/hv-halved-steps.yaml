name: hv-halved-steps
title: HV with halved steps
description: >-
  The finest mesh of the joint refinement. Once the step is stable, the error is that of the mesh.
parameters: {n: 120}
sweep:
  steps: [36, 72, 144, 288]
problem:
  axes:
    x: {min: -6, max: 6, nodes: n}
    y: {min: -6, max: 6, nodes: n}
  drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
  covariance: [[1, 0.95], [0.95, 1]]
  initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
  horizon: 0.3
solver: {scheme: hv, stencil: df-nodal, steps: steps}
reference: exact
