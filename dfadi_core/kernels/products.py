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
_BLOCK = 2

_ABSENT = np.empty((0, 0, 0, 0))

Rows = tuple[int, ...]  # the offsets of rows i-4 to i+4
Weights = tuple[Lanes, ...]  # of the offsets -4 to 4
Mix = tuple[float, float, float]  # the factors on the product, on the target and on the source


@helper
def _rows(source: Array, i: int) -> Rows:
    n, m = source.shape
    at = i * m
    if 4 <= i < n - 4:
        return (
            at - 4 * m,
            at - 3 * m,
            at - 2 * m,
            at - m,
            at,
            at + m,
            at + 2 * m,
            at + 3 * m,
            at + 4 * m,
        )
    return (
        (i - 4) % n * m,
        (i - 3) % n * m,
        (i - 2) % n * m,
        (i - 1) % n * m,
        at,
        (i + 1) % n * m,
        (i + 2) % n * m,
        (i + 3) % n * m,
        (i + 4) % n * m,
    )


@helper
def _mixed(
    value: Lanes, mix: Mix, source: Array, at: int, target: Array, to: int, count: int
) -> None:
    scale, keep, identity = mix
    value = splat(scale) * value
    if identity != 0.0:
        value = value + splat(identity) * load(source, at, count)
    if keep != 0.0:
        value = value + splat(keep) * load(target, to, count)
    store(target, to, count, value)


@helper
def _shared_weights(bands: Array, reach: int, i: int) -> Weights:
    plane = bands.shape[1] * bands.shape[2]
    at, outer = reach * plane + i, plane * (reach > 2)
    return (
        broadcast(bands, at - 4 * outer),
        broadcast(bands, at - 3 * outer),
        broadcast(bands, at - 2 * plane),
        broadcast(bands, at - plane),
        broadcast(bands, at),
        broadcast(bands, at + plane),
        broadcast(bands, at + 2 * plane),
        broadcast(bands, at + 3 * outer),
        broadcast(bands, at + 4 * outer),
    )


