"""Studies -> Zarr stores -> tables and report.

With no configuration it reproduces the paper into results/. `--config` takes
study=FILE, out=DIR, configuration=FILE, workers=N and scheduler=ADDRESS.
"""

from snakemake.utils import min_version

from dfadi_sweep.stages.targets import Targets

min_version("9.13")

targets = Targets(config)


include: "workflow/rules/sweep.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/report.smk"


rule all:
    default_target: True
    input:
        targets.all,


onsuccess:
    targets.conclude()
