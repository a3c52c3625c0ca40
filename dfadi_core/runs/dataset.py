"""A labelled run as an xarray Dataset."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.runs.result import Run

if TYPE_CHECKING:
    import xarray as xr


def as_dataset(result: Run) -> "xr.Dataset":
    """From ready variables and indexes, xarray neither imports Dask nor aligns anything.

    Either would outlast a small solve.
    """
    import pandas as pd
    import xarray as xr
    from xarray.indexes import PandasIndex

    scalars = {"status": result.status, **result.scalars}
    items = result.arrays | {name: ((), value) for name, value in scalars.items()}
    variables: dict[Any, xr.Variable] = {
        name: xr.Variable(dims, np.asarray(values), fastpath=True)
        for name, (dims, values) in items.items()
    }
    indexes: dict[Any, Any] = {}
    for name, values in result.coordinates.items():
        labels = pd.Index(values, name=name, dtype=float if values.dtype == float else None)
        indexes[name] = PandasIndex(labels, name, fastpath=True)
        variables |= indexes[name].create_variables()
    sizes = {name: values.size for name, values in result.coordinates.items()}
    attrs = {"warnings": result.notes}
    if construct := getattr(xr.Dataset, "_construct_direct", None):  # which is not public
        return construct(variables, set(sizes), dims=sizes, attrs=attrs, indexes=indexes)
    coordinates = xr.Coordinates({name: variables.pop(name) for name in sizes}, indexes)
    return xr.Dataset(variables, coordinates, attrs)
