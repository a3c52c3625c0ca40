"""The tables and sentences of a study's report: its results, its rates and its housekeeping."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from dfadi_sweep.report import parts, variables
from dfadi_sweep.report.variables import counted, describe
from dfadi_sweep.tables import quantities
from dfadi_sweep.tables.formats import display, with_error
from dfadi_sweep.tables.rates import Refinement, refinements
from dfadi_sweep.tables.results import StudyTable

_MOST_LISTED = 30  # cases; of more, the results are summed up


def _values(study: StudyTable, name: str, rows: np.ndarray) -> list[str]:
    error = quantities.error_of(study, name)
    return [
        with_error(study.columns[name][row], np.nan if error is None else error[row])
        for row in rows
    ]


def _ranges(study: StudyTable, names: list[str], rows: np.ndarray) -> pd.DataFrame:
    """The least and the largest of each result, and where they are."""
    found, dims = [], [d for d in variables.swept(study) if np.ptp(study.positions(d)[rows]) > 0]
    for name in (name for name in names if not np.isnan(study.columns[name][rows]).all()):
        values = study.columns[name][rows]
        ends = rows[[np.nanargmin(values), np.nanargmax(values)]]
        least, largest = _values(study, name, ends)
        low, high = (describe(study, row, dims) * (least != largest) for row in ends)
        found.append((name, least, low, largest, high))
    return pd.DataFrame(found, columns=["result", "least", "least at", "largest", "largest at"])


def results(study: StudyTable) -> dict[str, Any] | None:
    """At the finest resolution, unless the resolution is all that is swept."""
    names, held, dims = quantities.asked(study), variables.refining(study), variables.swept(study)
    held = held if len(held) < len(dims) else []
    rows = np.unique(variables.finest(study, held))
    rows = rows[study.status[rows] == "ok"]
    if not (names and rows.size):
        return None
    caption, numbers = variables.on_finest(study, rows, held), names
    if rows.size > _MOST_LISTED:
        caption += f" Over {rows.size:,} solved cases."
        frame, numbers = _ranges(study, names, rows), ["least", "largest"]
    else:
        free = [dim for dim in dims if dim not in held or np.ptp(study.positions(dim)[rows]) > 0]
        heading = "the case" if "case" in names else "case"
        columns = {heading: [describe(study, row, free) for row in rows]} if free else {}
        columns |= {name: _values(study, name, rows) for name in names}
        if study.doubtful[rows].any():
            columns["status"] = study.standing[rows].tolist()
        frame = pd.DataFrame(columns)
    if any(quantities.error_of(study, name) is not None for name in names):
        caption += (
            " After ± is the solver's estimate of the error, with the effect of any reflecting wall"
            " that is not called physical."
        )
    return {"caption": caption, "table": parts.table(frame, numbers=numbers)}


def _between(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{end(values):.2f}" for end in (min, max)))


def _on_rates(dim: str, lines: list[Refinement]) -> str:
    rated = [line for line in lines if np.isfinite(line.fitted)]
    text = f"Along {dim}, against {' or '.join(dict.fromkeys(own.against for own in lines))}: "
    text += f"fitted rate {_between([line.fitted for line in rated])}" if rated else "no rate"
    if len(lines) > 1:
        text += f" on {len(rated):,} of {len(lines):,} curves" if rated else " on any curve"
    if any(line.rows[line.fitted_on].size > 2 for line in rated):
        last = _between([line.rates[line.fitted_on][-1] for line in rated])
        text += f", and {last} between the finest two cases of a fit"
    flags = Counter(flag for line in lines for flag in set(line.flags) if flag)
    named = [f"{flag} ({counted(count, 'curve')})" for flag, count in flags.most_common()]
    return f"{text}. Flagged in part or in whole: {'; '.join(named)}." if named else f"{text}."


def rates(study: StudyTable) -> list[str]:
    """A sentence for each dimension that refines."""
    along: dict[str, list[Refinement]] = {}
    for line in refinements(study):
        along.setdefault(line.along, []).append(line)
    found = [_on_rates(dim, lines) for dim, lines in along.items()]
    if study.file.reference == "finest":
        reference = "the finest case, which is therefore not drawn. Rates allow for its own error"
    else:
        reference = f"the reference, {study.file.reference}"
    return [f"error_l2 is the distance from {reference}.", *found] if found else []


def unchecked(study: StudyTable) -> int:
    """The number of solved cases without an estimate of their error."""
    if "error_estimate" in {*study.labels, *study.file.derived, *study.file.grid.defaults}:
        return 0  # the study has taken the name
    solved = (study.status == "ok") & np.isfinite(study.columns.get("node_count", np.nan))
    return int((solved & np.isnan(study.columns.get("error_estimate", np.nan))).sum())


def housekeeping(study: StudyTable) -> dict[str, Any] | None:
    rows, found = np.flatnonzero(study.status == "ok"), []
    for name in (name for name in quantities.housekeeping(study) if name in study.brief):
        if not np.isnan(values := study.columns[name][rows]).all():
            least, largest = (display(float(end(values))) for end in (np.nanmin, np.nanmax))
            worst = rows[np.nanargmax(-values if name.startswith("min_") else values)]
            where = describe(study, worst) * (least != largest)
            found.append((name, quantities.HOUSEKEEPING[name], least, largest, where))
    frame = pd.DataFrame(found, columns=["diagnostic", "meaning", "least", "largest", "extreme at"])
    return parts.table(frame, numbers=("least", "largest"))
