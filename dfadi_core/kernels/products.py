"""Products of pentadiagonal operators with a grid function.

Indices wrap around, and bands that would reach past a wall are zero, so one loop serves periodic
and bounded axes. The grid is taken in strips of columns, whose five rows stay in the first cache.
"""

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    load,
    neighbours,
    prefetch,
    splat,
    store,
)
from dfadi_core.kernels.tiles import new_tile

_STRIP = 256

Blend = tuple[float, float, float]  # keep, identity, scale
Rows = tuple[int, int, int, int, int]  # the offsets of rows i-2 to i+2


@helper
def _rows(source: Array, i: int) -> Rows:
    n, m = source.shape
    if 2 <= i < n - 2:
        return (i - 2) * m, (i - 1) * m, i * m, (i + 1) * m, (i + 2) * m
    return (i - 2) % n * m, (i - 1) % n * m, i * m, (i + 1) % n * m, (i + 2) % n * m


@helper
def _down(bands: Array, source: Array, rows: Rows, i: int, j: int, count: int) -> Lanes:
    """The operator of axis 0, at row i and the columns from j on."""
    _, n, m = bands.shape
    total = splat(0.0)
    for k in range(5):
        at = k * n + i
        weight = broadcast(bands, at) if m == 1 else load(bands, at * m + j, count)
        total = total + weight * load(source, rows[k] + j, count)
    return total


@helper
def _operand(
    down: Array, kronecker: bool, source: Array, rows: Rows, i: int, j: int, count: int
) -> Lanes:
    """What the operator of axis 1 acts on."""
    return _down(down, source, rows, i, j, count) if kronecker else load(source, rows[2] + j, count)


@helper
def _interleave(bands: Array, line: int, first: int, width: int, weights: Array) -> None:
    """The five bands of one line of axis 1, side by side, so that they are read as one stream."""
    _, n, m = bands.shape
    for j in range(0, width, WIDTH):
        for k in range(5):
            weight = load(bands, (k * n + line) * m + first + j, width - j)
            store(weights, 5 * j + k * WIDTH, WIDTH, weight)


@helper
def _along(weights: Array, row: Array, j: int) -> Lanes:
    """The operator of axis 1 at the nodes from j on; ``row`` starts with a vector of ghosts."""
    before, middle, after = (
        load(row, j, WIDTH),
        load(row, WIDTH + j, WIDTH),
        load(row, 2 * WIDTH + j, WIDTH),
    )
    far_left, left, right, far_right = neighbours(before, middle, after)
    at = 5 * j
    total = load(weights, at, WIDTH) * far_left + load(weights, at + WIDTH, WIDTH) * left
    total = total + load(weights, at + 2 * WIDTH, WIDTH) * middle
    total = total + load(weights, at + 3 * WIDTH, WIDTH) * right
    return total + load(weights, at + 4 * WIDTH, WIDTH) * far_right


@helper
def _write(value: Lanes, blend: Blend, source: Array, target: Array, at: int, count: int) -> None:
    keep, identity, scale = blend
    value = splat(scale) * value
    if identity != 0.0:
        value = value + splat(identity) * load(source, at, count)
    if keep != 0.0:
        value = value + splat(keep) * load(target, at, count)
    store(target, at, count, value)


@kernel
def product(
    begin: int,
    end: int,
    down: Array,
    along: Array,
    kronecker: bool,
    blend: Blend,
    source: Array,
    target: Array,
) -> None:
    """``target = keep target + identity source + scale A source`` on rows ``begin`` to ``end``.

    A is the Kronecker product of an operator on axis 0 and one on axis 1, or their sum, in which
    either may be empty. ``target`` must not be ``source``.
    """
    m = source.shape[1]
    strips = -(-m // _STRIP)
    scratch = new_tile(6, _STRIP // WIDTH + 4)
    row, weights = scratch[0], scratch[1:]
    row[:] = 0.0
    for strip in range(strips):
        first = m * strip // strips // WIDTH * WIDTH
        last = m if strip == strips - 1 else m * (strip + 1) // strips // WIDTH * WIDTH
        width, left, right = last - first, (first - 2) % m, last % m
        for i in range(begin, end):
            rows = _rows(source, i)
            if along.size:
                if i == begin or along.shape[1] > 1:
                    _interleave(along, i if along.shape[1] > 1 else 0, first, width, weights)
                store(row, WIDTH - 2, 2, _operand(down, kronecker, source, rows, i, left, 2))
                store(row, WIDTH + width, 2, _operand(down, kronecker, source, rows, i, right, 2))
                for j in range(0, width, WIDTH):
                    value = _operand(down, kronecker, source, rows, i, first + j, width - j)
                    store(row, WIDTH + j, width - j, value)
            for j in range(0, width, WIDTH):
                at = i * m + first + j
                prefetch(source, at + 3 * m)
                prefetch(target, at + m)
                value = _along(weights, row, j) if along.size else splat(0.0)
                if down.size and not kronecker:
                    value = value + _down(down, source, rows, i, first + j, width - j)
                _write(value, blend, source, target, at, width - j)
