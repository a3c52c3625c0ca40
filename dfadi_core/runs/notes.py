"""The list in ``attrs["warnings"]``."""

import inspect
from typing import Any

import numpy as np


class Notes(list[str]):
    """A list of texts that netCDF 3, which has no such attribute, takes as the lines of one text.

    xarray has no hook for encoding an attribute. It only turns the value into an array, so the
    array that its writer gets is one of characters. Every other caller gets the usual array.
    """

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        frame = inspect.currentframe()
        while frame := frame and frame.f_back:
            if frame.f_globals.get("__name__") == "xarray.backends.netcdf3":
                return np.frombuffer("\n".join(self).encode(), dtype="c")
        return np.array(list(self), dtype)


def as_attributes(notes: list[str]) -> dict[str, list[str]]:
    """The attributes of a solution with these warnings."""
    return {"warnings": Notes(notes) if notes else []}
