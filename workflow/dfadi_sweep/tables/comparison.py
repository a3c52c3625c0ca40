"""The paper's table cells beside the computed ones."""

import functools
from collections.abc import Container, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from dfadi_core import InputError
from dfadi_core.surface import Measure
from dfadi_sweep.common import layout
from dfadi_sweep.study.cases import resolve
from dfadi_sweep.study.dimensions import text
from dfadi_sweep.study.document import load
from dfadi_sweep.study.model import StudyFile
from dfadi_sweep.tables.rates import refinements
from dfadi_sweep.tables.results import StudyTable

MATCHED, DIFFERING, NOT_COMPARABLE = VERDICTS = ("matched", "differing", "not comparable")
NOT_COMPUTED = "not computed"  # its study was left out of the run
NO_SUCH_CASE = "no such case"  # its study was changed, and no longer holds the paper's case


def _contents(file: StudyFile) -> list[str]:
    """Return each case as text, without its probes, history and repeats, which change no cell."""
    found = []
    for parameters in file.grid.points():
        try:
            case = resolve(file, parameters)
        except InputError:  # An excluded case need not be valid.
            found.append("")
            continue
        measure = Measure(thresholds=case.measure.thresholds, decay=case.measure.decay)
        settings = case.settings.model_copy(update={"history": False})
        found.append(replace(case, measure=measure, settings=settings, repeat=1).text())
    return found


@functools.cache
def _set_ups(table: str | None) -> list[tuple[StudyFile, list[str]]]:
    """The studies behind a table as it was published, and the contents of their cases."""
    path = layout.published_setups()
    known = load(path).content if path.exists() else {}
    files = [StudyFile.read(content) for content in known.get(table, ())]
    return [(file, _contents(file)) for file in files]


def is_the_papers(study: StudyTable) -> np.ndarray:
    """For each row, whether its case is one of the paper's. In a study of no table, all are."""
    known = [content for _, contents in _set_ups(study.file.published) for content in contents]
    return np.isin(_contents(study.file), known) if known else np.ones(len(study.frame), bool)


def _position(file: StudyFile, case: str) -> int | None:
    """The case with these labels; a dimension that is not named takes its first value."""
    grid, wanted = file.grid, dict(word.partition("=")[::2] for word in case.split())

    def agrees(value: object, word: str) -> bool:
        return value == float(word) if type(value) in (int, float) else text(value) == word

    for position, (point, at) in enumerate(zip(grid.points(), np.ndindex(grid.shape), strict=True)):
        labels = point | {d.name: d.labels[k] for d, k in zip(grid.dimensions, at, strict=True)}
        if all(key in grid.owners and agrees(labels.get(key), w) for key, w in wanted.items()):
            return position
    return None


def _rows(study: StudyTable, cases: Iterable[str]) -> dict[str, int]:
    """The row of each of the paper's cases that the study holds, whatever its labels there.

    A table without a recorded set-up is taken to be of the study as it stands.
    """
    own = _contents(study.file)
    rows = {content: row for row, content in enumerate(own) if study.status[row] != "excluded"}
    return {
        case: rows[contents[position]]
        for file, contents in _set_ups(study.file.published) or [(study.file, own)]
        for case in cases
        if (position := _position(file, case)) is not None and contents[position] in rows
    }


def _rates(study: StudyTable) -> np.ndarray:
    """For each row, the slope between the two finest of the paper's cases in its refinement."""
    rates, is_published = np.full(len(study.frame), np.nan), is_the_papers(study)
    for line in refinements(study):
        if (own := is_published[line.rows]).sum() > 1:
            parts = {key: getattr(line, key)[own] for key in ("rows", "sizes", "errors", "usable")}
            rates[line.rows] = replace(line, **parts).slopes[-1]
    return rates


def verdict(computed: float, published: str, rtol: str) -> str:
    if not rtol:
        return NOT_COMPARABLE
    within = abs(computed - float(published)) <= float(rtol) * abs(float(published))
    return MATCHED if within else DIFFERING


def comparison(studies: Iterable[StudyTable], whole: Container[str]) -> pd.DataFrame:
    """The columns of the published file as they stand, then ``computed`` and ``verdict``.

    ``whole`` holds the tables of which no study was left out.
    """
    cells = pd.read_csv(layout.published(), dtype=str, keep_default_na=False)
    computed, has_case = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=bool)
    for study in studies:
        own = cells[cells["table"] == study.file.published]
        if own.empty:
            continue
        rows = _rows(study, set(own["case"]))
        for quantity, group in own[own["case"].isin(list(rows))].groupby("quantity"):
            values = _rates(study) if quantity == "rate" else study.evaluate(str(quantity))
            for position, case in group["case"].items():
                # Another study of the table may be the one that measures this quantity.
                value, status = values[rows[case]], study.status[rows[case]]
                has_case[position] |= status != "ok" or not np.isnan(value)
                computed[position] = computed[position] if np.isnan(value) else value
    verdicts = list(map(verdict, computed, cells["published"], cells["rtol"]))
    absent = cells["table"].map(lambda table: NO_SUCH_CASE if table in whole else NOT_COMPUTED)
    return cells.assign(computed=computed, verdict=np.where(has_case, verdicts, absent))


def verdicts_of(cells: pd.DataFrame) -> list[str]:
    """Return the verdicts to count: the usual three, and any other that a cell has."""
    return [*VERDICTS, *(v for v in (NOT_COMPUTED, NO_SUCH_CASE) if (cells["verdict"] == v).any())]


def maps_table() -> pd.DataFrame:
    """The paper's table of maps; the rational rows are computed from poles and residues."""
    from dfadi_core.surface import MAPS

    rows: list[tuple[object, ...]] = []
    for name, r in MAPS.items():
        kind = "complex" if any(pole.imag for pole in r.poles) else "real"
        rows.append(
            (name, str(r.order), r.at_infinity, r.verdict, f"{len(r.poles)} {kind} banded solve")
        )
    rows.append(("exponential", "exact", 0.0, "one-sided window", "Krylov iteration"))
    return pd.DataFrame(
        rows, columns=["map", "order", "r(inf)", "positivity", "cost per direction"]
    )
