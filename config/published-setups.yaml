# The cases behind the cells of published.csv, as studies, under the name of each table. A cell is
# compared only with a case of this content. To extend an experiment, edit paper/ and not this file.
graded-thresholds:
  - sweep:
      c:
        uniform: null
        "4.0": {at: 0, width: 4.0}
        "2.0": {at: 0, width: 2.0}
        "1.5": {at: 0, width: 1.5}
        "1.0": {at: 0, width: 1.0}
        "0.7": {at: 0, width: 0.7}
    problem:
      axes:
        x: {min: -6, max: 6, nodes: 161, cluster: $c}
      drift: -x
      covariance: 1
    solver: {stencil: df-product}
    measure: {thresholds: true}
cost:
  - parameters: {rho: 0.8 + 0.1*cos(0.7*t)}
    sweep:
      n: [48, 96, 160, 240]
      variant:
        exponential: {scheme: df-adi, factor: exponential}
        pade02: {scheme: df-adi, factor: pade02}
        hv: {scheme: hv, factor: null}
        mcs: {scheme: mcs, factor: null}
    problem:
      axes:
        x: {min: -6, max: 6, nodes: n}
        y: {min: -6, max: 6, nodes: n}
      drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
      covariance: [[1, rho], [rho, 1]]
      initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
      horizon: 0.3
    solver: {scheme: $scheme, factor: $factor, stencil: df-nodal, steps: 6, krylov_tolerance: 1e-8}
ou-convergence:
  - sweep:
      level:
        - {panel: a, n: 101, steps: 2500, against: exact}
        - {panel: a, n: 201, steps: 2500, against: exact}
        - {panel: a, n: 401, steps: 2500, against: exact}
        - {panel: a, n: 801, steps: 2500, against: exact}
        - {panel: b, n: 401, steps: 10, against: exact-in-time}
        - {panel: b, n: 401, steps: 20, against: exact-in-time}
        - {panel: b, n: 401, steps: 40, against: exact-in-time}
        - {panel: b, n: 401, steps: 80, against: exact-in-time}
        - {panel: b, n: 401, steps: 160, against: exact-in-time}
        - {panel: c, n: 101, steps: 10, against: exact}
        - {panel: c, n: 201, steps: 20, against: exact}
        - {panel: c, n: 401, steps: 40, against: exact}
        - {panel: c, n: 801, steps: 80, against: exact}
      factor: [exponential, pade02, backward-euler, crank-nicolson]
    problem:
      axes:
        x: {min: -6, max: 6, nodes: n}
      drift: -x
      covariance: 1
      initial: {gaussian: {mean: exp(-0.15), covariance: (1 - exp(-0.3))/2}}
      horizon: 0.5
    solver: {scheme: df-adi, factor: $factor, stencil: df-face, steps: steps}
    reference: $against
ou-thresholds:
  - sweep:
      regime:
        advective: {kappa: 6, sigma: 0.5, half_width: 2.5}
        weak: {kappa: 1, sigma: 1, half_width: 4}
      n: [51, 81, 121, 161]
    problem:
      axes:
        x: {min: -half_width, max: half_width, nodes: n}
      drift: -kappa*x
      covariance: sigma^2
    solver: {stencil: df-face}
    measure: {thresholds: true}
cross-convergence:
  - parameters: {rho: 0.95}
    sweep:
      level:
        - {n: 32, steps: 9}
        - {n: 44, steps: 13}
        - {n: 64, steps: 19}
        - {n: 88, steps: 26}
        - {n: 120, steps: 36}
      variant:
        exponential: {scheme: df-adi, factor: exponential}
        pade02: {scheme: df-adi, factor: pade02}
        crank-nicolson: {scheme: df-adi, factor: crank-nicolson}
        backward-euler: {scheme: df-adi, factor: backward-euler}
        hv: {scheme: hv, factor: null}
        mcs: {scheme: mcs, factor: null}
    problem:
      axes:
        x: {min: -6, max: 6, nodes: n}
        y: {min: -6, max: 6, nodes: n}
      drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
      covariance: [[1, rho], [rho, 1]]
      initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
      horizon: 0.3
    solver: {scheme: $scheme, factor: $factor, stencil: df-nodal, steps: steps}
    reference: exact
cross-window:
  - sweep:
      n: [41, 61, 81, 101, 121, 161]
    problem:
      axes:
        x: {min: -6, max: 6, nodes: n}
        y: {min: -6, max: 6, nodes: n}
      drift: [-(1.5 + 0.25*sin(t))*x, -(1.5 + 0.25*cos(0.8*t))*y]
      covariance: [[1, 0.95], [0.95, 1]]
      initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
      horizon: 0.3
    solver: {stencil: df-nodal}
    measure: {thresholds: {time: 0.15}}
implicit-mixed-order:
  - parameters: {n: 28, factor: null, stage: null}
    sweep:
      variant:
        douglas: {scheme: douglas, mixed: explicit, stage: resolvent}
        douglas-implicit: {scheme: douglas, mixed: direct, stage: resolvent}
        hv: {scheme: hv, mixed: explicit, stage: resolvent}
        hv-implicit: {scheme: hv, mixed: direct, stage: resolvent}
        mcs-implicit: {scheme: mcs, mixed: direct, stage: resolvent}
        hv-pade: {scheme: hv, mixed: direct, stage: pade02}
        hv-repaired: {scheme: hv, mixed: direct, stage: repaired}
        df-adi: {scheme: df-adi, mixed: direct, factor: pade02}
      steps: [8, 16, 32, 64, 128]
    problem:
      axes:
        x: {min: -6, max: 6, nodes: n}
        y: {min: -6, max: 6, nodes: n}
      drift: [-1.5*x, -1.5*y]
      covariance: [[1, 0.8], [0.8, 1]]
      initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
      horizon: 0.2
    solver: {scheme: $scheme, factor: $factor, mixed: $mixed, stage: $stage, stencil: df-nodal, steps: steps}
    reference: exact-in-time
