"""One row of the product of a grid function with five bands, or if ``wide`` with nine.

Callers pass ``wide`` as a constant, so that the compiler unrolls the loops over the bands.
"""

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper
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

Rows = tuple[int, ...]  # the offsets of rows i-4 to i+4
Nine = tuple[Lanes, ...]  # for the offsets -4 to 4
Place = tuple[Array, int]  # an array, and the offset that column zero of a row would have in it
Strided = tuple[Array, int, int, int]  # a place, and the strides of a column and of a band
Addends = tuple[tuple[float, Array, int], ...]  # each a factor and a place


@helper
def rows_around(source: Array, i: int) -> Rows:
    n, m = source.shape
    a, b, c, d, e, f, g, h = i - 4, i - 3, i - 2, i - 1, i + 1, i + 2, i + 3, i + 4
    if a < 0 or h >= n:
        a, b, c, d, e, f, g, h = a % n, b % n, c % n, d % n, e % n, f % n, g % n, h % n
    return a * m, b * m, c * m, d * m, i * m, e * m, f * m, g * m, h * m


@helper
def _weight(bands: Array, at: int, j: int, count: int) -> Lanes:
    return broadcast(bands, at) if bands.shape[3] == 1 else load(bands, at + j, count)


@helper
def down_weights(bands: Array, i: int, j: int, count: int) -> Nine:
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
def down(weights: Nine, wide: bool, source: Array, rows: Rows, j: int, count: int) -> Lanes:
    """The operator down the columns, for those from j on."""
    above = weights[3] * load(source, rows[3] + j, count)
    below = weights[4] * load(source, rows[4] + j, count)
    for k in range(1, 5):  # two sums, so that each waits for half as many results
        if k > 1 and (wide or k < 3):
            above = above + weights[4 - k] * load(source, rows[4 - k] + j, count)
        if wide or k < 3:
            below = below + weights[4 + k] * load(source, rows[4 + k] + j, count)
    return above + below


@helper
def down_row(
    bands: Array, wide: bool, i: int, source: Array, rows: Rows, first: int, last: int, to: Place
) -> None:
    (target, at), ahead = to, rows[4] + 5 * source.shape[1]
    whole = first
    if bands.shape[3] == 1:  # the usual case, with nothing in its loop but arithmetic
        whole, weights = first + (last - first) // WIDTH * WIDTH, down_weights(bands, i, 0, 1)
        for j in range(first, whole, WIDTH):
            prefetch(source, ahead + j)
            store(target, at + j, WIDTH, down(weights, wide, source, rows, j, WIDTH))
    for j in range(whole, last, WIDTH):
        weights = down_weights(bands, i, j, last - j)
        store(target, at + j, WIDTH, down(weights, wide, source, rows, j, last - j))


@helper
def total(addends: Addends, j: int, count: int) -> Lanes:
    """An addend whose factor is zero is still loaded, so it must be finite."""
    (a, first, i), (b, second, k), (c, third, n) = addends
    value = splat(a) * load(first, i + j, count) + splat(b) * load(second, k + j, count)
    return value + splat(c) * load(third, n + j, count)


@helper
def _along(bands: Strided, wide: bool, j: int, count: int, shifted: Nine) -> Lanes:
    values, start, stretch, plane = bands
    at = start + j * stretch + (4 if wide else 2) * plane
    left = load(values, at - plane, count) * shifted[3]
    right = load(values, at, count) * shifted[4]
    for k in range(1, 5):
        if k > 1 and (wide or k < 3):
            left = left + load(values, at - k * plane, count) * shifted[4 - k]
        if wide or k < 3:
            right = right + load(values, at + k * plane, count) * shifted[4 + k]
    return left + right


@helper
def along_row(
    bands: Strided,
    wide: bool,
    operand: Place,
    first: int,
    last: int,
    scale: float,
    addends: Addends,
    to: Place,
) -> None:
    """The operator along a row, scaled, plus the addends. The operand has ghosts on either side."""
    (row, start), (target, at) = operand, to
    before, middle = load(row, start + first - WIDTH, WIDTH), load(row, start + first, WIDTH)
    whole, ahead = first + (last - first) // WIDTH * WIDTH, at + 2 * target.shape[1]
    for j in range(first, whole, WIDTH):
        prefetch(target, ahead + j)
        after = load(row, start + j + WIDTH, WIDTH)
        value = _along(bands, wide, j, WIDTH, neighbours(before, middle, after))
        store(target, at + j, WIDTH, splat(scale) * value + total(addends, j, WIDTH))
        before, middle = middle, after
    if whole < last:
        shifted = neighbours(before, middle, load(row, start + whole + WIDTH, WIDTH))
        value = _along(bands, wide, whole, last - whole, shifted)
        value = splat(scale) * value + total(addends, whole, last - whole)
        store(target, at + whole, last - whole, value)
