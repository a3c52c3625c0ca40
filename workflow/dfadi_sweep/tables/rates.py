"""Convergence rates, along every dimension that refines the mesh or the step.

A rate is that of a dimension only where the error is that dimension's. Elsewhere it gets a flag in
place of a number.
"""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from dfadi_sweep.tables.results import StudyTable

ROUND_OFF = 1e-12
_MOST_SHARE = 0.15  # of an error, that may be another dimension's: it moves a rate by about 0.2
_LEAST_RATE = 0.25
_UNRESOLVED = 0.1  # an estimated relative error at which no order has set in
_ORDERS = np.linspace(0.01, 16, 1600)
_SLOWING = 0.7  # a rate below this share of the one before is on its way to a floor


@dataclass
class Refinement:
    """Cases that differ in resolution alone, from coarse to fine."""

    along: str
    fixed: dict[str, Any]  # the labels that its cases share
    rows: np.ndarray
    against: str  # mesh_size, or step_size on a fixed mesh
    sizes: np.ndarray
    errors: np.ndarray
    usable: np.ndarray  # an error that is a blow-up, or round-off, has no rate
    reference: float  # the size of the case that the errors are against; zero for a true solution
    flags: list[str] = field(default_factory=list)  # why a case has no rate from the one before

    @functools.cached_property
    def slopes(self) -> np.ndarray:
        """The order between each case and the one before, whatever causes the error.

        Against a reference of size r an error of order p goes like size^p - r^p.
        """
        falls = -np.diff(np.log(np.where(self.usable, self.errors, np.nan)))
        slopes = falls / -np.diff(np.log(self.sizes))
        beyond = (falls > 0) & (self.sizes[1:] > self.reference)
        for k in np.flatnonzero(beyond) if self.reference else ():
            powers = np.outer(np.log(self.sizes[k : k + 2] / self.reference), _ORDERS)
            slopes[k] = np.interp(falls[k], np.subtract(*np.log(np.expm1(powers))), _ORDERS)
        return np.append(np.nan, slopes)

    @property
    def rates(self) -> np.ndarray:
        """The slopes without a flag."""
        return np.where([not flag for flag in self.flags], self.slopes, np.nan)

    @functools.cached_property
    def fitted_on(self) -> slice:
        """The cases of the last unbroken run of rates."""
        rated = np.isfinite(self.rates)
        if not rated.any():
            return slice(0, 0)
        end = np.flatnonzero(rated)[-1] + 1
        return slice(np.flatnonzero(~rated[:end])[-1], end)

    @functools.cached_property
    def fitted(self) -> float:
        """The least-squares slope of log error against log size, over those cases."""
        x = np.log(self.sizes[self.fitted_on])
        if not x.size:
            return np.nan
        y = np.append(0, np.cumsum(self.slopes[self.fitted_on][1:] * np.diff(x)))
        return float((x - x.mean()) @ y / ((x - x.mean()) @ (x - x.mean())))


def lines_along(
    study: StudyTable, dims: Iterable[str]
) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Rows along one dimension, split where a text parameter, such as a panel, changes."""
    index = np.arange(len(study.frame)).reshape(study.shape)
    for dim in dims:
        axis, coords = study.dims.index(dim), [study.dataset[k] for k in study.labels if k != dim]
        texts = [c for c in coords if c.dims == (dim,) and c.dtype.kind == "U"]
        groups: dict[Any, list[int]] = {}
        for k in range(index.shape[axis]):
            groups.setdefault(tuple(c.values[k] for c in texts), []).append(k)
        fixed = [d for d in study.dims if d != dim] + [str(c.name) for c in texts]
        for line in np.moveaxis(index, axis, -1).reshape(-1, index.shape[axis]):
            yield from ((dim, fixed, line[members]) for members in groups.values())


def _references(study: StudyTable) -> np.ndarray:
    """Each row's ``reference``, as text."""
    given: Any = str(study.file.reference)
    if given.startswith("$"):
        given = study.columns.get(given[1:], str(study.file.grid.defaults.get(given[1:])))
    return np.broadcast_to(given, len(study.frame))


def coarse_to_fine(study: StudyTable, rows: np.ndarray) -> tuple[str, np.ndarray] | None:
    """The size that these cases refine, and their rows from coarse to fine, if they do refine."""
    columns = study.columns
    if rows.size < 2 or "node_count" not in columns:
        return None
    if "step_count" in columns:  # which a steady state has not
        horizons = columns["step_count"][rows] * columns["step_size"][rows]
        if np.ptp(horizons) > 1e-9 * horizons[0]:
            return None
    by_mesh = np.ptp(columns["node_count"][rows]) > 0
    against = "mesh_size" if by_mesh else "step_size"
    if against not in columns or (not by_mesh and np.ptp(columns["mesh_size"][rows]) > 0):
        return None
    rows = rows[np.argsort(-columns[against][rows])]
    return (against, rows) if (np.diff(columns[against][rows]) < 0).all() else None


def _removable(sizes: np.ndarray, errors: np.ndarray, endless: bool) -> np.ndarray:
    """How much each error still changes as this refinement goes on.

    If it is ``endless``, the changes beyond the last case are extrapolated, at the order that they
    show or else at two. Against the finest case there are none.
    """
    changes, order = abs(np.diff(errors)), 2.0
    if changes.size > 1 and changes[-2:].all():
        order = np.clip(np.log(changes[-2] / changes[-1]) / np.log(sizes[-3] / sizes[-2]), 1, 4)
    beyond = changes[-1] / ((sizes[-2] / sizes[-1]) ** order - 1) if endless else 0.0
    return np.cumsum(np.append(changes, beyond)[::-1])[::-1]


