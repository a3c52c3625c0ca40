rule tabulate_studies:
    """Results, thresholds and convergence rates as CSV, Markdown and LaTeX."""
    input:
        targets.receipt,
    output:
        targets.tables,
    log:
        targets.log("tabulate"),
    conda:
        "../../environment.yml"
    params:
        command=lambda _: [*targets.stage, "tabulate", targets.job],
    localrule: True
    shell:
        "{params.command:q} > {log:q} 2>&1"


rule compare_with_paper:
    """Every published cell beside the computed one."""
    input:
        targets.receipt,
    output:
        targets.comparison,
    log:
        targets.log("compare"),
    conda:
        "../../environment.yml"
    params:
        command=lambda _: [*targets.stage, "compare", targets.job],
    localrule: True
    shell:
        "{params.command:q} > {log:q} 2>&1"
