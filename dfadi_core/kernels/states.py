"""Steps of a process with discrete states: the mixing of the states, and many steps on one axis.

A step solves with ``S = (I - theta dt Q)^-1`` for the switching Q before it solves along the axes.
Since ``theta dt S Q = S - I``, it never multiplies by Q, whose rates may be very large.
"""

from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels import line
from dfadi_core.kernels.compiler import helper, inlined, kernel
from dfadi_core.kernels.lanes import WIDTH, broadcast, flush, fused, load, splat, store
from dfadi_core.kernels.pointwise import row_integrals
from dfadi_core.kernels.positivity import Totals, positivity_rule
from dfadi_core.kernels.sweeps import FLOOR, SEED
from dfadi_core.kernels.threads import share
from dfadi_core.kernels.tiles import new_tile

_RUN = 4  # So many vectors of nodes are mixed together, which keeps the processor's units busy.


@kernel
def _mix(
    begin: int,
    end: int,
    matrix: Array,
    source: Array,
    first: Array,
    second: Array,
    a: float,
    b: float,
    target: Array,
) -> None:
    count, n = source.shape
    tile = new_tile(2, count * _RUN)
    operand, added = tile[0], tile[1]
    for start in range(begin * _RUN * WIDTH, end * _RUN * WIDTH, _RUN * WIDTH):
        for k in range(count):
            for part in range(_RUN):
                j = start + part * WIDTH
                term = splat(a) * load(first, k * n + j, n - j)
                if b:
                    term = term + splat(b) * load(second, k * n + j, n - j)
                store(added, (k * _RUN + part) * WIDTH, WIDTH, term)
                store(
                    operand, (k * _RUN + part) * WIDTH, WIDTH, load(source, k * n + j, n - j) + term
                )
        for k in range(count):
            p = q = r = s = splat(0.0)
            for other in range(count if matrix.shape[2] > 1 else 0):
                at, j, left = other * _RUN * WIDTH, (k * count + other) * n + start, n - start
                p = p + load(matrix, j, left) * load(operand, at, WIDTH)
                q = q + load(matrix, j + WIDTH, left - WIDTH) * load(operand, at + WIDTH, WIDTH)
                at, j, left = at + 2 * WIDTH, j + 2 * WIDTH, left - 2 * WIDTH
                r = r + load(matrix, j, left) * load(operand, at, WIDTH)
                s = s + load(matrix, j + WIDTH, left - WIDTH) * load(operand, at + WIDTH, WIDTH)
            for other in range(count if matrix.shape[2] == 1 else 0):
                weight, at = broadcast(matrix, k * count + other), other * _RUN * WIDTH
                p = p + weight * load(operand, at, WIDTH)
                q = q + weight * load(operand, at + WIDTH, WIDTH)
                r = r + weight * load(operand, at + 2 * WIDTH, WIDTH)
                s = s + weight * load(operand, at + 3 * WIDTH, WIDTH)
            for part, total in enumerate((p, q, r, s)):
                j, term = start + part * WIDTH, load(added, (k * _RUN + part) * WIDTH, WIDTH)
                store(target, k * n + j, n - j, total - term)


