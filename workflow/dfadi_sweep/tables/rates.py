"""Convergence rates, along every dimension that refines the mesh or the step."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dfadi_sweep.tables.results import StudyTable

_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Refinement:
    """Cases that differ in resolution alone, from coarse to fine."""

    along: str
    fixed: dict[str, Any]  # the labels that its cases share
    rows: np.ndarray
    against: str  # mesh_size, or step_size on a fixed mesh
    sizes: np.ndarray
    errors: np.ndarray
    usable: np.ndarray  # an error that is a blow-up, or round-off, has no rate

    @property
    def rates(self) -> np.ndarray:
        """Between each case and the one before."""
        logarithms = np.log(np.where(self.usable, self.errors, np.nan))
        return np.append(np.nan, np.diff(logarithms) / np.diff(np.log(self.sizes)))

    @property
    def fitted(self) -> float:
        """The least-squares slope of log error against log size."""
        if self.usable.sum() < 2:
            return np.nan
        x, y = np.log(self.sizes[self.usable]), np.log(self.errors[self.usable])
        return float((x - x.mean()) @ y / ((x - x.mean()) @ (x - x.mean())))


def _lines(study: StudyTable) -> Iterator[tuple[str, list[str], np.ndarray]]:
    """Rows along one dimension, split where a text parameter, such as a panel, changes."""
    index = np.arange(len(study.frame)).reshape(study.dataset["status"].shape)
    for axis, dim in enumerate(study.dims):
        coords = [study.dataset[key] for key in study.labels if key != dim]
        texts = [c for c in coords if c.dims == (dim,) and c.dtype.kind == "U"]
        groups: dict[Any, list[int]] = {}
        for k in range(index.shape[axis]):
            groups.setdefault(tuple(c.values[k] for c in texts), []).append(k)
        fixed = [d for d in study.dims if d != dim] + [str(c.name) for c in texts]
        for line in np.moveaxis(index, axis, -1).reshape(-1, index.shape[axis]):
            yield from ((dim, fixed, line[members]) for members in groups.values())


def refinements(study: StudyTable) -> list[Refinement]:
    columns = {str(name): column.to_numpy() for name, column in study.frame.items()}
    errors, found = columns["error_l2"], []
    if "step_count" not in columns or np.isnan(errors).all():
        return []
    horizons = columns["step_count"] * columns["step_size"]
    for dim, fixed, line in _lines(study):
        rows = line[np.isfinite(errors[line]) & (errors[line] > 0)]
        if rows.size < 2 or np.ptp(horizons[rows]) > 1e-9 * horizons[rows[0]]:
            continue
        by_mesh = np.ptp(columns["node_count"][rows]) > 0
        if by_mesh and study.file.reference == "exact-in-time":
            continue  # each mesh then has a reference of its own
        against = "mesh_size" if by_mesh else "step_size"
        rows = rows[np.argsort(-columns[against][rows])]
        sizes = columns[against][rows]
        if (np.diff(sizes) < 0).all() and (by_mesh or np.ptp(columns["mesh_size"][rows]) == 0):
            labels = {key: columns[key][rows[0]] for key in fixed}
            usable = (columns["status"][rows] == "ok") & (errors[rows] > _ROUND_OFF)
            found.append(Refinement(dim, labels, rows, against, sizes, errors[rows], usable))
    return found


def rate_table(study: StudyTable) -> pd.DataFrame:
    found = refinements(study)
    if not found:
        return pd.DataFrame()
    lengths = [line.rows.size for line in found]
    table = study.frame.iloc[np.concatenate([line.rows for line in found])]
    return table[[*study.labels, "mesh_size", "step_size", "error_l2"]].assign(
        **{
            "rate along": np.repeat([line.along for line in found], lengths),
            "rate against": np.repeat([line.against for line in found], lengths),
            "observed rate": np.concatenate([line.rates for line in found]),
            "fitted rate": np.repeat([line.fitted for line in found], lengths),
        }
    )


def final_rates(study: StudyTable) -> np.ndarray:
    """For each row, the rate between the two finest cases of its refinement."""
    rates = np.full(len(study.frame), np.nan)
    for line in refinements(study):
        rates[line.rows] = line.rates[-1]
    return rates
