"""A store's index as a table with one row for each case."""

import functools
import json
import math
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dfadi_sweep.evaluation.case import CORRECTIONS
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store import packs
from dfadi_sweep.store.index import study_file
from dfadi_sweep.store.reader import Results
from dfadi_sweep.study.formulas import formula
from dfadi_sweep.study.model import StudyFile
from dfadi_sweep.study.names import on_accuracy
from dfadi_sweep.study.reserved import DOUBTFUL, EXCLUDED, SOLVER_VERSION
from dfadi_sweep.study.resolution import resolving
from dfadi_sweep.study.titles import HOUSEKEEPING

_INTERNAL = ("case_id", "solution_group", "solution_slot")
_FIRST = ("status", DOUBTFUL, "error_l2", "error_estimate", "min_density", "mass_defect")
_LAST = ("node_count", "step_count", "mesh_size", "step_size", "wall_time", "reason", "warnings")
_KINDS = (
    *("at", "expected", "derived", "absorbed", "flux", "other", "final"),
    *("mean", "variance", "covariance", "housekeeping"),
)
_NEGLIGIBLE = 1e-9
_MOST_KEPT = 10_000  # A table stays in memory if it has at most so many cases.


class StudyTable(Results):
    """Results with their flat table, whose rows are in C order over ``dims``."""

    @functools.cached_property
    def file(self) -> StudyFile:
        return study_file(self.dataset)

    @property
    def name(self) -> str:
        return str(self.dataset.attrs["name"])

    @property
    def dims(self) -> list[str]:
        return list(map(str, self.dataset["status"].dims))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.dataset["status"].shape

    @functools.cached_property
    def resolving(self) -> dict[str, bool]:
        """The dimensions that set the resolution, and whether that is all they do."""
        return resolving(self.file)

    def positions(self, dim: str) -> np.ndarray:
        """For each row, the index of its label in this dimension."""
        axis = self.dims.index(dim)
        return np.arange(len(self.frame)) // math.prod(self.shape[axis + 1 :]) % self.shape[axis]

    def family(self, dims: Iterable[str]) -> np.ndarray:
        """For each row, the first of those that differ from it only in these dimensions."""
        rows = np.arange(len(self.frame))
        for dim in dims:
            rows -= self.positions(dim) * math.prod(self.shape[self.dims.index(dim) + 1 :])
        return rows

    @functools.cached_property
    def status(self) -> np.ndarray:
        return self.dataset["status"].values.ravel()

    @functools.cached_property
    def doubtful(self) -> np.ndarray:
        """For each row, whether the solver warned of it."""
        return np.asarray(self.dataset["warnings"].values.ravel() != "")

    @functools.cached_property
    def standing(self) -> np.ndarray:
        """``status``, with ``doubtful`` in place of ``ok`` where the solver warned."""
        return np.where(self.doubtful & (self.status == "ok"), "doubtful", self.status)

    @functools.cached_property
    def columns(self) -> dict[str, np.ndarray]:
        return {str(name): column.to_numpy() for name, column in self.frame.items()}

    @functools.cached_property
    def labels(self) -> list[str]:
        """Each dimension, followed by the parameters that move along it."""
        return [name for name in self.swept if name not in self.file.aliases]

    @functools.cached_property
    def swept(self) -> list[str]:
        """The labels, and the aliases of the dimensions."""
        names = (key for d in self.file.grid.dimensions for key in dict.fromkeys([d.name, *d.keys]))
        return [name for name in names if name in self.dataset.coords]

    @functools.cached_property
    def accuracy(self) -> set[str]:
        """The columns that say how far to trust the others."""
        return on_accuracy(self.file, map(str, self.dataset.data_vars))

    @functools.cached_property
    def versions(self) -> list[str]:
        """For each row, the version of the solver that computed it, if one did."""
        if SOLVER_VERSION in self.accuracy:
            return list(self.dataset[SOLVER_VERSION].values.ravel().tolist())
        about = self.dataset.attrs
        release = json.loads(about["versions"])["dfadi"].replace("not installed", "0")
        absent = np.isin(self.dataset["status"].values.ravel(), ["missing", EXCLUDED])
        return list(np.where(absent, "", f"{release}+{about['solver_fingerprint']}").tolist())

    @functools.cached_property
    def frame(self) -> pd.DataFrame:
        data, own = self.dataset, self.dataset.attrs["solver_fingerprint"]
        if SOLVER_VERSION in self.accuracy and all(v.endswith(own) for v in self.versions if v):
            data = data.drop_vars(SOLVER_VERSION)
        others = set(map(str, data.data_vars)) - {*_FIRST, *_LAST, *_INTERNAL}
        middle = sorted(others, key=self._place)
        names = [name for name in (*self.swept, *_FIRST, *middle, *_LAST) if name in data]
        return pd.DataFrame({name: _flat(data[name], data["status"]) for name in names})

    def _place(self, name: str) -> tuple[int, int, str, str]:
        """Results go by kind, and then as the study wrote them. An error follows its value."""
        derived, stem = list(self.file.derived), name.removesuffix("_error")
        if name in derived:
            return _KINDS.index("derived"), derived.index(name), name, name
        kind, _, own = stem.partition("_")
        kind = "housekeeping" if stem in HOUSEKEEPING else kind if kind in _KINDS else "other"
        if kind not in ("at", "expected"):
            return _KINDS.index(kind), 0, stem, name
        written = json.dumps(
            self.file.measure if kind == "at" else self.file.solver, ensure_ascii=False
        )
        return _KINDS.index(kind), written.find(f'"{own}":'), stem, name

    @functools.cached_property
    def filled(self) -> pd.DataFrame:
        """``frame`` without the columns that are empty."""
        frame = self.frame
        return frame[[name for name in frame if (frame[name].notna() & (frame[name] != "")).any()]]

    @functools.cached_property
    def brief(self) -> pd.DataFrame:
        """``filled``, for reading: no warnings, nor columns on accuracy with nothing to say."""
        frame = self.filled

        def is_redundant(name: str) -> bool:
            column = frame[name].dropna()
            if name == "steps_taken":
                return "step_count" in frame and bool(column.eq(frame["step_count"].dropna()).all())
            return name in (DOUBTFUL, *CORRECTIONS) and not (column.abs() > _NEGLIGIBLE).any()

        redundant = [name for name in self.accuracy if name in frame and is_redundant(name)]
        return frame.drop(columns=["warnings", *self.file.aliases, *redundant], errors="ignore")

    def evaluate(self, text: str, **more: Any) -> np.ndarray:
        """A formula of the results and parameters, for every row."""
        values = formula(text, self.columns | more, self.file.grid.defaults)
        return np.broadcast_to(values, len(self.frame))

    @functools.cached_property
    def stored(self) -> np.ndarray:
        """The rows that have a solution."""
        return np.flatnonzero(self.dataset["solution_group"].values.ravel() != "")

    def entry(self, row: int) -> packs.Entry:
        """One row's solution, as plain arrays."""
        ((_, entry),) = self.entries(np.array([row]), lambda name, dims: True)
        return entry

    def entries(
        self, rows: np.ndarray, wanted: Callable[[str, tuple[str, ...]], bool]
    ) -> Iterator[tuple[int, packs.Entry]]:
        """Those of the rows that have a solution, pack by pack, with the ``wanted`` arrays."""
        groups, slots = (self.dataset[f"solution_{k}"].values.ravel() for k in ("group", "slot"))
        by_pack: dict[str, dict[int, list[int]]] = {}
        for row in rows[groups[rows] != ""].tolist():  # equal cases share a slot
            by_pack.setdefault(groups[row], {}).setdefault(int(slots[row]), []).append(row)
        for group, own in by_pack.items():
            found = packs.read_entries(Path(self.path) / group, list(own), wanted)
            for same, entry in zip(own.values(), found, strict=True):
                yield from ((row, entry) for row in same)


def table_of(store: Path) -> StudyTable:
    """The jobs of a run share the table of a small study, so nobody may change it."""
    state = fmt.attributes(store / fmt.SOLUTIONS) or {}
    is_small = state.get("cases", math.inf) <= _MOST_KEPT
    return _kept(store.resolve(), state["generation"]) if is_small else StudyTable(store)


@functools.lru_cache(maxsize=32)
def _kept(store: Path, generation: str) -> StudyTable:
    return StudyTable(store)


def _flat(array: xr.DataArray, like: xr.DataArray) -> np.ndarray:
    shape = [size if dim in array.dims else 1 for dim, size in like.sizes.items()]
    values = np.broadcast_to(array.values.reshape(shape), like.shape).ravel()
    return values.astype(object) if values.dtype.kind == "U" else values
