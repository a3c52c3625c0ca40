"""From the arguments of a call to a flat list of cases, and from their results to a Dataset."""

import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError, unknown
from dfadi_core.prepared.family import Family, Point
from dfadi_core.prepared.results import Results
from dfadi_core.runs.dataset import dataset_of
from dfadi_core.runs.notes import as_attributes
from dfadi_core.spec.expression import plain_name

if TYPE_CHECKING:
    import xarray as xr

Columns = dict[str, Array]  # the value of each varied parameter in each case


class Cases:
    """``sizes`` are the dimensions that the arguments span. A single case has none."""

    def __init__(self, family: Family, given: Mapping[str, Any]) -> None:
        if given.keys() != family.ranges.keys():
            given = _completed(family, given)
        values = {k: _read(k, given[k]) for k in family.ranges}
        arrays = {name: value for name, value in values.items() if not isinstance(value, float)}
        self.sizes: dict[Any, int] = {}
        self._labels: dict[Any, Any] = {}
        # Plain arrays are kept away from xarray's constructors, which outlast a small batch.
        self._plain = all(isinstance(array, np.ndarray) for array in arrays.values())
        if not self._plain:
            values |= self._broadcast(arrays)
        elif arrays:
            self.sizes, self._labels = {k: array.size for k, array in arrays.items()}, arrays
            grids = np.meshgrid(*arrays.values(), indexing="ij")
            values |= {name: grid.ravel() for name, grid in zip(arrays, grids, strict=True)}
        self.count = math.prod(self.sizes.values())
        self.columns: Columns = {k: np.full(self.count, value) for k, value in values.items()}

    def _broadcast(self, given: dict[str, Any]) -> Columns:
        import xarray as xr

        arrays = {
            name: xr.DataArray(array, {name: array}, name) if type(array) is np.ndarray else array
            for name, array in given.items()
        }
        try:
            spread = xr.broadcast(*xr.align(*arrays.values(), join="exact"))
        except ValueError as error:
            raise InputError(", ".join(arrays), f"the arrays do not match: {error}") from None
        self.sizes = dict(spread[0].sizes)
        for array in arrays.values():
            self._labels |= array.coords
        self._labels |= {k: array.variable for k, array in arrays.items() if k not in self._labels}
        return {name: array.values.ravel() for name, array in zip(arrays, spread, strict=True)}

    def dataset(self, results: Results, notes: list[str]) -> "xr.Dataset":
        """A coordinate that differs between the cases becomes a variable, as ``x_at``."""
        if not self.sizes:
            items = {name: (dims, v[0]) for name, (dims, v) in results.variables.items()}
            return dataset_of(items, {k: v[0] for k, v in results.coordinates.items()}, notes)
        for name in self._labels.keys() | self.sizes.keys():
            if name in results.variables or name in results.coordinates:
                raise InputError(name, "is the name of a result: give the array another dimension")
        variables, coordinates = dict(results.variables), dict(self._labels)
        for name, values in results.coordinates.items():
            if len(values) == 1:
                coordinates[name] = values[0].copy()
            else:
                variables.setdefault(f"{name}_at", ((name,), values))
        shape = tuple(self.sizes.values())
        items = {
            name: ((*self.sizes, *dims), values.reshape(*shape, *values.shape[1:]))
            for name, (dims, values) in variables.items()
        }
        if self._plain and coordinates.keys() >= results.coordinates.keys():
            return dataset_of(items, coordinates, notes)
        import xarray as xr

        return xr.Dataset(items, coordinates, as_attributes(notes))


def _completed(family: Family, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values with the defaults, and refuse a name that is unknown or missing."""
    given = {plain_name(name): value for name, value in given.items()}
    for name in given.keys() - family.ranges.keys():
        cause = unknown("varied parameter", name, family.ranges)
        fixed = "is fixed in this model: give it a range under `vary`"
        raise InputError(name, fixed if name in family.parameters else cause)
    for name in family.ranges.keys() - given.keys() - family.parameters.keys():
        raise InputError(name, "this parameter needs a value")
    return family.parameters | given


def point_of(columns: Columns, case: int) -> Point:
    return {name: column.item(case) for name, column in columns.items()}


def _read(name: str, value: Any) -> Any:
    """Return a number, a NumPy array of one dimension, or a DataArray."""
    if isinstance(value, float | numbers.Real) and not isinstance(value, bool):
        return float(value)
    import xarray as xr

    if hasattr(value, "to_xarray") and getattr(value, "ndim", 0) == 1:  # a pandas Series
        value = xr.DataArray(value, dims=value.index.name or "index")
    try:
        plain = np.ma.filled(np.ma.asarray(value).astype(float, casting="same_kind"), np.nan)
    except (TypeError, ValueError):
        raise InputError(name, "expected a real number, or an array of them") from None
    if not plain.ndim:
        return float(plain)
    if isinstance(value, xr.DataArray):
        return value.copy(data=plain)
    if plain.ndim > 1:
        raise InputError(name, "an array of several dimensions needs their names: use a DataArray")
    return plain
