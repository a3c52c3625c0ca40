"""Study files -> Zarr stores -> tables, figures and reports.

With no configuration it reproduces the paper into results/. docs/snakemake.md lists the targets
and the keys of `--config`, and shows how to use this file as a module.
"""

from snakemake.utils import min_version

from dfadi_sweep.stages.targets import Targets

min_version("9.13")

targets = Targets(config, workflow)
OUT = targets.out


wildcard_constraints:
    study=targets.study_pattern,
    table=targets.table_pattern,
    figure=r"[\w-]+",


rule all:
    input:
        targets.all,


include: "workflow/rules/sweep.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/report.smk"


if targets.job.of_paper:

    include: "workflow/rules/paper.smk"


onsuccess:
    targets.conclude()
