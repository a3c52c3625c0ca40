"""A study as one netCDF file, in the classic format that every netCDF library reads."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dfadi_sweep.common import files
from dfadi_sweep.study import titles

_MOST_BYTES = 2**31 - 4  # of one variable, as SciPy writes the format


def write(path: Path, index: xr.Dataset, solutions: xr.Dataset) -> None:
    """``solutions`` are the stacked ones of the cases of ``index``."""
    given = json.loads(index.attrs["study"]).get("titles") or {}
    shared = [name for name in solutions if name in index]
    whole = solutions.drop_vars(name for name in shared if solutions[name].dims == index[name].dims)
    for name, variable in whole.variables.items():
        variable.attrs = {"long_name": titles.of_result(str(name), given)} | variable.attrs
    # The index has the last value of a series under the series' name.
    whole = whole.rename({name: f"{name}_series" for name in whole if name in index})
    numbers = index.drop_vars(["solution_group", "solution_slot"]).data_vars
    whole = whole.assign({name: array.variable for name, array in numbers.items()})
    for name, array in list(whole.items()):
        if array.nbytes > _MOST_BYTES:
            raise ValueError(
                f"{name} would take {array.nbytes / 2**30:.1f} GiB, and netCDF holds 2 GiB in one "
                "variable: choose fewer cases or times"
            )
        if array.dtype.kind == "c":
            parts = {f"{name}_real": array.real, f"{name}_imag": array.imag}
            whole = whole.drop_vars([name]).assign(parts)
    whole = whole.compute(scheduler="synchronous").assign_attrs(index.attrs)
    whole = whole.assign_coords({name: _fitting(whole[name].variable) for name in whole.coords})
    files.write(path, bytes(whole.to_netcdf(engine="scipy")))


def _fitting(variable: xr.Variable) -> Any:
    """The format's whole numbers have 32 bits, so larger ones become floats."""
    is_large = variable.dtype.kind == "i" and np.abs(variable.values).max() >= 2**31
    return variable.astype(float) if is_large else variable
