"""Choosing cases of an index by their labels."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dfadi_core.surface import unknown


def matches(values: np.ndarray, label: Any) -> np.ndarray:
    """The positions of a label. A number that is off by round-off still finds its own."""
    if values.dtype.kind == "f" and isinstance(label, int | float):
        return np.flatnonzero(
            values == label if label in values else np.isclose(values, label, 1e-11, 0)
        )
    if values.dtype.kind == "U" and isinstance(label, int | float):  # a number among expressions
        label = json.dumps(label)
    return np.flatnonzero([value == label for value in values.tolist()])


def positions(name: str, values: np.ndarray, wanted: Any) -> np.ndarray:
    """Of a label, of a list of them, or of those within a slice, both ends included."""
    found: list[tuple[Any, np.ndarray]]
    if isinstance(wanted, slice):
        if wanted.step is not None:
            raise KeyError(f"{name}: a slice of labels has no step")
        inside = np.ones(values.size, dtype=bool)
        inside &= True if wanted.start is None else values >= wanted.start
        inside &= True if wanted.stop is None else values <= wanted.stop
        for end in (wanted.start, wanted.stop):
            inside[matches(values, end)] = True
        found = [(wanted, np.flatnonzero(inside))]
    else:
        labels = np.ravel(np.asarray(wanted, dtype=object)).tolist()
        found = [(label, matches(values, label)) for label in labels] or [([], np.array([]))]
    for label, at in found:
        if not at.size:
            raise KeyError(f"{name} has no value {label!r}; it has {values.tolist()[:20]}")
    return np.concatenate([at for _, at in found])


def is_single(wanted: Any) -> bool:
    return not isinstance(wanted, slice) and np.ndim(wanted) == 0


def select(index: xr.Dataset, labels: Mapping[str, Any]) -> xr.Dataset:
    """A dimension is dropped where a single label leaves one position of it."""
    single = set()
    for name, wanted in labels.items():
        if name not in index.coords:
            raise KeyError(unknown("label", name, map(str, index.coords)))
        if not index[name].dims:  # A fixed parameter must only have the value that is asked for.
            positions(name, index[name].values.ravel(), wanted)
            continue
        (dim,) = index[name].dims
        index = index.isel({dim: positions(name, index[name].values, wanted)})
        single |= {dim} if is_single(wanted) else set()
    return index.isel({dim: 0 for dim in single if index.sizes[dim] == 1})
