"""Pentadiagonal LU factorisation and substitution, across lines.

The factors of a slab have shape ``(panels, nodes, entries, WIDTH)``, or ``(1, nodes, entries, 1)``
when its lines share a matrix. Row i holds the two multipliers of L, the inverse pivot, and the two
entries of U over the pivot: five for a real pole, then their imaginary parts for a complex one.
Ranges are of panels, counted through all slabs.
"""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, Lanes, broadcast, flush, load, splat, store
from dfadi_core.kernels.layout import Bands, layout
from dfadi_core.kernels.threads import share
from dfadi_core.kernels.tiles import gather, new_tile, scatter

Complex = tuple[Lanes, Lanes]

# A substitution decays geometrically into a tail, down to subnormal numbers, which are slow.
# Adding SEED stops the decay above them, and results under FLOOR then become zero.
SEED = 1e-280
FLOOR = 1e-250
_COLUMNS = 2048  # that stream together, so that three rows of them stay in cache


@helper
def _times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@helper
def _less(c: Complex, a: Complex, b: Complex) -> Complex:
    """c - a b"""
    return c[0] - a[0] * b[0] + a[1] * b[1], c[1] - a[0] * b[1] - a[1] * b[0]


@helper
def _entry(factors: Array, index: int) -> Lanes:
    if factors.shape[3] == 1:
        return broadcast(factors, index)
    return load(factors, index * WIDTH, WIDTH)


@helper
def _complex_entry(factors: Array, index: int) -> Complex:
    return _entry(factors, index), _entry(factors, index + 5)


@helper
def _put(factors: Array, index: int, value: Complex) -> None:
    width = factors.shape[3]
    store(factors, index * width, width, value[0])
    if factors.shape[2] == 10:
        store(factors, (index + 5) * width, width, value[1])


@kernel
def _factorise(
    begin: int, end: int, bands: Array, axis: int, pole: complex, step: float, slabs: Array
) -> None:
    nodes, lines = bands.shape[2 + axis], bands.shape[3 - axis]
    tile = new_tile(5, nodes)
    band = nodes * WIDTH
    zero, scale = splat(0.0), splat(-step)
    for index in range(begin, end):
        slab, panel = divmod(index, slabs.shape[1])
        factors = slabs[slab]
        for k in range(5):
            gather(bands[k, slab], axis, panel * WIDTH, min(WIDTH, lines - panel * WIDTH), tile[k:])
        # Suffixes 1 and 2: the rows one and two above.
        inverse1 = inverse2 = near1 = near2 = far1 = far2 = (zero, zero)
        for i in range(nodes):
            at = i * WIDTH
            second = (scale * load(tile, at, WIDTH), zero)
            first = _less((scale * load(tile, band + at, WIDTH), zero), second, near2)
            pivot = (splat(pole.real) + scale * load(tile, 2 * band + at, WIDTH), splat(pole.imag))
            pivot = _less(_less(pivot, second, far2), first, near1)
            norm = splat(1.0) / (pivot[0] * pivot[0] + pivot[1] * pivot[1])
            inverse = (pivot[0] * norm, zero - pivot[1] * norm)
            near = _less((scale * load(tile, 3 * band + at, WIDTH), zero), first, far1)
            near = _times(near, inverse)
            far = _times((scale * load(tile, 4 * band + at, WIDTH), zero), inverse)
            row = (panel * nodes + i) * factors.shape[2]
            _put(factors, row, _times(second, inverse2))
            _put(factors, row + 1, _times(first, inverse1))
            _put(factors, row + 2, inverse)
            _put(factors, row + 3, near)
            _put(factors, row + 4, far)
            inverse2, near2, far2 = inverse1, near1, far1
            inverse1, near1, far1 = inverse, near, far


