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
_BLOCK = 2  # rows; a vector that was stored in parts cannot be loaded at once without a stall

_ABSENT = np.empty((0, 0, 0, 0))

Rows = tuple[int, ...]  # the offsets of rows i-4 to i+4
Nine = tuple[Lanes, ...]  # for the offsets -4 to 4
Place = tuple[Array, int]  # an array, and the offset that column zero of a row would have in it
Addend = tuple[float, Array, int]  # a factor, and a place


@helper
def _rows(source: Array, i: int) -> Rows:
    n, m = source.shape
    if 4 <= i < n - 4:
        near = (i - 4) * m, (i - 3) * m, (i - 2) * m, (i - 1) * m, i * m
        return near + ((i + 1) * m, (i + 2) * m, (i + 3) * m, (i + 4) * m)  # noqa: RUF005
    near = (i - 4) % n * m, (i - 3) % n * m, (i - 2) % n * m, (i - 1) % n * m, i * m
    return near + ((i + 1) % n * m, (i + 2) % n * m, (i + 3) % n * m, (i + 4) % n * m)  # noqa: RUF005


@helper
def _plus(value: Lanes, addend: Addend, j: int, count: int) -> Lanes:
    factor, values, at = addend
    return value + splat(factor) * load(values, at + j, count)


@helper
def _down_weights(bands: Array, i: int, j: int, count: int) -> Nine:
    """Of row i and the columns from j on. With five bands, the outer four are of no use."""
    size, slabs, n, m = bands.shape
    plane = slabs * n * m
    at, outer = size // 2 * plane + i * m, plane * (size > 5)
    return (
        _weight(bands, at - 4 * outer, j, count),
        _weight(bands, at - 3 * outer, j, count),
        _weight(bands, at - 2 * plane, j, count),
        _weight(bands, at - plane, j, count),
        _weight(bands, at, j, count),
        _weight(bands, at + plane, j, count),
        _weight(bands, at + 2 * plane, j, count),
        _weight(bands, at + 3 * outer, j, count),
        _weight(bands, at + 4 * outer, j, count),
    )


@helper
def _weight(bands: Array, at: int, j: int, count: int) -> Lanes:
    return broadcast(bands, at) if bands.shape[3] == 1 else load(bands, at + j, count)


@helper
def _down(weights: Nine, wide: bool, source: Array, rows: Rows, j: int, count: int) -> Lanes:
    """The operator down the columns, for those from j on."""
    total = weights[4] * load(source, rows[4] + j, count)
    for k in range(9):  # a fixed length, which the compiler unrolls
        if k != 4 and (wide or 2 <= k < 7):
            total = total + weights[k] * load(source, rows[k] + j, count)
    return total


@helper
def _down_row(
    bands: Array, wide: bool, i: int, source: Array, rows: Rows, first: int, last: int, to: Place
) -> None:
    (target, at), ahead = to, rows[4] + 5 * source.shape[1]
    whole = first
    if bands.shape[3] == 1:  # the usual case, with nothing in its loop but arithmetic
        whole, weights = first + (last - first) // WIDTH * WIDTH, _down_weights(bands, i, 0, 1)
        for j in range(first, whole, WIDTH):
            prefetch(source, ahead + j)
            store(target, at + j, WIDTH, _down(weights, wide, source, rows, j, WIDTH))
    for j in range(whole, last, WIDTH):
        weights = _down_weights(bands, i, j, last - j)
        store(target, at + j, WIDTH, _down(weights, wide, source, rows, j, last - j))


@helper
def _along(bands: Place, wide: bool, j: int, count: int, shifted: Nine) -> Lanes:
    """The operator along a row, for the nodes from j on."""
    (values, at), first = bands, 0 if wide else 2
    plane = values.shape[1] * values.shape[2] * values.shape[3]
    total = load(values, at + j + (4 - first) * plane, count) * shifted[4]
    for k in range(9):
        if k != 4 and (wide or 2 <= k < 7):
            total = total + load(values, at + j + (k - first) * plane, count) * shifted[k]
    return total


@helper
def _along_row(
    bands: Place,
    wide: bool,
    operand: Place,
    first: int,
    last: int,
    scale: float,
    addends: tuple[Addend, Addend],
    to: Place,
) -> None:
    """The operand has ghosts on either side."""
    (row, start), (target, at) = operand, to
    before, middle = load(row, start + first - WIDTH, WIDTH), load(row, start + first, WIDTH)
    whole, ahead = first + (last - first) // WIDTH * WIDTH, at + _BLOCK * target.shape[1]
    for j in range(first, whole, WIDTH):
        prefetch(target, ahead + j)
        after = load(row, start + j + WIDTH, WIDTH)
        value = splat(scale) * _along(bands, wide, j, WIDTH, neighbours(before, middle, after))
        store(
            target, at + j, WIDTH, _plus(_plus(value, addends[0], j, WIDTH), addends[1], j, WIDTH)
        )
        before, middle = middle, after
    if whole < last:
        j, count = whole, last - whole
        shifted = neighbours(before, middle, load(row, start + j + WIDTH, WIDTH))
        value = splat(scale) * _along(bands, wide, j, count, shifted)
        store(
            target, at + j, count, _plus(_plus(value, addends[0], j, count), addends[1], j, count)
        )


