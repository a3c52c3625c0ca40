"""Linear complementarity problems along lines, by policy iteration on tridiagonal M-matrices."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import kernel


@kernel
def lift(below: Array, above: Array, gap: Array, force: Array, change: Array) -> None:
    """Find the ``change`` ``e >= gap`` for which ``force + M e >= 0``, with one of the two tight.

    Arrays are ``(lines, nodes)``. Row i of M has ``-below`` and ``-above`` beside its diagonal,
    and sums to one; they may have one line for all. ``force`` becomes ``force + M e``.
    """
    lines, n = gap.shape
    ratio, tight = np.empty(n), np.empty(n, np.bool_)
    for line in range(lines):
        a, c = below[min(line, len(below) - 1)], above[min(line, len(above) - 1)]
        g, f, e = gap[line], force[line], change[line]
        touches = False
        for i in range(n):
            tight[i], e[i] = f[i] > 0 or g[i] > 0, 0.0
            touches |= tight[i]
        for _ in range(n if touches else 0):
            last = carried = 0.0
            for i in range(n):
                if tight[i]:
                    last, carried = g[i], 0.0
                else:
                    pivot = 1 + a[i] + c[i] - a[i] * carried
                    last, carried = (a[i] * last - f[i]) / pivot, c[i] / pivot
                e[i], ratio[i] = last, carried
            for i in range(n - 2, -1, -1):
                e[i] += ratio[i] * e[i + 1]
            settled = True
            for i in range(n):
                pull = a[i] * (e[i] - e[max(i - 1, 0)]) + c[i] * (e[i] - e[min(i + 1, n - 1)])
                ratio[i] = f[i] + e[i] + pull if tight[i] else 0.0
                if ratio[i] < 0 if tight[i] else e[i] < g[i] - 1e-15 * abs(g[i]) - 1e-300:
                    tight[i], settled = not tight[i], False
            if settled:
                break
        for i in range(n):
            f[i] = max(ratio[i], 0.0) if tight[i] else 0.0
