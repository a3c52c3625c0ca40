"""Products of operators of five or nine bands with a grid function.

Indices wrap around, and bands that would reach past a wall are zero, so one loop serves periodic
and bounded axes. The grid is taken in strips of columns, whose rows stay in the first cache.
"""

from collections.abc import Callable, Sequence

import numpy as np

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
from dfadi_core.kernels.layout import Bands
from dfadi_core.kernels.threads import share
from dfadi_core.kernels.tiles import new_tile

_STRIP = 256

_ABSENT = np.empty((0, 0, 0, 0))

Rows = tuple[int, ...]  # the offsets of rows i-4 to i+4


@helper
def _row(source: Array, i: int) -> int:
    n, m = source.shape
    return (i if 0 <= i < n else i % n) * m


@helper
def _rows(source: Array, i: int) -> Rows:
    return (
        _row(source, i - 4),
        _row(source, i - 3),
        _row(source, i - 2),
        _row(source, i - 1),
        i * source.shape[1],
        _row(source, i + 1),
        _row(source, i + 2),
        _row(source, i + 3),
        _row(source, i + 4),
    )


@helper
def _weight(bands: Array, k: int, i: int, j: int, count: int) -> Lanes:
    _, slabs, n, m = bands.shape
    at = k * slabs * n + i
    return broadcast(bands, at) if m == 1 else load(bands, at * m + j, count)


@helper
def _down(bands: Array, source: Array, rows: Rows, i: int, j: int, count: int) -> Lanes:
    """The operator down the columns, at row i of its bands and the columns from j on."""
    total = splat(0.0)
    if len(bands) == 5:
        for k in range(5):
            total = total + _weight(bands, k, i, j, count) * load(source, rows[2 + k] + j, count)
        return total
    for k in range(9):
        total = total + _weight(bands, k, i, j, count) * load(source, rows[k] + j, count)
    return total


@helper
def _operand(
    down: Array, kronecker: bool, source: Array, rows: Rows, i: int, j: int, count: int
) -> Lanes:
    """What the operator along the rows acts on."""
    return _down(down, source, rows, i, j, count) if kronecker else load(source, rows[4] + j, count)


@helper
def _interleave(bands: Array, line: int, first: int, width: int, weights: Array) -> None:
    """The bands of one row, side by side, so that they are read as one stream."""
    count, n, m = len(bands), bands.shape[1] * bands.shape[2], bands.shape[3]
    for j in range(0, width, WIDTH):
        for k in range(9):  # a fixed length, which the compiler unrolls
            if k == 5 and count == 5:
                break
            weight = load(bands, (k * n + line) * m + first + j, width - j)
            store(weights, count * j + k * WIDTH, WIDTH, weight)


@helper
def _along(weights: Array, wide: bool, row: Array, j: int) -> Lanes:
    """The operator along a row, from node j on; ``row`` starts with a vector of ghosts."""
    before, after = load(row, j, WIDTH), load(row, 2 * WIDTH + j, WIDTH)
    shifted, total = neighbours(before, load(row, WIDTH + j, WIDTH), after), splat(0.0)
    if not wide:
        for k in range(5):
            total = total + load(weights, 5 * j + k * WIDTH, WIDTH) * shifted[2 + k]
        return total
    for k in range(9):
        total = total + load(weights, 9 * j + k * WIDTH, WIDTH) * shifted[k]
    return total


