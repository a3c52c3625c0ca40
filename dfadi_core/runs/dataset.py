"""A labelled run as an xarray Dataset."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.runs.result import Run

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def _index(values: np.ndarray, name: str) -> "pd.Index":
    import pandas as pd

    if values.dtype != float:
        return _words(tuple(values.tolist()), name).copy()
    if quickly := getattr(pd.Index, "_simple_new", None):
        return quickly(values.copy(), name)
    return pd.Index(values, name=name, copy=True)


@functools.lru_cache(maxsize=64)
def _words(words: tuple[str, ...], name: str) -> "pd.Index":
    import pandas as pd

    return pd.Index(np.array(words), name=name)


def as_dataset(result: Run) -> "xr.Dataset":
    """From ready variables and indexes, xarray neither imports Dask nor aligns anything.

    Either would outlast a small solve, as would the public constructors. So those of pandas and
    xarray that check nothing are used where they exist.
    """
    import xarray as xr

    scalars = {"status": result.status, **result.scalars}
    items = result.arrays | {name: ((), value) for name, value in scalars.items()}
    variables: dict[Any, xr.Variable] = {
        name: xr.Variable(dims, np.asarray(values), fastpath=True)
        for name, (dims, values) in items.items()
    }
    indexes: dict[Any, Any] = {}
    for name, values in result.coordinates.items():
        dtype = values.dtype if values.dtype == float else None
        indexes[name] = xr.indexes.PandasIndex(_index(values, name), name, dtype, fastpath=True)
        variables |= indexes[name].create_variables()
    sizes = {name: values.size for name, values in result.coordinates.items()}
    attrs = {"warnings": result.notes}
    if construct := getattr(xr.Dataset, "_construct_direct", None):
        return construct(variables, set(sizes), dims=sizes, attrs=attrs, indexes=indexes)
    coordinates = xr.Coordinates({name: variables.pop(name) for name in sizes}, indexes)
    return xr.Dataset(variables, coordinates, attrs)
