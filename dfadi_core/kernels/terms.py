"""Products and solves with a sum of terms on a bounded axis, of which no bands are stored.

A term is a matrix that all lines share, times the diagonal matrix of a grid array, its field. The
field acts first, unless the term is transposed. The bands and the factors of the sum would be ten
grid arrays, and to write those and read them back takes longer than to compute them again. So a
solve assembles and factorises each line as it goes, by Crout's method, and keeps only U.
"""

from collections.abc import Sequence

import numpy as np

from dfadi_core.arrays import Array, Calls
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.factorisation import Five
from dfadi_core.kernels.lanes import WIDTH, Lanes, broadcast, flush, load, neighbours, splat, store
from dfadi_core.kernels.layout import Bands
from dfadi_core.kernels.sweeps import FLOOR, SEED
from dfadi_core.kernels.threads import bound
from dfadi_core.kernels.tiles import gather, new_tile, scatter

_MOST_FIELDS = 3  # They are the drift, the variance and the discount.


@helper
def _operand(source: Array, field: Array, transposed: bool, at: int, count: int) -> Lanes:
    value = load(source, at, count)
    return value if transposed else value * load(field, at, count)


@kernel
def _add_term(
    begin: int,
    end: int,
    bands: Array,
    axis: int,
    transposed: bool,
    field: Array,
    source: Array,
    target: Array,
) -> None:
    """Do the work of ``bind_term`` on the rows ``begin`` to ``end``, counted through all slabs."""
    (_, n, m), zero = source.shape, splat(0.0)
    for row in range(begin, end):
        i, given = row % n, (source, field, transposed)
        before, middle = zero, _operand(*given, row * m, m)
        for j in range(0, m, WIDTH):
            at, count, total = row * m + j, m - j, zero
            if axis:
                after = _operand(*given, at + WIDTH, count - WIDTH)
                shifted, before, middle = neighbours(before, middle, after), middle, after
                for k in range(5):
                    total = total + load(bands, k * m + j, count) * shifted[k + 2]
            else:
                for k in range(5):
                    other = at + min(max(k - 2, -i), n - 1 - i) * m
                    total = total + broadcast(bands, k * n + i) * _operand(*given, other, count)
            if transposed:
                total = total * load(field, at, count)
            store(target, at, count, load(target, at, count) + total)


def bind_term(
    matrix: Bands, field: Array, transposed: bool, source: Array, target: Array, scale: float
) -> Calls:
    """Add ``scale`` times one term's product with ``source`` to ``target``."""
    slabs, axis = matrix.layout.grid, matrix.layout.along_rows
    arrays = field.reshape(slabs), source.reshape(slabs), target.reshape(slabs, copy=False)
    given = scale * matrix.slabs, axis, transposed
    return [bound(_add_term, slabs[0] * slabs[1], source.size, *given, *arrays)]


@helper
def _row(table: Array, i: int, reach: int, tile: Array, panel: int, apart: int) -> Five:
    """Assemble row i of the matrices of one panel of lines.

    In the tile, the right side is at ``panel``, and each field is ``apart`` panels further on.
    ``reach`` is 1 if the fields scale the columns of their matrices, and 0 if the rows.
    """
    nodes, terms, _ = table.shape
    at = 5 * terms * i
    a, b, c = broadcast(table, at), broadcast(table, at + 1), broadcast(table, at + 2)
    d, e = broadcast(table, at + 3), broadcast(table, at + 4)
    above, below = min(i, 2) * reach, min(nodes - 1 - i, 2) * reach
    for term in range(1, terms):
        at, node = at + 5, (panel + term * apart) * nodes + i
        a = a + broadcast(table, at) * load(tile, (node - above) * WIDTH, WIDTH)
        b = b + broadcast(table, at + 1) * load(tile, (node - min(above, 1)) * WIDTH, WIDTH)
        c = c + broadcast(table, at + 2) * load(tile, node * WIDTH, WIDTH)
        d = d + broadcast(table, at + 3) * load(tile, (node + min(below, 1)) * WIDTH, WIDTH)
        e = e + broadcast(table, at + 4) * load(tile, (node + below) * WIDTH, WIDTH)
    return a, b, c, d, e


