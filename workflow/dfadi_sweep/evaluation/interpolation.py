"""Values between the nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.smoothing import cubic_interpolation


def interpolate(values: Array, axes: Sequence[Array], points: Sequence[Any]) -> Array:
    """Local cubic interpolation from one tensor grid to another."""
    for dim, (nodes, where) in enumerate(zip(axes, points, strict=True)):
        matrix = cubic_interpolation(nodes, np.asarray(where, dtype=float))
        values = np.moveaxis(matrix @ np.moveaxis(values, dim, 0), 0, dim)
    return values
