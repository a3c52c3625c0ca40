"""Products of pentadiagonal operators with a grid function, one row at a time.

Indices wrap around, and bands that would reach past a wall are zero, so one loop serves periodic
and bounded axes. Each kernel writes ``target = keep target + identity source + scale A source`` on
rows ``begin`` to ``end``; ``target`` must not be ``source``.
"""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, Lanes, load, splat, store

Blend = tuple[float, float, float]  # keep, identity, scale
Rows = tuple[int, int, int, int, int]


@helper
def _neighbour_rows(source: Array, i: int) -> Rows:
    n, m = source.shape
    if 2 <= i < n - 2:
        return (i - 2) * m, (i - 1) * m, i * m, (i + 1) * m, (i + 2) * m
    return (i - 2) % n * m, (i - 1) % n * m, i * m, (i + 1) % n * m, (i + 2) % n * m


@helper
def _down(bands: Array, source: Array, rows: Rows, i: int, j: int, count: int) -> Lanes:
    """The operator of axis 0, at row i and columns from j."""
    _, n, m = bands.shape
    total = splat(0.0)
    for k in range(5):
        weight = splat(bands[k, i, 0]) if m == 1 else load(bands, (k * n + i) * m + j, count)
        total = total + weight * load(source, rows[k] + j, count)
    return total


@helper
def _along(bands: Array, padded: Array, i: int, j: int, count: int) -> Lanes:
    """The operator of axis 1, on a row with two ghost nodes at each end."""
    _, n, m = bands.shape
    line = 0 if n == 1 else i
    total = splat(0.0)
    for k in range(5):
        total = total + load(bands, (k * n + line) * m + j, count) * load(padded, j + k, WIDTH)
    return total


@helper
def _wrap(padded: Array, m: int) -> None:
    padded[0], padded[1] = padded[m], padded[m + 1]
    padded[m + 2], padded[m + 3] = padded[2], padded[3]


@helper
def _write(value: Lanes, blend: Blend, source: Array, target: Array, at: int, count: int) -> None:
    keep, identity, scale = blend
    value = splat(scale) * value + splat(identity) * load(source, at, count)
    if keep != 0.0:
        value = value + splat(keep) * load(target, at, count)
    store(target, at, count, value)


@kernel
def directional(
    begin: int, end: int, down: Array, along: Array, blend: Blend, source: Array, target: Array
) -> None:
    """A is the sum of an operator on axis 0 and one on axis 1. Either may be empty."""
    m = source.shape[1]
    padded = np.zeros(m + 4 + WIDTH)
    for i in range(begin, end):
        rows = _neighbour_rows(source, i)
        if along.size:
            for j in range(0, m, WIDTH):
                store(padded, j + 2, WIDTH, load(source, i * m + j, m - j))
            _wrap(padded, m)
        for j in range(0, m, WIDTH):
            value = splat(0.0)
            if down.size:
                value = _down(down, source, rows, i, j, m - j)
            if along.size:
                value = value + _along(along, padded, i, j, m - j)
            _write(value, blend, source, target, i * m + j, m - j)


@kernel
def kronecker(
    begin: int, end: int, down: Array, along: Array, blend: Blend, source: Array, target: Array
) -> None:
    """A is the product of an operator on axis 0 and one on axis 1."""
    m = source.shape[1]
    padded = np.zeros(m + 4 + WIDTH)
    for i in range(begin, end):
        rows = _neighbour_rows(source, i)
        for j in range(0, m, WIDTH):
            store(padded, j + 2, WIDTH, _down(down, source, rows, i, j, m - j))
        _wrap(padded, m)
        for j in range(0, m, WIDTH):
            _write(_along(along, padded, i, j, m - j), blend, source, target, i * m + j, m - j)
