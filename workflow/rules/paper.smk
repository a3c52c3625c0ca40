rule published:
    """One table of the paper beside the computed values."""
    input:
        targets.rerun_if_stale("published"),
        stores=targets.stores_of_table,
    output:
        multiext(f"{OUT}/tables/{{table}}.published", ".csv", ".md", ".tex"),
    log:
        f"{OUT}/logs/published/{{table}}.log",
    conda:
        "../../environment.yml"
    params:
        request=targets.request,
    localrule: True
    shell:
        "{params.request:q} {log:q} published {wildcards.table:q}"


rule maps:
    """The paper's table of maps, which needs no study."""
    input:
        targets.rerun_if_stale("maps"),
    output:
        multiext(f"{OUT}/tables/maps", ".csv", ".md", ".tex"),
    log:
        f"{OUT}/logs/maps.log",
    conda:
        "../../environment.yml"
    params:
        request=targets.request,
    localrule: True
    shell:
        "{params.request:q} {log:q} maps"


rule compare:
    """Every published cell beside the computed one."""
    input:
        targets.rerun_if_stale("compare"),
        stores=expand(f"{OUT}/{{study}}.zarr", study=targets.studies),
    output:
        f"{OUT}/comparison.csv",
    log:
        f"{OUT}/logs/compare.log",
    conda:
        "../../environment.yml"
    params:
        request=targets.request,
    localrule: True
    shell:
        "{params.request:q} {log:q} compare"


rule paper:
    """One self-contained page on all the experiments."""
    input:
        targets.rerun_if_stale("paper"),
        stores=expand(f"{OUT}/{{study}}.zarr", study=targets.studies),
        figures=expand(f"{OUT}/.dfadi/receipts/draw/{{study}}.json", study=targets.studies),
    output:
        f"{OUT}/report.html",
    log:
        f"{OUT}/logs/paper.log",
    conda:
        "../../environment.yml"
    params:
        request=targets.request,
    localrule: True
    shell:
        "{params.request:q} {log:q} paper"
