rule write_report:
    """The figures, and one self-contained page."""
    input:
        targets.receipt,
    output:
        targets.report,
    log:
        targets.log("report"),
    conda:
        "../../environment.yml"
    params:
        command=lambda _: [*targets.stage, "report", targets.job],
    localrule: True
    shell:
        "{params.command:q} > {log:q} 2>&1"
