"""Study files -> Zarr stores -> tables, figures and reports.

With no configuration it reproduces the paper into results/. The manual lists the targets and the
keys of `--config`, and shows how to use this file as a module.

Each rule calls one function of `work`. Around the call, `targets.step` locks the output folder,
fills the rule's log, and leaves the receipt by which `targets.rerun_if_stale` judges the next run.
"""

from snakemake.utils import min_version

from dfadi_sweep.stages import work
from dfadi_sweep.stages.targets import Targets

min_version("9.13")

targets = Targets(config, rules, workflow)
OUT = targets.out


wildcard_constraints:
    study=targets.study_pattern,
    table=targets.table_pattern,
    figure=r"[\w-]+",


rule all:
    input:
        targets.all,
        targets.for_report,


include: "workflow/rules/sweep.smk"
include: "workflow/rules/aggregate.smk"
include: "workflow/rules/report.smk"


if targets.of_paper:

    include: "workflow/rules/paper.smk"


onstart:
    targets.begin()


onsuccess:
    targets.conclude()