@helper
def _eliminate(
    table: Array,
    reach: int,
    residue: float,
    limit: float,
    tile: Array,
    panel: int,
    apart: int,
    work: Array,
) -> None:
    """Solve one panel of lines, in place in the tile.

    For each node, ``work`` keeps the two entries of U and the result of the forward substitution.
    """
    nodes, zero = len(table), splat(0.0)
    one = two = zero, zero, zero
    for i in range(nodes):
        second, first, pivot, near, far = _row(table, i, reach, tile, panel, apart)
        first = first - second * two[0]
        inverse = splat(1.0) / (pivot - second * two[1] - first * one[0])
        side = load(tile, (panel * nodes + i) * WIDTH, WIDTH) + splat(SEED)
        side = side - second * two[2] - first * one[2]
        one, two = ((near - first * one[1]) * inverse, far * inverse, side * inverse), one
        for k in range(3):
            store(work, (3 * i + k) * WIDTH, WIDTH, one[k])
    x1 = x2 = zero
    for i in range(nodes - 1, -1, -1):
        at, to = 3 * i * WIDTH, (panel * nodes + i) * WIDTH
        x = load(work, at + 2 * WIDTH, WIDTH) - load(work, at + WIDTH, WIDTH) * x2
        x2, x1 = x1, x - load(work, at, WIDTH) * x1
        result = splat(residue) * x1 + splat(limit) * load(tile, to, WIDTH)
        store(tile, to, WIDTH, flush(result, FLOOR))


@kernel
def _solve(
    begin: int,
    end: int,
    table: Array,
    reach: int,
    axis: int,
    residue: float,
    limit: float,
    inputs: tuple[Array, ...],
    targets: Array,
) -> None:
    """Solve the panels ``begin`` to ``end``. ``inputs`` are the right side and then the fields."""
    (nodes, terms, _), lines = table.shape, targets.shape[2 - axis]
    panels, together = -(-lines // WIDTH), 1 if axis else 8
    tile, work = new_tile(terms * together, nodes), new_tile(3, nodes)
    for slab in range(begin // panels, -(-end // panels)):
        last = min(end - slab * panels, panels)
        for start in range(max(begin - slab * panels, 0), last, together):
            stop = min(start + together, last)
            count = min(stop * WIDTH, lines) - start * WIDTH
            for term in range(terms):
                gather(inputs[term][slab], axis, start * WIDTH, count, tile[term * together :])
            for panel in range(stop - start):
                _eliminate(table, reach, residue, limit, tile, panel, together, work)
            scatter(tile, axis, start * WIDTH, count, targets[slab])


class Elimination:
    """Stands in for the ``Factors`` of ``pole I - step A``, where A is ``common`` plus terms."""

    def __init__(
        self,
        common: Bands,
        terms: Sequence[tuple[Bands, Array]],
        transposed: bool,
        pole: float,
        step: float,
    ) -> None:
        matrices = [common, *(matrix for matrix, _ in terms)]
        self._table = -step * np.stack([each.bands.reshape(5, -1).T for each in matrices], axis=1)
        self._table = np.ascontiguousarray(self._table)
        self._table[:, 0, 2] += pole
        self._layout, self._reach = common.layout, int(not transposed)
        self._fields = [field for _, field in terms]
        self.factorisation: Calls = []

    def bind(self, source: Array, target: Array, residue: complex, limit: float) -> Calls:
        """Return the calls of a solve, with the arguments of ``Factors.bind``."""
        slabs, axis = self._layout.grid, self._layout.along_rows
        count = slabs[0] * -(-slabs[2 - axis] // WIDTH)
        # With a tuple of one length, the kernel is compiled once.
        arrays = [source, *self._fields] + [source] * (_MOST_FIELDS - len(self._fields))
        inputs, out = tuple(a.reshape(slabs) for a in arrays), target.reshape(slabs, copy=False)
        given = self._table, self._reach, axis, float(residue.real), float(limit)
        return [bound(_solve, count, source.size, *given, inputs, out)]
