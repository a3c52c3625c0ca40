# A particle in a harmonic trap swims at a constant speed, in a direction that diffuses.
name: active-particle
parameters: {noise: 0.2, turning: 0.5}
sweep:
  speed: [0.5, 1.5]
problem:
  axes:
    x: {min: -3.5, max: 3.5, nodes: 61}
    y: {min: -3.5, max: 3.5, nodes: 61}
    angle: {min: 0, max: 2*pi, nodes: 33, boundary: periodic}
  drift: [speed*cos(angle) - x, speed*sin(angle) - y, 0]
  covariance: [[2*noise, 0, 0], [0, 2*noise, 0], [0, 0, 2*turning]]
  initial: exp(-(x^2 + y^2)/(2*noise))/(4*pi^2*noise)   # at rest in the trap, heading anywhere
  horizon: 3
solver:
  steps: 40
  expectations: {square: x^2 + y^2}
derived:   # the mean square distance at the horizon, in closed form
  exact: >-
    2*noise + 2*speed^2/(1 + turning)
    *((1 - exp(-6))/2 - (exp(-3*(1 + turning)) - exp(-6))/(1 - turning))
measure: {marginals: true}