implicit-mixed-positivity:
  - parameters: {factor: null, correlation: 0.6 + 0.1*cos(0.7*t)}
    sweep:
      regime:
        II: {n: 96, steps: 48, a: 4, b: 3, noise: 0.08, spread: 0.3}
        III: {n: 72, steps: 60, a: 8, b: 6, noise: 0.02, spread: 0.1}
      variant:
        df-adi: {scheme: df-adi, mixed: picard, factor: pade02}
        hv: {scheme: hv, mixed: explicit}
        hv-implicit: {scheme: hv, mixed: picard}
        mcs-implicit: {scheme: mcs, mixed: picard}
    problem:
      axes:
        x: {min: -6, max: 6, nodes: n}
        y: {min: -6, max: 6, nodes: n}
      drift: [-(a + 0.25*sin(t))*x, -(b + 0.25*cos(0.8*t))*y]
      covariance: [[noise, noise*correlation], [noise*correlation, noise]]
      initial: {gaussian: {mean: [2.5, -2], covariance: [[spread, 0], [0, spread]]}}
      horizon: 0.15
    solver: {scheme: $scheme, factor: $factor, mixed: $mixed, stencil: df-nodal, stage_minima: true, steps: steps}
picard-order:
  - sweep:
      n: [64, 48]
      mixed: [picard, direct]
      steps: [4, 8, 16, 32, 64, 128]
    problem:
      axes:
        x: {min: -6, max: 6, nodes: n}
        y: {min: -6, max: 6, nodes: n}
      drift: [-1.5*x, -1.5*y]
      covariance: [[1, 0.8], [0.8, 1]]
      initial: {gaussian: {mean: [1, -1], covariance: [[0.5, 0], [0, 0.5]]}}
      horizon: 0.1
    solver: {scheme: df-adi, mixed: $mixed, stencil: df-nodal, steps: steps}
    reference: exact-in-time
kramers:
  - sweep:
      kappa: [1.0, 1.5, 2.0, 2.5, 3.0]
    problem:
      axes:
        x: {min: -2.5, max: 2.5, nodes: 401}
      drift: -4*kappa*x*(x^2 - 1)
      covariance: 1
    solver: {stencil: df-face}
    measure: {spectrum: true}
  - parameters:
      kappa: 1.5
      r_K: sqrt(32)*kappa/(2*pi)*exp(-2*kappa)
    sweep:
      variant:
        exponential: {factor: exponential, stencil: df-face}
        pade02: {factor: pade02, stencil: df-face}
        crank-nicolson: {factor: crank-nicolson, stencil: df-face}
        backward-euler: {factor: backward-euler, stencil: df-face}
        centred: {factor: crank-nicolson, stencil: central2}
    problem:
      axes:
        x: {min: -2.5, max: 2.5, nodes: 201}
      drift: -4*kappa*x*(x^2 - 1)
      covariance: 1
      initial: {gaussian: {mean: -1, covariance: 1/24}}
      horizon: 30
    solver:
      scheme: df-adi
      factor: $factor
      stencil: $stencil
      steps: 600
      history: true
      expectations: {imbalance: -sign(x)}
    measure: {spectrum: true, decay: {of: imbalance, after: 3}}
peclet:
  - parameters: {h: 5/160, D: 0.125, age: 0.02}
    sweep:
      kappa: [2, 4, 6, 9, 12, 16]
      variant:
        exponential: {factor: exponential, stencil: df-nodal}
        pade02: {factor: pade02, stencil: df-nodal}
        crank-nicolson: {factor: crank-nicolson, stencil: df-nodal}
        backward-euler: {factor: backward-euler, stencil: df-nodal}
        centred: {factor: crank-nicolson, stencil: central-nodal}
    problem:
      axes:
        x: {min: -2.5, max: 2.5, nodes: 161, boundary: absorbing}
      drift: -kappa*x
      covariance: 2*D
      initial: {gaussian: {mean: 1.2*exp(-kappa*age), covariance: D/kappa*(1 - exp(-2*kappa*age))}}
      horizon: 0.25
    solver: {scheme: df-adi, factor: $factor, stencil: $stencil, steps: 25}
stiff-ringing:
  - sweep:
      factor: [exponential, pade02, backward-euler, crank-nicolson]
    problem:
      axes:
        x: {min: -2.5, max: 2.5, nodes: 161}
      drift: 0
      covariance: 0.25
      initial: {point: 0}
      horizon: 0.2
    solver: {scheme: df-adi, factor: $factor, stencil: df-face, steps: 10, history: true}
jumps:
  - parameters: {n: 201}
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
  - parameters: {n: 201}
    sweep:
      kernel:
        merton: {type: merton, intensity: 3, mean: -0.1, std: 0.35}
        kou: {type: kou, intensity: 3, p: 0.4, eta1: 6, eta2: 8, density_at_zero: 0}
      factor: [exponential, pade02, backward-euler, crank-nicolson]
      steps: [10, 20, 40, 80, 160]
    problem:
      axes:
        x: {min: -6, max: 6, nodes: n}
      drift: -x
      covariance: 1
      jumps: $kernel
      initial: {gaussian: {mean: exp(-0.15), covariance: (1 - exp(-0.3))/2}}
      horizon: 0.5
    solver: {scheme: df-adi, factor: $factor, jump_factor: $factor, stencil: df-face, steps: steps}
    reference: exact-in-time
