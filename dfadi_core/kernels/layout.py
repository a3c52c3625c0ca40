"""The shapes in which kernels see a grid, and the operators on it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from dfadi_core.arrays import Array

Shape = tuple[int, ...]


class Layout(NamedTuple):
    """Of an array that broadcasts over a grid, seen from one axis."""

    stored: Shape  # its shape, widened so that the dimensions on either side of the axis can merge
    slabs: Shape  # the same, as (slabs, rows, columns)
    grid: Shape  # that of a whole grid array
    along_rows: int  # 1 if the axis runs along the rows of a slab, 0 if down its columns


def _as_slabs(shape: Shape, axis: int) -> Shape:
    before, after = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    return (1, before, shape[axis]) if axis == len(shape) - 1 else (before, shape[axis], after)


@functools.lru_cache(maxsize=256)
def layout(shape: Shape, axis: int, grid: Shape) -> Layout:
    before, after = slice(axis), slice(axis + 1, None)
    sides = [grid[side] if math.prod(shape[side]) > 1 else shape[side] for side in (before, after)]
    stored = (*sides[0], shape[axis], *sides[1])
    return Layout(
        stored, _as_slabs(stored, axis), _as_slabs(grid, axis), int(axis == len(grid) - 1)
    )


def as_slabs(values: Array, axis: int, grid: Shape) -> Array:
    """An array that broadcasts over the grid, as ``(slabs, rows, columns)``."""
    seen = layout(values.shape, axis, grid)
    if values.shape != seen.stored:
        values = np.broadcast_to(values, seen.stored).copy()
    return values.reshape(seen.slabs)


class Bands:
    """``bands`` along axis ``dim``, of shape ``(5 or 9, *grid)``, with ones where lines share."""

    def __init__(self, bands: Array, dim: int, shape: Shape, periodic: bool) -> None:
        self.dim, self.shape, self.periodic = dim, shape, periodic
        self.layout = layout(bands.shape[1:], dim, shape)
        if bands.shape[1:] != self.layout.stored:
            bands = np.broadcast_to(bands, (len(bands), *self.layout.stored))
        self.bands = np.ascontiguousarray(bands)
        self.slabs = self.bands.reshape(len(bands), *self.layout.slabs)
