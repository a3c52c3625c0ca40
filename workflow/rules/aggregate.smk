rule tabulate:
    """A study's results, and its convergence rates if it has any."""
    input:
        targets.rerun_if_stale("tabulate"),
        store=f"{OUT}/{{study}}.zarr",
    output:
        multiext(f"{OUT}/tables/{{study}}", ".csv", ".md", ".tex"),
    log:
        f"{OUT}/logs/tabulate/{{study}}.log",
    conda:
        "../../environment.yml"
    params:
        request=targets.request,
    localrule: True
    shell:
        "{params.request:q} {log:q} tabulate {wildcards.study:q}"


rule rates:
    """The table of rates, which `tabulate` writes only where the results allow."""
    input:
        f"{OUT}/tables/{{study}}.csv",
    output:
        multiext(f"{OUT}/tables/{{study}}.rates", ".csv", ".md", ".tex"),
