"""Writing tables, each as CSV, Markdown and LaTeX."""

from collections.abc import Callable, Collection, Container
from pathlib import Path

import pandas as pd

from dfadi_sweep.common import files
from dfadi_sweep.common.layout import Output
from dfadi_sweep.tables import formats, tabular, typeset
from dfadi_sweep.tables.comparison import comparison, maps_table, verdicts_of
from dfadi_sweep.tables.latex import to_latex
from dfadi_sweep.tables.pivot import pivots
from dfadi_sweep.tables.rates import rate_table
from dfadi_sweep.tables.results import StudyTable, table_of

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
    paths: list[Path],
    table: pd.DataFrame,
    labels: Collection[str] = (),
    brief: pd.DataFrame | None = None,
) -> None:
    """An empty table removes the files of an earlier one. Only the CSV has more than ``brief``."""
    if table.empty:
        for path in paths:
            path.unlink(missing_ok=True)
        return
    brief = table if brief is None else brief
    files.write(paths[0], _in_parts(table, lambda part, _: formats.to_csv(part), header=1))
    files.write(paths[1], _in_parts(brief, lambda part, _: formats.to_markdown(part, labels), 2))
    files.write(paths[2], _in_parts(brief, lambda part, k: to_latex(part, labels, k), header=0))


def tabulate(store: Path, paths: list[Path]) -> None:
    study = table_of(store)
    beside = [path.with_suffix(f".rates{path.suffix}") for path in paths]
    _write(beside, rate_table(study), (*study.labels, "rate along"))
    _write(paths, study.filled, study.swept, study.brief)
    _write_declared(study, store, paths)


def _write_declared(study: StudyTable, store: Path, paths: list[Path]) -> None:
    """Write the study's `tables`, and remove those that an earlier run wrote and it has dropped."""
    written = set[Path]()
    writers = typeset.to_csv, typeset.to_markdown, tabular.to_latex
    for pivot in pivots(study):
        for path, writer in zip(paths, writers, strict=True):
            written.add(own := path.with_suffix(f".{pivot.name}{path.suffix}"))
            files.write(own, writer(pivot))
    for path in Output(store.parent).declared_tables(store.stem):
        if path.name not in {own.name for own in written}:
            path.unlink(missing_ok=True)


def published(stores: list[Path], paths: list[Path], whole: Container[str]) -> None:
    studies = list(map(table_of, stores))
    cells = comparison(studies, whole)
    own = cells[cells["table"] == studies[0].file.published].drop(columns="table")
    _write(paths, own, ("case", "quantity"))


def maps(paths: list[Path]) -> None:
    _write(paths, maps_table())


def compare(stores: list[Path], path: Path, whole: Container[str]) -> str:
    """Returns the count of each verdict, as text."""
    cells = comparison(map(table_of, stores), whole)
    files.write(path, formats.to_csv(cells))
    return ", ".join(f"{(cells['verdict'] == one).sum()} {one}" for one in verdicts_of(cells))
