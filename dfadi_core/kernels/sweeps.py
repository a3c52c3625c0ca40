"""Substitution with the factors of ``factorisation``, whose ranges these kernels share."""

from dfadi_core.arrays import Array, Calls
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.factorisation import Complex, bind_factorisation, less, times
from dfadi_core.kernels.lanes import WIDTH, Lanes, broadcast, flush, load, prefetch, splat, store
from dfadi_core.kernels.layout import Bands, layout
from dfadi_core.kernels.threads import bound
from dfadi_core.kernels.tiles import gather, new_tile, scatter

# A substitution decays geometrically into a tail, down to subnormal numbers, which are slow.
# Adding SEED stops the decay above them, and results under FLOOR then become zero.
SEED = 1e-280
FLOOR = 1e-250
_COLUMNS = 1024  # So many columns are swept together, and three rows of them stay in the cache.


@helper
def _entry(factors: Array, index: int, column: int) -> Lanes:
    width = factors.shape[3]
    return broadcast(factors, index) if width == 1 else load(factors, index * width + column, WIDTH)


@helper
def _complex_entry(factors: Array, index: int) -> Complex:
    return _entry(factors, index, 0), _entry(factors, index + 5, 0)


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
        for k in range(5 if factors.shape[3] > 1 else 0):  # those for the way back too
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
        y = less(y, _complex_entry(factors, at), y2)
        y2, y1 = y1, less(y, _complex_entry(factors, at + 1), y1)
        store(work, 2 * i * WIDTH, WIDTH, y1[0])
        store(work, (2 * i + 1) * WIDTH, WIDTH, y1[1])
    for i in range(nodes - 1, -1, -1):
        at = row + 10 * i
        y = (load(work, 2 * i * WIDTH, WIDTH), load(work, (2 * i + 1) * WIDTH, WIDTH))
        x = less(times(y, _complex_entry(factors, at + 2)), _complex_entry(factors, at + 4), x2)
        x2, x1 = x1, less(x, _complex_entry(factors, at + 3), x1)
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


class Factors:
    """The LU factors of ``pole I - step A``, once the calls in ``factorisation`` are made.

    ``lower`` is false if A has nothing below its diagonal.
    """

    def __init__(self, operator: Bands, pole: complex, step: float, lower: bool) -> None:
        self._dim, self._shape, self._layout = operator.dim, operator.shape, operator.layout
        self._table, self.factorisation = bind_factorisation(operator, pole, step)
        self._lower, self._streams = lower, not (operator.layout.along_rows or pole.imag)

    def bind(self, source: Array, target: Array, residue: complex, limit: float) -> Calls:
        """``target = limit source + Re[residue (LU)^-1 source]``; it may be in place.

        ``source`` is a grid array, or has the shape of the operator's bands.
        """
        slabs, axis = self._layout.grid, self._layout.along_rows
        if source.shape != self._shape:
            slabs = layout(source.shape, self._dim, self._shape).slabs
        count = slabs[0] * -(-slabs[2 - axis] // WIDTH)
        given = count, source.size, self._table, self._lower
        into, out = source.reshape(slabs), target.reshape(slabs, copy=False)
        if self._streams and not limit:
            return [bound(_substitute_down, *given, float(residue.real), into, out)]
        return [bound(_substitute, *given, axis, complex(residue), float(limit), into, out)]