@kernel
def _product(
    begin: int,
    end: int,
    down: Array,
    along: Array,
    kronecker: bool,
    scale: float,
    keep: float,
    identity: float,
    sources: Array,
    targets: Array,
) -> None:
    """Rows ``begin`` to ``end``, counted through all slabs, of ``_multiply``."""
    _, n, m = sources.shape
    strips = -(-m // _STRIP)
    scratch = new_tile(10, _STRIP // WIDTH + 4)
    reach = len(along) // 2
    row, weights = scratch[0], scratch[1:]
    row[:] = 0.0
    for slab in range(begin // n, -(-end // n)):
        source, target, top = sources[slab], targets[slab], max(begin - slab * n, 0)
        above = slab * n if down.shape[1] > 1 else 0
        lines = along.shape[2]
        for strip in range(strips):
            first = m * strip // strips // WIDTH * WIDTH
            last = m if strip == strips - 1 else m * (strip + 1) // strips // WIDTH * WIDTH
            width, left, right = last - first, (first - reach) % m, last % m
            for i in range(top, min(end - slab * n, n)):
                rows, own = _rows(source, i), above + i
                if along.size:
                    if i == top or lines > 1:
                        line = slab * lines * (along.shape[1] > 1) + i * (lines > 1)
                        _interleave(along, line, first, width, weights)
                    value = _operand(down, kronecker, source, rows, own, left, reach)
                    store(row, WIDTH - reach, reach, value)
                    value = _operand(down, kronecker, source, rows, own, right, reach)
                    store(row, WIDTH + width, reach, value)
                    for j in range(0, width, WIDTH):
                        value = _operand(down, kronecker, source, rows, own, first + j, width - j)
                        store(row, WIDTH + j, width - j, value)
                for j in range(0, width, WIDTH):
                    at, count = i * m + first + j, width - j
                    prefetch(source, at + 3 * m)
                    prefetch(target, at + m)
                    value = _along(weights, reach > 2, row, j) if along.size else splat(0.0)
                    if down.size and not kronecker:
                        value = value + _down(down, source, rows, own, first + j, count)
                    value = splat(scale) * value
                    if identity != 0.0:
                        value = value + splat(identity) * load(source, at, count)
                    if keep != 0.0:
                        value = value + splat(keep) * load(target, at, count)
                    store(target, at, count, value)


def _multiply(
    down: Bands | None,
    along: Bands | None,
    kronecker: bool,
    source: Array,
    target: Array,
    scale: float,
    keep: float,
    identity: float,
) -> None:
    """One pass, for the sum or the product of an operator on the last axis and one on another."""
    rows = along.slabs if along else _ABSENT
    if along and down and len(along.shape) > 2:
        rows = along.bands  # in the slabs of ``down``
    operator = down or along
    assert operator is not None
    slabs = operator.layout.grid
    share(
        _product,
        slabs[0] * slabs[1],
        source.size,
        down.slabs if down else _ABSENT,
        rows,
        kronecker,
        float(scale),
        float(keep),
        float(identity),
        source.reshape(slabs),
        target.reshape(slabs, copy=False),
    )


def _is_one_pass(first: Bands, second: Bands) -> bool:
    return second.dim == first.dim + 1 and second.layout.along_rows == 1


def apply_sum(
    operators: Sequence[Bands],
    source: Array,
    target: Array,
    scale: float = 1.0,
    keep: float = 0.0,
    identity: float = 0.0,
) -> Array:
    """``target = keep target + identity source + scale (A + B + ...) source``, not in place.

    The operators are on different axes, in order.
    """
    *others, last = operators
    if not last.layout.along_rows:
        _multiply(last, None, False, source, target, scale, keep, identity)
    else:
        down = others.pop() if others and _is_one_pass(others[-1], last) else None
        _multiply(down, last, False, source, target, scale, keep, identity)
    for other in others:
        _multiply(other, None, False, source, target, scale, 1.0, 0.0)
    return target


def apply_product(
    first: Bands,
    second: Bands,
    source: Array,
    target: Array,
    scratch: Callable[[], Array],
    scale: float = 1.0,
    keep: float = 0.0,
    identity: float = 0.0,
) -> Array:
    """``apply_sum`` for the Kronecker product of two. It may ask for a ``scratch`` grid array."""
    if _is_one_pass(first, second):
        _multiply(first, second, True, source, target, scale, keep, identity)
        return target
    apply_sum([first], apply_sum([second], source, scratch()), target, scale, keep)
    if identity:
        target += np.multiply(identity, source, out=scratch())
    return target
