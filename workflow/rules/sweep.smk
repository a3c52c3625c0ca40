rule sweep_cases:
    """Fan the missing cases of all studies out on one Dask cluster, into their stores."""
    output:
        targets.receipt,
    log:
        targets.log("sweep"),
    conda:
        "../../environment.yml"
    params:
        command=lambda _: [*targets.stage, "sweep", targets.job],
    localrule: True
    shell:
        "{params.command:q} {output:q} > {log:q} 2>&1"
