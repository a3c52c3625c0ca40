rule tabulate:
    """A study's results, and its convergence rates if it has any."""
    input:
        targets.rerun_if_stale("tabulate"),
        store=f"{OUT}/{{study}}.zarr",
    output:
        report(f"{OUT}/tables/{{study}}.csv", category="Tables"),
        multiext(f"{OUT}/tables/{{study}}", ".md", ".tex"),
    log:
        f"{OUT}/logs/tabulate/{{study}}.log",
    localrule: True
    run:
        with targets.step("tabulate", wildcards, log):
            work.tabulate(input.store, output)


rule rates:
    """The table of rates, which `tabulate` writes only where the results allow."""
    input:
        f"{OUT}/tables/{{study}}.csv",
    output:
        report(f"{OUT}/tables/{{study}}.rates.csv", category="Tables"),
        multiext(f"{OUT}/tables/{{study}}.rates", ".md", ".tex"),