def mix(
    matrix: Array, source: Array, first: Array, second: Array, a: float, b: float, target: Array
) -> None:
    """``target = matrix (source + w) - w``, with ``w = a first + b second``. It may be in place.

    ``matrix`` has the shape ``(states, states, nodes)``, with all nodes or with one for all.
    """
    rows = len(matrix), source[0].size
    arrays = (array.reshape(rows) for array in (source, first, second))
    runs, out = -(-rows[1] // (_RUN * WIDTH)), target.reshape(rows, copy=False)
    share(_mix, runs, source.size, matrix, *arrays, float(a), float(b), out)


class Terms(NamedTuple):
    """The parts of the system on one axis, for steps of one length.

    An array with a row for each state may instead have one row for all. An absent part has none.
    """

    length: float
    bands: Array  # (5, states, nodes)
    periodic: bool
    mixing: Array  # S as (states, states, nodes), with one node for all if the rates do not vary
    walls: Any  # the absorbing nodes, at which the states do not mix
    supply: Array  # (states, nodes): the rate at which sources add to the state
    killing: Array  # (states, nodes): the rate of killing times the cell widths, if it is counted


@kernel
def _factors(terms: Terms, theta: float) -> tuple[Array, Array]:
    """Return the factors of ``I - theta dt A`` in each state, and the responses at the seam."""
    (_, count, n), step = terms.bands.shape, theta * terms.length
    tables, seams = np.empty((count, n, 5)), np.empty((count, 4 * terms.periodic, n))
    for k in range(count):
        line.factorise(terms.bands, k, step, tables[k])
        if terms.periodic:
            line.prepare_seam(terms.bands, k, step, tables[k], seams[k])
    return tables, seams


@kernel
def _solve(tables: Array, seams: Array, source: Array, target: Array) -> None:
    """Solve in two states at a time, so that one runs while the other waits for a result."""
    (count, n), last = source.shape, len(tables) - 1
    for j in range(0, count, 2):
        k = min(j + 1, count - 1)
        p, q, x, y = tables[min(j, last)], tables[min(k, last)], target[j], target[k]
        x1 = x2 = y1 = y2 = 0.0
        for i in range(n):
            a, b = (
                fused(-p[i, 0], x2, source[j, i] + SEED),
                fused(-q[i, 0], y2, source[k, i] + SEED),
            )
            x2, y2, x1, y1 = x1, y1, fused(-p[i, 1], x1, a), fused(-q[i, 1], y1, b)
            x[i], y[i] = x1, y1
        x1 = x2 = y1 = y2 = 0.0
        for i in range(n - 1, -1, -1):
            a = fused(-p[i, 4], x2, fused(x[i], p[i, 2], SEED))
            b = fused(-q[i, 4], y2, fused(y[i], q[i, 2], SEED))
            x2, y2, x1, y1 = x1, y1, fused(-p[i, 3], x1, a), fused(-q[i, 3], y1, b)
            x[i], y[i] = x1, y1
    for k in range(count):
        line.cross_seam(seams[min(k, last)], seams.shape[1], target[k])


@kernel
def _slope(terms: Terms, state: Array, target: Array) -> None:
    """``target = dt (A state + supply)``. Bands that reach past a wall are zero."""
    (count, n), bands = state.shape, terms.bands
    plane, dt = bands.shape[1] * n, splat(terms.length)
    for k in range(count):
        own = min(k, bands.shape[1] - 1)
        for i in range(2, n - 2, WIDTH):
            total, left = splat(0.0), n - 2 - i
            for band in range(5):
                entry = load(bands, band * plane + own * n + i, left)
                total = total + entry * load(state, k * n + i + band - 2, left)
            store(target, k * n + i, left, dt * total)
        for i in (0, 1, n - 2, n - 1):
            edge = 0.0
            for band in range(5):
                edge += bands[band, own, i] * state[k, (i + band - 2) % n]
            target[k, i] = terms.length * edge
        line.add_row(terms.supply, k, terms.length, target[k])


@kernel
def _switch(
    terms: Terms, source: Array, first: Array, second: Array, a: float, b: float, target: Array
) -> None:
    count, n = source.shape
    if terms.mixing.size:
        zero = n - n  # A literal would compile the kernel twice.
        _mix(zero, -(-n // (_RUN * WIDTH)), terms.mixing, source, first, second, a, b, target)
    for k in range(count):
        for i in range(0 if terms.mixing.size else n):
            target[k, i] = source[k, i]
        for node in terms.walls:
            target[k, node] = source[k, node]


@helper
def _killing(terms: Terms, values: Array) -> float:
    total, rates = 0.0, terms.killing
    for k in range(len(values) if len(rates) else 0):
        total += row_integrals(values[k], rates[min(k, len(rates) - 1)])[0]
    return terms.length * total


@kernel
def _step(terms: Terms, theta: float, tables: Array, seams: Array, u: Array, work: Array) -> float:
    """Take a step of MCS, and return the mass that it killed.

    The first round gives the change ``d = (I - theta dt A)^-1 g``, so ``theta dt A d = d - g``.
    """
    slope, g, d, size, weight = work[0], work[1], work[2], u.size, 0.5 - theta
    _slope(terms, u, slope)
    _switch(terms, slope, u, u, 1 / theta, 0 * theta, g)  # A literal would compile it twice.
    _solve(tables, seams, g, d)
    for at in range(0, size, WIDTH):
        moved = splat(weight / theta) * (load(d, at, size - at) - load(g, at, size - at))
        store(slope, at, size - at, load(slope, at, size - at) + moved)
    _switch(terms, slope, u, d, 1 / theta, weight / theta, g)
    _solve(tables, seams, g, g)
    killed = _killing(terms, u) + weight * _killing(terms, d) + theta * _killing(terms, g)
    for at in range(0, size, WIDTH):
        store(u, at, size - at, flush(load(u, at, size - at) + load(g, at, size - at), FLOOR))
    return killed


@kernel
def advance(terms: Terms, theta: float, state: Array, killed: Array) -> None:
    """Take a step for each entry of ``killed``, which receives the mass that it kills."""
    (tables, seams), work = _factors(terms, theta), np.empty((3, *state.shape))
    for k in range(killed.size):
        killed[k] = _step(terms, theta, tables, seams, state, work)


@helper
def _totals_of(cells: line.Cells, density: Array) -> Totals:
    mass, negative, lowest = 0.0, 0.0, np.inf
    for k in range(len(density)):
        own = row_integrals(density[k], cells.widths)
        mass, negative, lowest = mass + own[0], negative + own[1], min(lowest, own[2])
    return mass, negative, lowest


@helper
def _drain(cells: line.Cells, density: Array, leave_deficits: bool) -> bool:
    for k in range(len(density)):
        line.drain(cells, density[k], leave_deficits)
    return bool(cells.walls.size)


@kernel
def _limit(cells: line.Cells, density: Array, negative: float) -> None:
    """A state fills its own deficits. One with too little mass for that joins the fullest."""
    masses = np.empty(len(density))
    for k in range(len(density)):
        masses[k] = row_integrals(density[k], cells.widths)[0]
    fullest = masses.argmax()
    for k in range(len(density)):
        for i in range(density.shape[1] if masses[k] < 0 and k != fullest else 0):
            density[fullest, i], density[k, i] = density[fullest, i] + density[k, i], 0.0
    for k in range(len(density)):
        _, own, lowest = row_integrals(density[k], cells.widths)
        if lowest < 0:
            line.limit(cells, density[k], own)


@inlined
def _copy_of(cells: line.Cells, density: Array) -> Array:
    return density.copy()


_limit_and_drain = inlined(positivity_rule(_totals_of, _limit, _drain, _copy_of))


@kernel
def advance_density(
    terms: Terms,
    theta: float,
    state: Array,
    killed: Array,
    cells: line.Cells,
    spreading: bool,
    record: Array,
    first_row: int,
) -> bool:
    """Take the steps of ``advance``, and after each do what ``line.advance_density`` does."""
    (tables, seams), work = _factors(terms, theta), np.empty((3, *state.shape))
    for k in range(killed.size):
        killed[k] = _step(terms, theta, tables, seams, state, work)
        if not 0 <= first_row + k < len(record):
            continue
        row, totals = record[first_row + k], _totals_of(cells, state)
        if not np.isfinite(totals[0]):
            break
        row[line.SIZE] = totals[0] + 2 * totals[1] * cells.signed
        _, totals, spreading, row[line.LIMITED] = _limit_and_drain(cells, state, totals, spreading)
        row[line.MASS], _, row[line.LOWEST] = totals
        for j in range(len(state)):
            row[line.ENDS] += state[j, 0]
            row[line.ENDS + 1] += state[j, -1]
        for j in range(cells.walls.size):
            row[line.ABSORBED + j] = cells.absorbed[j]
        for j in range(len(cells.weights)):
            row[line.EXPECTED + j] = row_integrals(state.reshape(-1), cells.weights[j])[0]
    return spreading
