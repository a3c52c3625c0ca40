# Where cases run. docs/reference/cluster.md describes each key.
cluster:
  kind: local     # local, scheduler, slurm or pbs
  workers: null   # by default one a core (local), or two (slurm, pbs)
  # scheduler: tcp://host:8786                    # for kind: scheduler; or a scheduler file
  # jobs: {queue: short, cores: 8, memory: 16GB}  # for slurm and pbs: options of dask-jobqueue
  # dashboard: true                               # as --dashboard
  # dask: {}                                      # any of Dask's own settings, such as TLS

# keep_old: true  # reuse the cases of other solver versions in every run, as --keep-old does

# What `dfadi reproduce` runs, relative to this file.
experiments:
  - paper/ou-convergence.yaml
  - paper/ou-thresholds.yaml
  - paper/graded-thresholds.yaml
  - paper/cross-convergence.yaml
  - paper/cross-window.yaml
  - paper/implicit-mixed-order.yaml
  - paper/picard-order.yaml
  - paper/implicit-mixed-positivity.yaml
  - paper/kramers-spectrum.yaml
  - paper/kramers.yaml
  - paper/peclet.yaml
  - paper/stiff-ringing.yaml
  - paper/jump-thresholds.yaml
  - paper/jumps.yaml
  - paper/cost.yaml
  - paper/cross-undershoot.yaml
  - paper/threshold-bounds.yaml
  - paper/threshold-certificates.yaml
  - paper/hv-halved-steps.yaml
  - paper/picard-couplings.yaml
  - paper/jumps-poisson-mixture.yaml
  - paper/jumps-2d-order.yaml
  - paper/jumps-2d-positivity.yaml
  - paper/jumps-2d-thresholds.yaml
  - paper/fault-mass-leak.yaml
  - paper/fault-cross-instability.yaml
  - paper/fault-picard-explicit.yaml
  - paper/default-solver.yaml
