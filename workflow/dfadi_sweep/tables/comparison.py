"""The paper's table cells beside the computed ones."""

from collections.abc import Container, Iterable

import numpy as np
import pandas as pd

from dfadi_sweep.common import layout
from dfadi_sweep.tables.rates import final_rates
from dfadi_sweep.tables.results import StudyTable

MATCHED, DIFFERING, NOT_COMPARABLE = VERDICTS = ("matched", "differing", "not comparable")
NOT_COMPUTED = "not computed"  # its study was left out of the run


def _row(study: StudyTable, case: str) -> int | None:
    """The case with these labels; a dimension that is not named takes its first value."""
    chosen = np.ones(len(study.frame), dtype=bool)
    for key, _, value in (word.partition("=") for word in case.split()):
        if key not in study.labels:
            return None
        column = study.frame[key].to_numpy()
        chosen &= column == (float(value) if column.dtype.kind in "if" else value)
    return int(chosen.argmax()) if chosen.any() else None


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
    computed = np.full(len(cells), np.nan)
    for study in studies:
        own = cells[cells["table"] == study.file.published]
        for quantity, group in own.groupby("quantity"):
            values = study.evaluate(str(quantity), rate=final_rates(study))
            for position, case in group["case"].items():
                if (row := _row(study, case)) is not None and not np.isnan(values[row]):
                    computed[position] = values[row]
    verdicts = list(map(verdict, computed, cells["published"], cells["rtol"]))
    left_out = np.isnan(computed) & cells["table"].map(lambda table: table not in whole)
    return cells.assign(computed=computed, verdict=np.where(left_out, NOT_COMPUTED, verdicts))


def verdicts_of(cells: pd.DataFrame) -> list[str]:
    """Those to count."""
    return [*VERDICTS, *[NOT_COMPUTED] * bool((cells["verdict"] == NOT_COMPUTED).any())]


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
