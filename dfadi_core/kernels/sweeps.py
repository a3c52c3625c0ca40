"""Pentadiagonal LU factorisation and substitution, across lines.

The factors of a slab have shape ``(panels, nodes, entries, width)``. A panel is ``WIDTH`` lines, or
else all of them: with a width of one if they share a matrix, or that of the slab if rows stream.
Row i holds the two multipliers of L, the inverse pivot, and the two entries of U over the pivot:
five for a real pole, then their imaginary parts for a complex one. Ranges are of ``WIDTH`` lines,
counted through all slabs.
"""

from dfadi_core.arrays import Array, recycled
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, Lanes, broadcast, flush, load, prefetch, splat, store
from dfadi_core.kernels.layout import Bands, layout
from dfadi_core.kernels.threads import share
from dfadi_core.kernels.tiles import gather, new_tile, scatter

Complex = tuple[Lanes, Lanes]
Five = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]  # a row of the bands, or of their factors

# A substitution decays geometrically into a tail, down to subnormal numbers, which are slow.
# Adding SEED stops the decay above them, and results under FLOOR then become zero.
SEED = 1e-280
FLOOR = 1e-250
_COLUMNS = 512  # that stream together, so that three rows of them stay in cache


@helper
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@helper
def _less(c: Complex, a: Complex, b: Complex) -> Complex:
    """c - a b"""
    return c[0] - a[0] * b[0] + a[1] * b[1], c[1] - a[0] * b[1] - a[1] * b[0]


@helper
def _entry(factors: Array, index: int, column: int) -> Lanes:
    width = factors.shape[3]
    return broadcast(factors, index) if width == 1 else load(factors, index * width + column, WIDTH)


@helper
def _complex_entry(factors: Array, index: int) -> Complex:
    return _entry(factors, index, 0), _entry(factors, index + 5, 0)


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
    first = _less((row[1], zero), second, two[3])
    pivot = _less(
        _less((splat(pole.real) + row[2], splat(pole.imag)), second, two[4]), first, one[3]
    )
    norm = splat(1.0) / (pivot[0] * pivot[0] + pivot[1] * pivot[1])
    inverse = pivot[0] * norm, zero - pivot[1] * norm
    near = _times(_less((row[3], zero), first, one[4]), inverse)
    return (
        _times(second, two[2]),
        _times(first, one[2]),
        inverse,
        near,
        _times((row[4], zero), inverse),
    )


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


@helper
def _substitute_real(
    factors: Array,
    row: int,
    column: int,
    lower: bool,
    residue: float,
    limit: float,
    panel: Array,
    work: Array,
) -> None:
    nodes = panel.shape[0]
    y1 = y2 = x1 = x2 = splat(0.0)
    work = work[0] if limit and lower else panel
    for i in range(nodes if lower else 0):
        at = row + 5 * i
        for k in range(5 if factors.shape[3] > 1 else 0):
            prefetch(factors, (at + 5 * WIDTH + k) * WIDTH)
        b = load(panel, i * WIDTH, WIDTH) + splat(SEED)
        y2, y1 = y1, b - _entry(factors, at, column) * y2 - _entry(factors, at + 1, column) * y1
        store(work, i * WIDTH, WIDTH, y1)
    for i in range(nodes - 1, -1, -1):
        at = row + 5 * i
        y = load(work, i * WIDTH, WIDTH) * _entry(factors, at + 2, column) + splat(SEED)
        x2, x1 = x1, y - _entry(factors, at + 4, column) * x2 - _entry(factors, at + 3, column) * x1
        result = splat(residue) * x1
        if limit:
            result = result + splat(limit) * load(panel, i * WIDTH, WIDTH)
        store(panel, i * WIDTH, WIDTH, flush(result, FLOOR))


@helper
def _substitute_complex(
    factors: Array, row: int, residue: complex, limit: float, panel: Array, work: Array
) -> None:
    nodes = panel.shape[0]
    y1 = y2 = x1 = x2 = (splat(0.0), splat(0.0))
    for i in range(nodes):
        at = row + 10 * i
        y = (load(panel, i * WIDTH, WIDTH) + splat(SEED), splat(0.0))
        y = _less(y, _complex_entry(factors, at), y2)
        y2, y1 = y1, _less(y, _complex_entry(factors, at + 1), y1)
        store(work, 2 * i * WIDTH, WIDTH, y1[0])
        store(work, (2 * i + 1) * WIDTH, WIDTH, y1[1])
    for i in range(nodes - 1, -1, -1):
        at = row + 10 * i
        y = (load(work, 2 * i * WIDTH, WIDTH), load(work, (2 * i + 1) * WIDTH, WIDTH))
        x = _less(_times(y, _complex_entry(factors, at + 2)), _complex_entry(factors, at + 4), x2)
        x2, x1 = x1, _less(x, _complex_entry(factors, at + 3), x1)
        result = splat(limit) * load(panel, i * WIDTH, WIDTH)
        result = result + splat(residue.real) * x1[0] - splat(residue.imag) * x1[1]
        store(panel, i * WIDTH, WIDTH, flush(result, FLOOR))


