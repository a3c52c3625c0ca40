"""Products and solves on a few lines, which are the rows of an array.

A few lines cannot fill the vector lanes, so their recurrences are scalar. Each node must wait for
the result of the one before, so the recurrences of several lines are interleaved. Bands are
``(lines, 5, nodes)``, and factors are ``(lines, 2 + nodes, 5)``. Either may have one line for all.
The seam of a periodic axis is where its two ends meet.
"""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, inlined, routine
from dfadi_core.kernels.lanes import WIDTH, fused, load, splat, store
from dfadi_core.kernels.pointwise import across_lanes
from dfadi_core.kernels.sweeps import FLOOR, SEED


@inlined
def row_of(rows: Array, k: int) -> Array:
    """Row k of an array that may have one row for all."""
    row: Array = rows[min(k, len(rows) - 1)]
    return row


@routine
def combine(target: Array, a: float, x: Array, b: float, y: Array) -> None:
    """``target = a x + b y``, where either term may have one line for all. It may be in place."""
    count, n = target.shape
    for line in range(count):
        p, q = min(line, len(x) - 1) * n, min(line, len(y) - 1) * n
        for i in range(0, n, WIDTH):
            total = splat(a) * load(x, p + i, n - i) + splat(b) * load(y, q + i, n - i)
            store(target, line * n + i, n - i, total)


@routine
def product(bands: Array, scale: float, source: Array, target: Array) -> None:
    """``target = scale A source``. Bands that reach past a wall are zero."""
    count, n = source.shape
    for line in range(count):
        own = row_of(bands, line)
        for i in range(2, n - 2, WIDTH):
            total, at, left = splat(0.0), line * n + i, n - 2 - i
            for band in range(5):
                total = total + load(own, band * n + i, left) * load(source, at + band - 2, left)
            store(target, at, left, splat(scale) * total)
        for j in range(min(n, 4)):
            i, edge = _end_node(j, max(n, 4)), 0.0
            for band in range(5):
                edge += own[band, i] * source[line, (i + band - 2) % n]
            target[line, i] = scale * edge


@helper
def _end_node(j: int, n: int) -> int:
    """The j-th of the four nodes that the other end of a periodic axis reaches."""
    return j if j < 2 else n - 4 + j


@routine
def factorise(bands: Array, steps: Array, factors: Array) -> None:
    """Factorise ``I - step A`` with the step of each line, without the entries that wrap around.

    The factors are those of ``factorisation``. They start after two nodes that must hold zeros.
    """
    for i in range(np.uintp(bands.shape[2])):  # Unsigned indices need no test for their sign.
        one, at = i + np.uintp(1), i + np.uintp(2)
        for line in range(np.uintp(steps.size)):
            a, f, scale = bands[line], factors[line], -steps[line]
            second = scale * a[0, i]
            first = fused(-second, f[i, 3], scale * a[1, i])
            inverse = 1 / fused(-first, f[one, 3], fused(-second, f[i, 4], 1 + scale * a[2, i]))
            near = fused(-first, f[one, 4], scale * a[3, i]) * inverse
            f[at, 0], f[at, 1], f[at, 2] = second * f[i, 2], first * f[one, 2], inverse
            f[at, 3], f[at, 4] = near, scale * a[4, i] * inverse


@helper
def _forward(f: Array, b: float, last: float, before: float) -> tuple[float, float]:
    return fused(-f[1], last, fused(-f[0], before, b + SEED)), last


@helper
def _backward(f: Array, y: float, last: float, before: float) -> tuple[float, float]:
    return fused(-f[3], last, fused(-f[4], before, fused(y, f[2], SEED))), last


@routine
def _substitute(factors: Array, source: Array, target: Array) -> None:
    """Solve two lines at a time. It may be in place."""
    count, n = source.shape
    for j in range(0, count, 2):
        k = min(j + 1, count - 1)
        p, q, x, y = row_of(factors, j)[2:], row_of(factors, k)[2:], target[j], target[k]
        a, b = source[j], source[k]
        x1 = x2 = y1 = y2 = 0.0
        for i in range(n):
            x1, x2 = _forward(p[i], a[i], x1, x2)
            x[i] = x1
            if k > j:
                y1, y2 = _forward(q[i], b[i], y1, y2)
                y[i] = y1
        x1 = x2 = y1 = y2 = 0.0
        for i in range(n - 1, -1, -1):
            x1, x2 = _backward(p[i], x[i], x1, x2)
            x[i] = 0.0 if abs(x1) < FLOOR else x1
            if k > j:
                y1, y2 = _backward(q[i], y[i], y1, y2)
                y[i] = 0.0 if abs(y1) < FLOOR else y1


@routine
def _cross_seam(seam: Array, line: Array) -> None:
    """Correct one line for the columns that wrap around, by Sherman and Morrison."""
    for j in range(len(seam)):
        combine(line, 1.0, line, -line[0, _end_node(j, line.size)], seam[j : j + 1])


@routine
def prepare_seam(bands: Array, step: float, factors: Array, seam: Array) -> None:
    """Find one line's response to each of the four columns whose entries wrap around."""
    n = seam.shape[1]
    seam[:] = 0.0
    for j in range(4):
        for band in range(5):
            row = _end_node(j, n) + 2 - band
            if row < 0 or row >= n:
                seam[j, row % n] = -step * bands[band, row % n]
    _substitute(factors, seam, seam)
    for j in range(4):
        response = seam[j : j + 1]
        _cross_seam(seam[:j], response)
        combine(response, 1 / (1 + seam[j, _end_node(j, n)]), response, 0.0, response)


@routine
def solve(factors: Array, seams: Array, source: Array, target: Array) -> None:
    """``target = (I - step A)^-1 source``. On a bounded axis the seams have no responses."""
    _substitute(factors, source, target)
    for line in range(len(target) if seams.shape[1] else 0):
        _cross_seam(row_of(seams, line), target[line : line + 1])


@routine
def multiply(matrix: Array, source: Array, target: Array) -> None:
    """Apply a dense matrix to each line, four of its rows at a time."""
    count, n = source.shape
    for i in range(0, n, 4):
        j, k, m = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
        for line in range(count):
            p = q = r = s = splat(0.0)
            for at in range(0, n, WIDTH):
                left = n - at
                x = load(source, line * n + at, left)
                p, q = (
                    p + load(matrix, i * n + at, left) * x,
                    q + load(matrix, j * n + at, left) * x,
                )
                r, s = (
                    r + load(matrix, k * n + at, left) * x,
                    s + load(matrix, m * n + at, left) * x,
                )
            target[line, i], target[line, j] = across_lanes(p), across_lanes(q)
            target[line, k], target[line, m] = across_lanes(r), across_lanes(s)
