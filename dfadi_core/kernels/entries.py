"""The product of a few single entries of a matrix with a grid function."""

from typing import Any

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import kernel


@kernel
def add_entries(
    rows: Any, columns: Any, entries: Array, scale: float, source: Array, target: Array
) -> None:
    """``target += scale A source``, on flat arrays."""
    for k in range(entries.size):
        target[rows[k]] += scale * entries[k] * source[columns[k]]