def _levelling(slopes: np.ndarray) -> int:
    """The number of slopes at the end that each fall well short of the one before."""
    count = 0
    while count < slopes.size - 2 and (
        slopes[-1 - count] < max(_SLOWING * slopes[-2 - count], _LEAST_RATE)
    ):
        count += 1
    return count


def _flag(study: StudyTable, line: Refinement, others: dict[str, np.ndarray], alone: bool) -> None:
    """``others`` holds what each other dimension could remove of its errors, where that is known.

    ``alone`` says that the reference leaves no error but this refinement's.
    """
    steps = study.columns.get("step_count", np.zeros(len(study.frame)))[line.rows]
    joint = line.against == "mesh_size" and np.ptp(steps) > 0
    unknown = not any(np.isfinite(part).all() for part in others.values())
    floored = unknown and not joint and not line.reference
    level = line.rows.size - (_levelling(line.slopes) if floored else 0)
    # Errors of opposite sign can hide another dimension's part, but not at the finest case.
    others = {dim: np.fmax(part, part[-1] / 2) for dim, part in others.items()}
    estimated = "error_estimate" in study.accuracy
    estimates = study.columns["error_estimate"][line.rows] if estimated else 0 * line.sizes
    line.flags = [""]
    for k in range(1, line.rows.size):
        pair = slice(k - 1, k + 1)
        over = [d for d, e in others.items() if (e[pair] > _MOST_SHARE * line.errors[pair]).any()]
        if not line.usable[pair].all():
            flag = "round-off" if (study.status[line.rows[pair]] == "ok").all() else "diverged"
        elif alone:
            flag = ""
        elif over:
            flag = f"limited by {' and '.join(over)}"
        elif (estimates[pair] - estimates[-1] > _UNRESOLVED).any():  # less a wall's lasting part
            flag = "not resolved"
        elif line.slopes[k] < -_LEAST_RATE:
            flag = "the error grows"
        else:
            flag = "the error levels off" if k >= level or line.slopes[k] < _LEAST_RATE else ""
        line.flags.append(flag)


@functools.lru_cache(maxsize=1)
def refinements(study: StudyTable) -> list[Refinement]:
    errors, references = study.columns["error_l2"], _references(study)
    if np.isnan(errors).all():
        return []
    ok, found = study.status == "ok", []
    errors = np.where(np.isnan(errors) & ok & (references == "finest"), 0.0, errors)
    known = np.isfinite(errors) | (study.status == "diverged")
    family, finest = study.family(study.resolving), dict[int, list[int]]()
    for row in np.flatnonzero((errors == 0) & (references == "finest")).tolist():
        finest.setdefault(family[row], []).append(row)
    removable = {dim: np.full(errors.size, np.nan) for dim in study.resolving}
    for dim, fixed, members in lines_along(study, study.resolving):
        if not (ordered := coarse_to_fine(study, members[known[members]])):
            continue
        against, rows = ordered
        if against == "mesh_size" and references[rows[0]] == "exact-in-time":
            continue  # each mesh then has a reference of its own
        sizes, sound = study.columns[against], rows[ok[rows]]
        if sound.size > 1:
            endless = references[rows[0]] != "finest"
            removable[dim][sound] = _removable(sizes[sound], errors[sound], endless)
        if (rows := rows[errors[rows] != 0]).size > 1:
            labels = {key: study.columns[key][rows[0]] for key in fixed}
            usable = ok[rows] & (errors[rows] > ROUND_OFF)
            own = finest.get(family[rows[0]], [])
            reference = min(sizes[[row for row in own if row in members] or own], default=0.0)
            parts = rows, against, sizes[rows], errors[rows], usable, reference
            found.append(Refinement(dim, labels, *parts))
    for line in found:
        others = {dim: part[line.rows] for dim, part in removable.items() if dim != line.along}
        _flag(study, line, others, alone=references[line.rows[0]] == "exact-in-time")
    return found


def rate_table(study: StudyTable) -> pd.DataFrame:
    found = refinements(study)
    if not found:
        return pd.DataFrame()

    def fitted(line: Refinement) -> np.ndarray:
        values = np.full(line.rows.size, np.nan)
        values[line.fitted_on] = line.fitted
        return values

    lengths = [line.rows.size for line in found]
    table = study.frame.iloc[np.concatenate([line.rows for line in found])]
    sizes = [name for name in ("mesh_size", "step_size") if name in table]
    return table[[*study.labels, *sizes, "error_l2"]].assign(
        **{
            "rate along": np.repeat([line.along for line in found], lengths),
            "rate against": np.repeat([line.against for line in found], lengths),
            "observed rate": np.concatenate([line.rates for line in found]),
            "fitted rate": np.concatenate([fitted(line) for line in found]),
            "flag": [flag for line in found for flag in line.flags],
        }
    )


def final_rates(study: StudyTable) -> np.ndarray:
    """For each row, the slope between the two finest cases of its refinement, as in the paper."""
    rates = np.full(len(study.frame), np.nan)
    for line in refinements(study):
        rates[line.rows] = line.slopes[-1]
    return rates
