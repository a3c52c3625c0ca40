"""Products of operators of five or nine bands with a grid function.

Bands that would reach past a wall are zero, so with a few ghosts one loop serves periodic and
bounded axes. The grid is taken in strips of columns, whose rows stay in the first cache.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dfadi_core.arrays import Array, Calls
from dfadi_core.kernels import rows
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, load, splat, store
from dfadi_core.kernels.layout import Bands
from dfadi_core.kernels.threads import bound
from dfadi_core.kernels.tiles import new_tile

_STRIP = 256
_BLOCK = 2  # rows; a vector that was stored in parts cannot be loaded at once without a stall

_ABSENT = np.empty((0, 0, 0, 0))


@helper
def _strip(
    down: rows.Place,
    along: rows.Place,
    kronecker: bool,
    periodic: bool,
    factors: tuple[float, float, float],
    source: Array,
    target: Array,
    window: tuple[int, int, int, int],
    scratch: Array,
) -> None:
    """A window of rows and columns. The place of ``down`` counts rows, and not elements.

    For each row of a block, ``scratch`` holds what ``along`` acts on, and then what is added to it.
    """
    (top, bottom, first, last), (scale, keep, identity) = window, factors
    (bands, above), (lines, start), m, size = down, along, source.shape[1], scratch.shape[1]
    lower, upper, reach = max(first - WIDTH, 0), min(last + WIDTH, m), len(lines) // 2
    for block in range(top, bottom, _BLOCK):
        for i in range(block, min(block + _BLOCK, bottom)):
            around, operand = rows.rows_around(source, i), (i - block) * size + WIDTH - first
            to = scratch, operand + (0 if kronecker else _BLOCK * size)
            if len(bands) > 5:
                rows.down_row(bands, True, above + i, source, around, lower, upper, to)
            elif len(bands):
                rows.down_row(bands, False, above + i, source, around, lower, upper, to)
            for j in range(lower, upper if reach and not kronecker else 0, WIDTH):
                store(scratch, operand + j, WIDTH, load(source, i * m + j, upper - j))
            for side in range(2 if periodic else 0):
                j = last % m if side else (first - reach) % m
                ghosts = load(source, i * m + j, reach)
                if kronecker:
                    weights = rows.down_weights(bands, above + i, j, reach)
                    ghosts = rows.down(weights, len(bands) > 5, source, around, j, reach)
                store(scratch, operand + (last if side else first - reach), reach, ghosts)
        for i in range(block, min(block + _BLOCK, bottom)):
            at, operand = i * m, (i - block) * size + WIDTH - first
            addends = (
                (keep, target if keep else source, at),
                (identity, source, at),
                (scale, scratch, operand + _BLOCK * size),
            )
            parts = (scratch, operand), first, last, scale, addends, (target, at)
            if lines.shape[2] > 1:
                strided = lines, start + at, 1, lines.size // len(lines)
                rows.along_row(strided, reach > 2, *parts)
            elif reach > 2:  # constant strides leave registers free
                rows.along_row((lines, -9 * first, 9, WIDTH), True, *parts)
            elif reach:
                rows.along_row((lines, -5 * first, 5, WIDTH), False, *parts)
            for j in range(first, 0 if reach else last, WIDTH):
                store(target, at + j, last - j, rows.total(addends, j, last - j))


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
            for j in range(0, scratch.size, WIDTH):
                store(scratch, j, WIDTH, splat(0.0))
            for k in range(count if lines == 1 else 0):  # side by side, as one stream
                for j in range(first, last, WIDTH):
                    value = load(along, k * (along.size // count) + line + j, last - j)
                    store(copied, (j - first) * count + k * WIDTH, WIDTH, value)
            _strip(
                (down, above),
                (along if lines > 1 else copied, line),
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
) -> Callable[[], None]:
    """One pass, for the sum or the product of an operator on the last axis and one on another."""
    lines = along.slabs if along else _ABSENT
    if along and down and len(along.shape) > 2:
        lines = along.bands  # in the slabs of ``down``
    operator = down or along
    assert operator is not None
    slabs = operator.layout.grid
    return bound(
        _product,
        slabs[0] * slabs[1],
        source.size,
        down.slabs if down else _ABSENT,
        lines,
        kronecker,
        bool(along and along.periodic),
        float(scale),
        float(keep),
        float(identity),
        source.reshape(slabs),
        target.reshape(slabs, copy=False),
    )


def _is_one_pass(first: Bands, second: Bands) -> bool:
    return second.dim == first.dim + 1 == len(first.shape) - 1 <= 2


def bind_sum(
    operators: Sequence[Bands],
    source: Array,
    target: Array,
    scale: float = 1.0,
    keep: float = 0.0,
    identity: float = 0.0,
) -> Calls:
    """``target = keep target + identity source + scale (A + B + ...) source``, not in place.

    The operators are on different axes, in order.
    """
    *others, last = operators
    if not last.layout.along_rows:
        first = _multiply(last, None, False, source, target, scale, keep, identity)
    else:
        down = others.pop() if others and _is_one_pass(others[-1], last) else None
        first = _multiply(down, last, False, source, target, scale, keep, identity)
    calls: Calls = [first]
    for other in others:
        calls.append(_multiply(other, None, False, source, target, scale, 1.0, 0.0))
    return calls


def bind_product(
    first: Bands,
    second: Bands,
    source: Array,
    target: Array,
    scratch: Callable[[], Array],
    scale: float = 1.0,
    keep: float = 0.0,
    identity: float = 0.0,
) -> Calls:
    """``bind_sum`` for the Kronecker product of two. It may ask for a ``scratch`` grid array."""
    if _is_one_pass(first, second):
        return [_multiply(first, second, True, source, target, scale, keep, identity)]
    between = scratch()
    calls = bind_sum([second], source, between) + bind_sum([first], between, target, scale, keep)
    if identity:
        calls.append(lambda: np.add(target, np.multiply(identity, source, out=between), out=target))
    return calls