@helper
def _substitute_real(
    factors: Array, row: int, lower: bool, residue: float, limit: float, panel: Array, work: Array
) -> None:
    nodes = panel.shape[0]
    y1 = y2 = x1 = x2 = splat(0.0)
    for i in range(nodes if lower else 0):
        at = row + 5 * i
        b = load(panel, i * WIDTH, WIDTH) + splat(SEED)
        y2, y1 = y1, b - _entry(factors, at) * y2 - _entry(factors, at + 1) * y1
        store(work, i * WIDTH, WIDTH, y1)
    for i in range(nodes - 1, -1, -1):
        at = row + 5 * i
        b = load(panel, i * WIDTH, WIDTH)
        y = (load(work, i * WIDTH, WIDTH) if lower else b) * _entry(factors, at + 2) + splat(SEED)
        x2, x1 = x1, y - _entry(factors, at + 4) * x2 - _entry(factors, at + 3) * x1
        store(panel, i * WIDTH, WIDTH, flush(splat(residue) * x1 + splat(limit) * b, FLOOR))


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
                row, own = 0 if factors.shape[3] == 1 else panel * nodes * entries, panel - start
                if entries == 5:
                    _substitute_real(factors, row, lower, residue.real, limit, tile[own], work)
                else:
                    _substitute_complex(factors, row, residue, limit, tile[own], work)
            scatter(tile, axis, start * WIDTH, count, target)


@helper
def _eliminate(
    weights: tuple[float, float, float],
    source: Array,
    target: Array,
    i: int,
    step: int,
    first: int,
    last: int,
) -> None:
    """Row i of ``target``, from that of ``source`` and the two rows of ``target`` done before."""
    n, m = target.shape
    own, near, far = splat(weights[0]), splat(weights[1]), splat(weights[2])
    has_near, has_far = 0 <= i - step < n, 0 <= i - 2 * step < n
    for j in range(first, last, WIDTH):
        value = own * load(source, i * m + j, last - j)
        if has_far:
            value = value - far * load(target, (i - 2 * step) * m + j, last - j)
        if has_near:
            value = value - near * load(target, (i - step) * m + j, last - j)
        store(target, i * m + j, last - j, flush(value, FLOOR))


@kernel
def _substitute_down(
    begin: int, end: int, slabs: Array, lower: bool, scale: float, sources: Array, targets: Array
) -> None:
    """``_substitute`` for a real matrix that all columns share. Whole rows stream, with no tile."""
    _, n, m = sources.shape
    panels = -(-m // WIDTH)
    for slab in range(begin // panels, -(-end // panels)):
        table, source, target = (
            slabs[min(slab, len(slabs) - 1), 0, :, :, 0],
            sources[slab],
            targets[slab],
        )
        stop = min((end - slab * panels) * WIDTH, m)
        for first in range(max(begin - slab * panels, 0) * WIDTH, stop, _COLUMNS):
            last = min(first + _COLUMNS, stop)
            for i in range(n if lower else 0):
                _eliminate((1.0, table[i, 1], table[i, 0]), source, target, i, 1, first, last)
            for i in range(n - 1, -1, -1):
                weights = scale * table[i, 2], table[i, 3], table[i, 4]
                _eliminate(weights, target if lower else source, target, i, -1, first, last)


class Factors:
    """The LU factors of ``pole I - step A``, without pivoting, and without entries that wrap."""

    def __init__(self, operator: Bands, pole: complex, step: float) -> None:
        bands, seen = operator.slabs, operator.layout
        self._dim, self._shape, self._layout = operator.dim, operator.shape, seen
        nodes, lines = seen.slabs[1 + seen.along_rows], seen.slabs[2 - seen.along_rows]
        panels, entries, width = (
            -(-lines // WIDTH),
            10 if pole.imag else 5,
            1 if lines == 1 else WIDTH,
        )
        self.table = np.empty((seen.slabs[0], panels, nodes, entries, width))
        count = seen.slabs[0] * panels
        share(_factorise, count, bands.size // 5, bands, seen.along_rows, pole, step, self.table)
        self._lower = bool(np.count_nonzero(bands[:2]))
        self._streams = not seen.along_rows and (entries, width) == (5, 1)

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
