rule draw:
    """A study's figures, and the list of them."""
    input:
        targets.rerun_if_stale("draw"),
        store=f"{OUT}/{{study}}.zarr",
    output:
        f"{OUT}/.dfadi/receipts/draw/{{study}}.json",
    log:
        f"{OUT}/logs/draw/{{study}}.log",
    conda:
        "../../environment.yml"
    params:
        request=targets.request,
    localrule: True
    shell:
        "{params.request:q} {log:q} draw {wildcards.study:q}"


rule figure:
    """One figure. Which ones `draw` writes depends on the results."""
    input:
        f"{OUT}/.dfadi/receipts/draw/{{study}}.json",
    output:
        multiext(f"{OUT}/figures/{{study}}.{{figure}}", ".png", ".pdf"),


rule report:
    """One self-contained page on a study."""
    input:
        targets.rerun_if_stale("report"),
        store=f"{OUT}/{{study}}.zarr",
        figures=f"{OUT}/.dfadi/receipts/draw/{{study}}.json",
    output:
        f"{OUT}/{{study}}-report.html",
    log:
        f"{OUT}/logs/report/{{study}}.log",
    conda:
        "../../environment.yml"
    params:
        request=targets.request,
    localrule: True
    shell:
        "{params.request:q} {log:q} report {wildcards.study:q}"
