"""The array type of the package, and scratch arrays that steps share."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]


def aligned(shape: tuple[int, ...]) -> Array:
    """An uninitialised array that starts on a cache line, so that vector loads do not straddle."""
    size = math.prod(shape)
    block = np.empty(size + 8)
    skip = -block.ctypes.data % 64 // 8
    return block[skip : skip + size].reshape(shape)


class Workspace:
    """Named scratch arrays of the grid's shape, allocated once for a whole run."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self._shape = shape
        self._arrays: dict[str, Array] = {}

    def clear(self) -> None:
        self._arrays.clear()

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            self._arrays[name] = aligned(self._shape)
        return self._arrays[name]
