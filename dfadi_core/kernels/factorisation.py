"""Pentadiagonal LU factorisation, across lines.

The factors of a slab have shape ``(panels, nodes, entries, width)``. A panel is ``WIDTH`` lines, or
else all of them: with a width of one if they share a matrix, or that of the slab if rows stream.
Row i holds the two multipliers of L, the inverse pivot, and the two entries of U over the pivot:
five for a real pole, then their imaginary parts for a complex one. Ranges are of ``WIDTH`` lines,
counted through all slabs.
"""

from dfadi_core.arrays import Array, Calls, recycled
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, Lanes, load, splat, store
from dfadi_core.kernels.layout import Bands
from dfadi_core.kernels.threads import bound
from dfadi_core.kernels.tiles import gather, new_tile

Complex = tuple[Lanes, Lanes]
Five = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]  # a row of the bands, or of their factors


@helper
def times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@helper
def less(c: Complex, a: Complex, b: Complex) -> Complex:
    """c - a b"""
    return c[0] - a[0] * b[0] + a[1] * b[1], c[1] - a[0] * b[1] - a[1] * b[0]


@helper
def _put(factors: Array, index: int, column: int, entries: Five) -> None:
    width = factors.shape[3]
    for k in range(5):
        store(factors, (index + k) * width + column, width, entries[k])


@helper
def _five(values: Array, at: int, apart: int, count: int, scale: float) -> Five:
    return (
        splat(scale) * load(values, at, count),
        splat(scale) * load(values, at + apart, count),
        splat(scale) * load(values, at + 2 * apart, count),
        splat(scale) * load(values, at + 3 * apart, count),
        splat(scale) * load(values, at + 4 * apart, count),
    )


@helper
def real_row(row: Five, pole: float, one: Five, two: Five) -> Five:
    """A row of the factors, from that of the matrix and the factors one and two rows above."""
    first = row[1] - row[0] * two[3]
    inverse = splat(1.0) / (splat(pole) + row[2] - row[0] * two[4] - first * one[3])
    near = (row[3] - first * one[4]) * inverse
    return row[0] * two[2], first * one[2], inverse, near, row[4] * inverse


@helper
def _complex_row(row: Five, pole: complex, one: Five, two: Five) -> Five:
    """The same, with factors that are pairs."""
    zero = splat(0.0)
    second = row[0], zero
    first = less((row[1], zero), second, two[3])
    pivot = less((splat(pole.real) + row[2], splat(pole.imag)), second, two[4])
    pivot = less(pivot, first, one[3])
    norm = splat(1.0) / (pivot[0] * pivot[0] + pivot[1] * pivot[1])
    inverse = pivot[0] * norm, zero - pivot[1] * norm
    near = times(less((row[3], zero), first, one[4]), inverse)
    far = times((row[4], zero), inverse)
    return times(second, two[2]), times(first, one[2]), inverse, near, far


@kernel
def _factorise(
    begin: int, end: int, bands: Array, axis: int, pole: complex, step: float, slabs: Array
) -> None:
    nodes, lines = bands.shape[2 + axis], bands.shape[3 - axis]
    tile, zero = new_tile(5, nodes), splat(0.0)
    for index in range(begin, end):
        slab, panel = divmod(index, slabs.shape[1])
        factors = slabs[slab]
        for k in range(5):
            gather(bands[k, slab], axis, panel * WIDTH, min(WIDTH, lines - panel * WIDTH), tile[k:])
        one = two = zero, zero, zero, zero, zero
        for i in range(0 if pole.imag else nodes):
            row = _five(tile, i * WIDTH, nodes * WIDTH, WIDTH, -step)
            one, two = real_row(row, pole.real, one, two), one
            _put(factors, 5 * (panel * nodes + i), 0, one)
        last = before = (zero, zero), (zero, zero), (zero, zero), (zero, zero), (zero, zero)
        for i in range(nodes if pole.imag else 0):
            row = _five(tile, i * WIDTH, nodes * WIDTH, WIDTH, -step)
            last, before = _complex_row(row, pole, last, before), last
            for k in range(2):
                parts = last[0][k], last[1][k], last[2][k], last[3][k], last[4][k]
                _put(factors, 10 * (panel * nodes + i) + 5 * k, 0, parts)


@kernel
def _factorise_down(
    begin: int, end: int, bands: Array, pole: float, step: float, slabs: Array
) -> None:
    """``_factorise`` for a real pole, where whole rows stream."""
    _, count, n, m = bands.shape
    panels, width, zero = -(-m // WIDTH), slabs.shape[4], splat(0.0)
    for slab in range(begin // panels, -(-end // panels)):
        factors = slabs[slab]
        first, last = max(begin - slab * panels, 0) * WIDTH, min((end - slab * panels) * WIDTH, m)
        for i in range(n):
            for j in range(first, last, WIDTH):
                one = two = zero, zero, zero, zero, zero
                if i > 0:
                    one = _five(factors, 5 * (i - 1) * width + j, width, WIDTH, 1.0)
                if i > 1:
                    two = _five(factors, 5 * (i - 2) * width + j, width, WIDTH, 1.0)
                row = _five(bands, (slab * n + i) * m + j, count * n * m, last - j, -step)
                _put(factors, 5 * i, j, real_row(row, pole, one, two))


def bind_factorisation(operator: Bands, pole: complex, step: float) -> tuple[Array, Calls]:
    """Return a table, and the calls that fill it with the factors of ``pole I - step A``.

    They do not pivot, and leave out the entries that wrap.
    """
    bands, axis = operator.slabs, operator.layout.along_rows
    slabs, nodes, lines, size = (
        bands.shape[1],
        bands.shape[2 + axis],
        bands.shape[3 - axis],
        bands.size // 5,
    )
    panels = -(-lines // WIDTH)
    if lines > 1 and not (axis or pole.imag):
        # One more vector keeps the five entries of a row in different cache sets.
        table = recycled((slabs, 1, nodes, 5, (panels + 1) * WIDTH))
        call = bound(_factorise_down, slabs * panels, size, bands, pole.real, step, table)
    else:
        table = recycled((slabs, panels, nodes, 10 if pole.imag else 5, WIDTH if lines > 1 else 1))
        call = bound(_factorise, slabs * panels, size, bands, axis, pole, step, table)
    return table, [call]
