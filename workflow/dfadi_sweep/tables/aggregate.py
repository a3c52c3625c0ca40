"""The stages that write tables."""

from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd

from dfadi_sweep.common import channel, files
from dfadi_sweep.common.layout import Output
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from dfadi_sweep.tables import formats
from dfadi_sweep.tables.comparison import comparison, maps_table, verdicts_of
from dfadi_sweep.tables.latex import to_latex
from dfadi_sweep.tables.rates import rate_table
from dfadi_sweep.tables.results import open_studies

_ROWS = 10_000  # that are held as text, cell by cell, at once


def _in_parts(
    table: pd.DataFrame, to_text: Callable[[pd.DataFrame, int], str], header: int
) -> bytes:
    """The ``header`` lines stand only above the first part."""
    return b"".join(
        to_text(table.iloc[k : k + _ROWS], k + 1).split("\n", header if k else 0)[-1].encode()
        for k in range(0, len(table), _ROWS)
    )


def _write(
    output: Output,
    name: str,
    table: pd.DataFrame,
    labels: Collection[str] = (),
    brief: pd.DataFrame | None = None,
) -> list[Path]:
    """An empty table removes the files of an earlier one. Only the CSV has more than ``brief``."""
    paths = [output.table(name, suffix) for suffix in ("csv", "md", "tex")]
    if table.empty:
        for path in paths:
            path.unlink(missing_ok=True)
        return []
    brief = table if brief is None else brief
    files.write(paths[0], _in_parts(table, lambda part, _: formats.to_csv(part), header=1))
    files.write(paths[1], _in_parts(brief, lambda part, _: formats.to_markdown(part, labels), 2))
    files.write(paths[2], _in_parts(brief, lambda part, k: to_latex(part, labels, k), header=0))
    return paths


def tabulate(job: Job) -> None:
    for name, study in open_studies(job).items():
        keys = *study.labels, "rate along"
        written = _write(job.output, f"{name}.rates", rate_table(study), keys)
        written += _write(job.output, name, study.filled, study.labels, study.brief)
        Step(job, "tabulate", name).record(written)


def published(job: Job) -> None:
    cells = comparison(open_studies(job).values(), job.whole_tables)
    for table in job.tables:
        own = cells[cells["table"] == table].drop(columns="table")
        written = _write(job.output, f"{table}.published", own, ("case", "quantity"))
        Step(job, "published", table).record(written)


def maps(job: Job) -> None:
    Step(job, "maps").record(_write(job.output, "maps", maps_table()))


def compare(job: Job) -> None:
    cells = comparison(open_studies(job).values(), job.whole_tables)
    files.write(job.output.comparison, formats.to_csv(cells))
    Step(job, "compare").record([job.output.comparison])
    counts = (f"{(cells['verdict'] == verdict).sum()} {verdict}" for verdict in verdicts_of(cells))
    channel.send("note", text=f"published cells: {', '.join(counts)}")