@helper
def _strip(
    down: Place,
    along: Place,
    kronecker: bool,
    periodic: bool,
    factors: tuple[float, float, float],
    source: Array,
    target: Array,
    window: tuple[int, int, int, int],
    scratch: Array,
) -> None:
    """A window of rows and columns. For ``down``, the place is that of row zero among its rows."""
    (top, bottom, first, last), (scale, keep, identity) = window, factors
    m, size, reach = source.shape[1], scratch.shape[1], len(along[0]) // 2
    lower, upper = max(first - WIDTH, 0), min(last + WIDTH, m)
    wide, summed = len(down[0]) > 5, len(down[0]) > 0 and not kronecker
    for block in range(top, bottom, _BLOCK):
        count = min(_BLOCK, bottom - block)
        for k in range(count):
            i, rows = block + k, _rows(source, block + k)
            operand = k * size + WIDTH - first
            to = scratch, operand + summed * _BLOCK * size
            if wide:
                _down_row(down[0], True, down[1] + i, source, rows, lower, upper, to)
            elif len(down[0]):
                _down_row(down[0], False, down[1] + i, source, rows, lower, upper, to)
            for j in range(lower, upper if reach and not kronecker else 0, WIDTH):
                store(scratch, operand + j, WIDTH, load(source, i * m + j, upper - j))
            for side in range(2 if periodic else 0):
                j = last % m if side else (first - reach) % m
                ghosts = load(source, i * m + j, reach)
                if kronecker:
                    weights = _down_weights(down[0], down[1] + i, j, reach)
                    ghosts = _down(weights, wide, source, rows, j, reach)
                store(scratch, operand + (last if side else first - reach), reach, ghosts)
        for k in range(count):
            at, operand = (block + k) * m, k * size + WIDTH - first
            # An addend whose factor is zero is still loaded, so it must be finite.
            kept, own = (keep, target if keep else source, at), (identity, source, at)
            other = (scale, scratch, operand + _BLOCK * size) if summed else own
            bands = along[0], along[1] + at * (along[0].shape[2] > 1)
            parts = (scratch, operand), first, last, scale, (kept, other), (target, at)
            if reach > 2:
                _along_row(bands, True, *parts)
            elif reach:
                _along_row(bands, False, *parts)
            for j in range(first, 0 if reach else last, WIDTH):
                value = _plus(_plus(splat(0.0), kept, j, last - j), other, j, last - j)
                store(target, at + j, last - j, value)
            for j in range(first, last if summed and identity else 0, WIDTH):
                store(
                    target,
                    at + j,
                    last - j,
                    _plus(load(target, at + j, last - j), own, j, last - j),
                )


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
    strips = -(-m // _STRIP) if lines <= 1 and down.shape[3] <= 1 else 1  # or the bands stream
    tile = new_tile(2 * _BLOCK + count, m // strips // WIDTH + 5)
    size = tile[0].size
    scratch = tile[: 2 * _BLOCK].reshape(2 * _BLOCK, size)
    copied = tile[2 * _BLOCK :].reshape(count, 1, 1, size)
    for slab in range(begin // n, -(-end // n)):
        top, bottom = max(begin - slab * n, 0), min(end - slab * n, n)
        above, line = slab * n * (down.shape[1] > 1), slab * lines * m * (along.shape[1] > 1)
        for strip in range(strips):
            first = m * strip // strips // WIDTH * WIDTH
            last = m if strip == strips - 1 else m * (strip + 1) // strips // WIDTH * WIDTH
            for j in range(0, _BLOCK * size, WIDTH):
                store(scratch, j, WIDTH, splat(0.0))
            for k in range(count if lines == 1 else 0):  # aligned, and in separate cache sets
                for j in range(first, last, WIDTH):
                    value = load(along, k * (along.size // count) + line + j, last - j)
                    store(copied, k * size + j - first, WIDTH, value)
            _strip(
                (down, above),
                (along, line) if lines > 1 else (copied, -first),
                kronecker,
                periodic,
                (scale, keep, identity),
                sources[slab],
                targets[slab],
                (top, bottom, first, last),
                scratch,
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