@helper
def _down(bands: Array, source: Array, rows: Rows, i: int, j: int, count: int) -> Lanes:
    """The operator down the columns, at row i of its bands and the columns from j on."""
    size, slabs, n, m = bands.shape
    total = splat(0.0)
    for k in range(9):  # a fixed length, which the compiler unrolls
        if size == 9 or 2 <= k < 7:
            at = (k - 4 + size // 2) * slabs * n + i
            weight = broadcast(bands, at) if m == 1 else load(bands, at * m + j, count)
            total = total + weight * load(source, rows[k] + j, count)
    return total


@helper
def _down_shared(weights: Weights, wide: bool, source: Array, rows: Rows, j: int) -> Lanes:
    """The same for a whole vector, by weights that stay in registers."""
    total = weights[4] * load(source, rows[4] + j, WIDTH)
    for k in range(9):
        if k != 4 and (wide or 2 <= k < 7):
            total = total + weights[k] * load(source, rows[k] + j, WIDTH)
    return total


@helper
def _down_row(
    bands: Array,
    i: int,
    source: Array,
    rows: Rows,
    first: int,
    last: int,
    mix: Mix,
    target: Array,
    to: int,
) -> None:
    """Columns ``first`` to ``last`` of one row. Column j goes to the offset ``to + j``."""
    ahead = rows[4] + 5 * source.shape[1]
    whole = last - (last - first) % WIDTH
    if bands.shape[3] > 1:
        for j in range(first, whole, WIDTH):
            prefetch(source, ahead + j)
            _mixed(
                _down(bands, source, rows, i, j, WIDTH),
                mix,
                source,
                rows[4] + j,
                target,
                to + j,
                WIDTH,
            )
    elif len(bands) == 5:
        weights = _shared_weights(bands, 2, i)
        for j in range(first, whole, WIDTH):
            prefetch(source, ahead + j)
            _mixed(
                _down_shared(weights, False, source, rows, j),
                mix,
                source,
                rows[4] + j,
                target,
                to + j,
                WIDTH,
            )
    else:
        weights = _shared_weights(bands, 4, i)
        for j in range(first, whole, WIDTH):
            prefetch(source, ahead + j)
            _mixed(
                _down_shared(weights, True, source, rows, j),
                mix,
                source,
                rows[4] + j,
                target,
                to + j,
                WIDTH,
            )
    if whole < last:
        value = _down(bands, source, rows, i, whole, last - whole)
        _mixed(value, mix, source, rows[4] + whole, target, to + whole, last - whole)


@helper
def _along(bands: Array, wide: bool, at: int, plane: int, count: int, shifted: Weights) -> Lanes:
    """The operator along a row, whose first band for these nodes starts at the offset ``at``."""
    first = 0 if wide else 2
    total = load(bands, at + (4 - first) * plane, count) * shifted[4]
    for k in range(9):
        if k != 4 and (wide or 2 <= k < 7):
            total = total + load(bands, at + (k - first) * plane, count) * shifted[k]
    return total


@helper
def _along_row(
    bands: Array,
    wide: bool,
    start: int,
    row: Array,
    width: int,
    mix: Mix,
    source: Array,
    target: Array,
    at: int,
) -> None:
    """``row`` holds what the operator acts on, after a vector of ghosts."""
    before, middle = load(row, 0, WIDTH), load(row, WIDTH, WIDTH)
    whole, ahead = width // WIDTH * WIDTH, _BLOCK * target.shape[1]
    plane = bands.shape[1] * bands.shape[2] * bands.shape[3]
    for j in range(0, whole, WIDTH):
        prefetch(target, at + j + ahead)
        after = load(row, 2 * WIDTH + j, WIDTH)
        value = _along(bands, wide, start + j, plane, WIDTH, neighbours(before, middle, after))
        _mixed(value, mix, source, at + j, target, at + j, WIDTH)
        before, middle = middle, after
    if whole < width:
        shifted = neighbours(before, middle, load(row, 2 * WIDTH + whole, WIDTH))
        value = _along(bands, wide, start + whole, plane, width - whole, shifted)
        _mixed(value, mix, source, at + whole, target, at + whole, width - whole)


@helper
def _strip(
    down: Array,
    above: int,
    along: Array,
    start: int,
    apart: int,
    kronecker: bool,
    periodic: bool,
    mix: Mix,
    source: Array,
    target: Array,
    top: int,
    bottom: int,
    first: int,
    last: int,
    operands: Array,
) -> None:
    m, reach, width = source.shape[1], len(along) // 2, last - first
    lower, upper = max(first - WIDTH, 0), min(last + WIDTH, m)
    rest = (mix[0], 1.0, 0.0) if down.size and not kronecker else mix
    for block in range(top, bottom, _BLOCK):
        for i in range(block, min(block + _BLOCK, bottom)):
            rows, row = _rows(source, i), operands[i - block]
            if down.size:
                parts = (
                    (lower, upper, (1.0, 0.0, 0.0), row, WIDTH - first)
                    if kronecker
                    else (first, last, mix, target, i * m)
                )
                _down_row(down, above + i, source, rows, *parts)
            for j in range(lower, upper if along.size and not kronecker else 0, WIDTH):
                store(row, WIDTH + j - first, WIDTH, load(source, i * m + j, upper - j))
            for side in range(2 if periodic else 0):
                j = last % m if side else (first - reach) % m
                ghosts = (
                    _down(down, source, rows, above + i, j, reach)
                    if kronecker
                    else load(source, i * m + j, reach)
                )
                store(row, WIDTH + width if side else WIDTH - reach, reach, ghosts)
        for i in range(block, min(block + _BLOCK, bottom) if along.size else 0):
            row, at = operands[i - block], i * m + first
            if reach > 2:
                _along_row(along, True, start + i * apart, row, width, rest, source, target, at)
            else:
                _along_row(along, False, start + i * apart, row, width, rest, source, target, at)


@kernel
def _product(
    begin: int,
    end: int,
    down: Array,
    along: Array,
    kronecker: bool,
    periodic: bool,
    scale: float,
    keep: float,
    identity: float,
    sources: Array,
    targets: Array,
) -> None:
    """Rows ``begin`` to ``end``, counted through all slabs, of ``_multiply``."""
    _, n, m = sources.shape
    count, lines = len(along), along.shape[2]
    strips = -(-m // _STRIP) if lines <= 1 and down.shape[3] <= 1 else 1
    scratch = new_tile(_BLOCK + count, m // strips // WIDTH + 5)
    operands, size = scratch[:_BLOCK], scratch[0].size
    copied = scratch[_BLOCK:].reshape(count, 1, 1, size)
    for slab in range(begin // n, -(-end // n)):
        top, bottom = max(begin - slab * n, 0), min(end - slab * n, n)
        above = slab * n if down.shape[1] > 1 else 0
        line = slab * lines * (along.shape[1] > 1)
        for strip in range(strips):
            first = m * strip // strips // WIDTH * WIDTH
            last = m if strip == strips - 1 else m * (strip + 1) // strips // WIDTH * WIDTH
            for j in range(0, operands.size, WIDTH):
                store(operands, j, WIDTH, splat(0.0))
            for k in range(count if lines == 1 else 0):  # aligned, and in separate cache sets
                for j in range(first, last, WIDTH):
                    value = load(along, k * (along.size // count) + line * m + j, last - j)
                    store(copied, k * size + j - first, WIDTH, value)
            bands, start, apart = (along, line * m + first, m) if lines > 1 else (copied, 0, 0)
            _strip(
                down,
                above,
                bands,
                start,
                apart,
                kronecker,
                periodic,
                (scale, keep, identity),
                sources[slab],
                targets[slab],
                top,
                bottom,
                first,
                last,
                operands,
            )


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
        bool(along and along.periodic),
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
