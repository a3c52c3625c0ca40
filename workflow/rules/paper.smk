rule published:
    """One table of the paper beside the computed values."""
    input:
        targets.rerun_if_stale("published"),
        stores=targets.stores_of_table,
    output:
        report(f"{OUT}/tables/{{table}}.published.csv", category="Tables"),
        multiext(f"{OUT}/tables/{{table}}.published", ".md", ".tex"),
    log:
        f"{OUT}/logs/published/{{table}}.log",
    localrule: True
    run:
        with targets.step("published", wildcards, log) as job:
            work.published(input.stores, output, job.whole_tables)


rule maps:
    """The paper's table of maps, which needs no study."""
    input:
        targets.rerun_if_stale("maps"),
    output:
        report(f"{OUT}/tables/maps.csv", category="Tables"),
        multiext(f"{OUT}/tables/maps", ".md", ".tex"),
    log:
        f"{OUT}/logs/maps.log",
    localrule: True
    run:
        with targets.step("maps", wildcards, log):
            work.maps(output)


rule compare:
    """Every published cell beside the computed one."""
    input:
        targets.rerun_if_stale("compare"),
        stores=expand(f"{OUT}/{{study}}.zarr", study=targets.studies),
    output:
        table=report(f"{OUT}/comparison.csv", category="Tables"),
    log:
        f"{OUT}/logs/compare.log",
    localrule: True
    run:
        with targets.step("compare", wildcards, log) as job:
            work.compare(input.stores, output.table, job.whole_tables)


rule paper:
    """One self-contained page on all the experiments."""
    input:
        targets.rerun_if_stale("paper"),
        stores=expand(f"{OUT}/{{study}}.zarr", study=targets.studies),
        figures=expand(f"{OUT}/.dfadi/receipts/draw/{{study}}.json", study=targets.studies),
    output:
        page=report(f"{OUT}/report.html", category="Pages"),
    log:
        f"{OUT}/logs/paper.log",
    localrule: True
    run:
        with targets.step("paper", wildcards, log) as job:
            work.paper(input.stores, input.figures, output.page, job)
