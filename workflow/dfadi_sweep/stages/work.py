"""What each rule of the Snakefile does.

The libraries are imported on first use, since Snakemake reads this module even for a dry run.
"""

import json
import threading
from collections.abc import Container, Mapping, Sequence
from pathlib import Path

from dfadi_sweep.common import channel, files
from dfadi_sweep.common.errors import Halted
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step, summary
from dfadi_sweep.stages.shared import shared

File = str | Path


def sweep(job: Job, name: str, receipt: File) -> None:
    """Bring a study's store up to date, and write the counts of its cases."""
    with shared().turn:
        from dfadi_sweep.stages.sweep import update_store

    tally = update_store(job, name, shared())
    files.write(Path(receipt), json.dumps({"run": job.run, "tally": tally}))
    if tally["failed"] and job.strict:
        present(job, name)  # The workflow stops here, before its rules could say what failed.
        raise Halted(f"{name}: {summary(tally)}: see {job.output.report(name)}")


def tabulate(store: File, tables: Sequence[File]) -> None:
    """Write a study's results as CSV, Markdown and LaTeX, and its rates beside them."""
    from dfadi_sweep.tables import aggregate

    aggregate.tabulate(Path(store), list(map(Path, tables)))


def draw(store: File, listing: File, of_paper: bool = False) -> None:
    """Write a study's figures into the folder `figures` beside its store, and list them."""
    from dfadi_sweep.report import figures
    from dfadi_sweep.report.explorer import bundle

    if not of_paper:  # The report's scripts are compressed meanwhile, which does not hold the GIL.
        threading.Thread(target=bundle.scripts, daemon=True).start()
    figures.draw(Path(store), Path(listing), of_paper)


def report(store: File, figures: File, page: File, texts: Mapping[str, str]) -> None:
    """Write the page on a study. ``texts`` holds the text of its file, under its name."""
    from dfadi_sweep.report.page import study_page

    files.write(Path(page), study_page(Path(store), Path(figures), texts))


def published(stores: Sequence[File], tables: Sequence[File], whole: Container[str]) -> None:
    """Write the table that these studies reproduce. ``whole`` names tables that lack no study."""
    from dfadi_sweep.tables import aggregate

    aggregate.published(list(map(Path, stores)), list(map(Path, tables)), whole)


def maps(tables: Sequence[File]) -> None:
    """Write the paper's table of rational maps."""
    from dfadi_sweep.tables import aggregate

    aggregate.maps(list(map(Path, tables)))


def compare(stores: Sequence[File], table: File, whole: Container[str]) -> None:
    """Write every published cell beside the computed one, and count the verdicts."""
    from dfadi_sweep.tables import aggregate

    counts = aggregate.compare(list(map(Path, stores)), Path(table), whole)
    channel.send("note", text=f"published cells: {counts}")


def paper(stores: Sequence[File], figures: Sequence[File], page: File, job: Job) -> None:
    """Write the page on the paper's experiments. ``figures`` holds a listing for each store."""
    from dfadi_sweep.report.paper.page import paper_page

    listings = dict(zip(map(Path, stores), map(Path, figures), strict=True))
    files.write(Path(page), paper_page(listings, job.texts, job.whole_tables))


def present(job: Job, name: str) -> None:
    """Write a study's tables, figures and report, where Snakemake cannot call the rules."""
    output = job.output
    store, listing = output.store(name), output.receipt("draw", name)
    with shared().step(Step(job, "tabulate", name)):
        tabulate(store, [output.table(name, suffix) for suffix in ("csv", "md", "tex")])
    with shared().step(Step(job, "draw", name)):
        draw(store, listing, job.of_paper)
    with shared().step(Step(job, "report", name)):
        report(store, listing, output.report(name), job.texts)
