"""The direct solve with a one-sided cross stencil."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import kernel


@kernel
def solve_cross(
    down: Array, along: Array, x_sign: int, y_sign: int, step: float, source: Array, target: Array
) -> None:
    """Solve ``(I - step X Y) target = source`` by one substitution.

    X (``down``) reaches only offsets ``0, x_sign, 2 x_sign``, and Y (``along``) likewise, so the
    product is triangular. ``target`` may be ``source``.
    """
    n, m = source.shape
    known, full = np.empty(m), np.empty(m)
    for row in range(n):
        i = n - 1 - row if x_sign > 0 else row
        known[:] = 0.0
        for k in range(1, min(row, 2) + 1):
            for j in range(m):
                known[j] += down[2 + k * x_sign, i, 0] * target[i + k * x_sign, j]
        diagonal = down[2, i, 0]
        for column in range(m):
            j = m - 1 - column if y_sign > 0 else column
            total = along[2, 0, j] * known[j]
            for k in range(min(column, 2), 0, -1):
                total += along[2 + k * y_sign, 0, j] * full[j + k * y_sign]
            inverse = 1.0 / (1.0 - step * diagonal * along[2, 0, j])
            target[i, j] = (source[i, j] + step * total) * inverse
            full[j] = known[j] + diagonal * target[i, j]
