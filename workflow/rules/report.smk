rule draw:
    """A study's figures, and the list of them."""
    input:
        targets.rerun_if_stale("draw"),
        store=f"{OUT}/{{study}}.zarr",
    output:
        listing=f"{OUT}/.dfadi/receipts/draw/{{study}}.json",
    log:
        f"{OUT}/logs/draw/{{study}}.log",
    localrule: True
    run:
        with targets.step("draw", wildcards, log) as job:
            work.draw(input.store, output.listing, job.of_paper)


rule figure:
    """One figure. Which ones `draw` writes depends on the results."""
    input:
        f"{OUT}/.dfadi/receipts/draw/{{study}}.json",
    output:
        report(f"{OUT}/figures/{{study}}.{{figure}}.png", category="Figures"),
        f"{OUT}/figures/{{study}}.{{figure}}.pdf",


rule report:
    """One self-contained page on a study."""
    input:
        targets.rerun_if_stale("report"),
        store=f"{OUT}/{{study}}.zarr",
        figures=f"{OUT}/.dfadi/receipts/draw/{{study}}.json",
    output:
        page=report(f"{OUT}/{{study}}-report.html", category="Pages"),
    log:
        f"{OUT}/logs/report/{{study}}.log",
    localrule: True
    run:
        with targets.step("report", wildcards, log) as job:
            work.report(input.store, input.figures, output.page, job.texts)
