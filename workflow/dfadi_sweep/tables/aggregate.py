"""The stages that write tables."""

from collections.abc import Collection

import pandas as pd

from dfadi_sweep.common import channel, files
from dfadi_sweep.common.layout import Output
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.tables import formats
from dfadi_sweep.tables.comparison import VERDICTS, comparison, maps_table
from dfadi_sweep.tables.rates import rate_table
from dfadi_sweep.tables.results import open_studies


def _write(
    output: Output,
    name: str,
    table: pd.DataFrame,
    labels: Collection[str] = (),
    brief: pd.DataFrame | None = None,
) -> None:
    """An empty table removes the files of an earlier one. Only the CSV has more than ``brief``."""
    if table.empty:
        for suffix in ("csv", "md", "tex"):
            output.table(name, suffix).unlink(missing_ok=True)
        return
    brief = table if brief is None else brief
    files.write(output.table(name, "csv"), formats.to_csv(table))
    files.write(output.table(name, "md"), formats.to_markdown(brief, labels))
    files.write(output.table(name, "tex"), formats.to_latex(brief, labels))


def tabulate(job: Job) -> None:
    for name, study in open_studies(job).items():
        _write(job.output, f"{name}.rates", rate_table(study), study.labels)
        _write(job.output, name, study.filled, study.labels, study.brief)


def compare(job: Job) -> None:
    cells = comparison(open_studies(job).values())
    _write(job.output, "maps", maps_table())
    for table, group in cells.groupby("table"):
        _write(job.output, f"{table}.published", group.drop(columns="table"))
    files.write(job.output.comparison, formats.to_csv(cells))
    counts = ", ".join(f"{(cells['verdict'] == verdict).sum()} {verdict}" for verdict in VERDICTS)
    channel.send("note", text=f"published cells: {counts}")