@kernel
def _substitute(
    begin: int,
    end: int,
    slabs: Array,
    lower: bool,
    axis: int,
    residue: complex,
    limit: float,
    sources: Array,
    targets: Array,
) -> None:
    """``lower`` is false if L is the identity."""
    nodes, lines = sources.shape[1 + axis], sources.shape[2 - axis]
    entries, panels = slabs.shape[3], -(-lines // WIDTH)
    together = 8 if axis == 0 else 1  # down the columns, read several cache lines of each row
    tile, work = new_tile(together, nodes), new_tile(2, nodes)
    for slab in range(begin // panels, -(-end // panels)):
        factors, source, target = slabs[min(slab, len(slabs) - 1)], sources[slab], targets[slab]
        last = min(end - slab * panels, panels)
        for start in range(max(begin - slab * panels, 0), last, together):
            stop = min(start + together, last)
            count = min(stop * WIDTH, lines) - start * WIDTH
            gather(source, axis, start * WIDTH, count, tile)
            for panel in range(start, stop):
                row, column = (
                    (panel * nodes * entries, 0) if len(factors) > 1 else (0, panel * WIDTH)
                )
                own = panel - start
                if entries == 5:
                    _substitute_real(
                        factors, row, column, lower, residue.real, limit, tile[own], work
                    )
                else:
                    _substitute_complex(factors, row, residue, limit, tile[own], work)
            scatter(tile, axis, start * WIDTH, count, target)


@helper
def _eliminate(
    factors: Array,
    scale: float,
    source: Array,
    target: Array,
    i: int,
    step: int,
    first: int,
    last: int,
) -> None:
    """Row i of ``target``, from that of ``source`` and the two rows of ``target`` done before.

    The step from those is 1 in the sweep by L, and -1 in that by U.
    """
    n, m = target.shape
    at, back, near, far = i * m, step * m, 5 * i + 2 - step, 5 * i + 2 - 2 * step
    whole = first
    if factors.shape[3] == 1 and 2 <= i < n - 2:  # the usual case, with only arithmetic in its loop
        whole = first + (last - first) // WIDTH * WIDTH
        own = splat(scale) * broadcast(factors, 5 * i + 2)
        one, two = broadcast(factors, near), broadcast(factors, far)
        for j in range(at + first, at + whole, WIDTH):
            prefetch(source, j + 2 * back)
            value = load(source, j, WIDTH) if step > 0 else own * load(source, j, WIDTH)
            value = value - two * load(target, j - 2 * back, WIDTH)
            store(target, j, WIDTH, flush(value - one * load(target, j - back, WIDTH), FLOOR))
    for j in range(whole, last, WIDTH):
        value = load(source, at + j, last - j)
        if step < 0:
            value = splat(scale) * _entry(factors, 5 * i + 2, j) * value
        if 0 <= i - 2 * step < n:
            value = value - _entry(factors, far, j) * load(target, at + j - 2 * back, last - j)
        if 0 <= i - step < n:
            value = value - _entry(factors, near, j) * load(target, at + j - back, last - j)
        store(target, at + j, last - j, flush(value, FLOOR))


@kernel
def _substitute_down(
    begin: int, end: int, slabs: Array, lower: bool, scale: float, sources: Array, targets: Array
) -> None:
    """``_substitute`` for a real pole and no limit. Whole rows stream, with no tile."""
    _, n, m = sources.shape
    panels = -(-m // WIDTH)
    for slab in range(begin // panels, -(-end // panels)):
        factors, source, target = slabs[min(slab, len(slabs) - 1)], sources[slab], targets[slab]
        stop = min((end - slab * panels) * WIDTH, m)
        columns = _COLUMNS if factors.shape[3] == 1 else m
        for first in range(max(begin - slab * panels, 0) * WIDTH, stop, columns):
            last = min(first + columns, stop)
            for i in range(n if lower else 0):
                _eliminate(factors, 1.0, source, target, i, 1, first, last)
            for i in range(n - 1, -1, -1):
                _eliminate(factors, scale, target if lower else source, target, i, -1, first, last)


@kernel
def _has_lower(bands: Array) -> bool:
    for value in bands[:2].flat:  # noqa: SIM110
        if value:
            return True
    return False


class Factors:
    """The LU factors of ``pole I - step A``, without pivoting, and without entries that wrap."""

    def __init__(self, operator: Bands, pole: complex, step: float) -> None:
        bands, seen = operator.slabs, operator.layout
        self._dim, self._shape, self._layout = operator.dim, operator.shape, seen
        slabs, axis, size = seen.slabs[0], seen.along_rows, bands.size // 5
        nodes, lines = seen.slabs[1 + axis], seen.slabs[2 - axis]
        panels = -(-lines // WIDTH)
        self._lower, self._streams = _has_lower(bands), not (axis or pole.imag)
        if self._streams and lines > 1:
            # One more vector keeps the five entries of a row in different cache sets.
            self.table = recycled((slabs, 1, nodes, 5, (panels + 1) * WIDTH))
            share(_factorise_down, slabs * panels, size, bands, pole.real, step, self.table)
        else:
            entries, width = 10 if pole.imag else 5, WIDTH if lines > 1 else 1
            self.table = recycled((slabs, panels, nodes, entries, width))
            share(_factorise, slabs * panels, size, bands, axis, pole, step, self.table)

    def solve(self, source: Array, target: Array, residue: complex, limit: float) -> Array:
        """``target = limit source + Re[residue (LU)^-1 source]``; it may be in place.

        ``source`` is a grid array, or has the shape of the operator's bands.
        """
        slabs, axis = self._layout.grid, self._layout.along_rows
        if source.shape != self._shape:
            slabs = layout(source.shape, self._dim, self._shape).slabs
        count = slabs[0] * -(-slabs[2 - axis] // WIDTH)
        factors, lower = self.table, self._lower
        into, out = source.reshape(slabs), target.reshape(slabs, copy=False)
        if self._streams and not limit:
            scale = float(residue.real)
            share(_substitute_down, count, source.size, factors, lower, scale, into, out)
        else:
            residue, limit = complex(residue), float(limit)
            share(_substitute, count, source.size, factors, lower, axis, residue, limit, into, out)
        return target
