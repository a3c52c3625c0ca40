"""A labelled run as an xarray Dataset."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.runs.notes import as_attributes
from dfadi_core.runs.result import Run

if TYPE_CHECKING:
    import xarray as xr


def variables_of(result: Run) -> dict[str, tuple[tuple[str, ...], Any]]:
    """The dimensions and the values of each variable."""
    scalars = {"status": result.status, **result.scalars}
    return result.arrays | {name: ((), value) for name, value in scalars.items()}


def as_dataset(result: Run) -> "xr.Dataset":
    return dataset_of(variables_of(result), result.coordinates, result.notes)


def dataset_of(
    items: Mapping[str, Any], coordinates: Mapping[str, np.ndarray], notes: list[str]
) -> "xr.Dataset":
    """Every dimension of the items must have its coordinate."""
    import xarray as xr

    attrs = as_attributes(notes)
    try:
        return _unchecked(items, coordinates, attrs)
    except (AttributeError, TypeError):
        return xr.Dataset(items, {k: v.copy() for k, v in coordinates.items()}, attrs)


def _unchecked(
    items: Mapping[str, Any], coordinates: Mapping[str, np.ndarray], attrs: dict[str, Any]
) -> "xr.Dataset":
    """The same by the private constructors of xarray and pandas, which may change or go.

    The public ones import Dask and align the coordinates, and so outlast a small solve.
    """
    import pandas as pd
    import xarray as xr

    variables: dict[Any, xr.Variable] = {
        name: xr.Variable(dims, np.asarray(values), fastpath=True)
        for name, (dims, values) in items.items()
    }
    indexes: dict[Any, Any] = {}
    for name, values in coordinates.items():
        if values.dtype == float:
            index, dtype = pd.Index._simple_new(values.copy(), name), values.dtype
        else:
            labels = _labels(tuple(values.tolist()), name)
            index, dtype = labels.index.copy(), labels.coord_dtype
        indexes[name] = xr.indexes.PandasIndex(index, name, dtype, fastpath=True)
        variables |= indexes[name].create_variables()
    sizes: dict[Any, int] = {name: values.size for name, values in coordinates.items()}
    return xr.Dataset._construct_direct(
        variables, set(sizes), dims=sizes, attrs=attrs, indexes=indexes
    )


@functools.lru_cache(maxsize=64)
def _labels(labels: tuple[Any, ...], name: str) -> "xr.indexes.PandasIndex":
    import pandas as pd
    import xarray as xr

    return xr.indexes.PandasIndex(pd.Index(np.array(labels), name=name), name)
