"""Many steps on a grid of one axis, without returning to Python.

A single line cannot fill the vector lanes, so its substitutions are scalar.
"""

from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, inlined, kernel
from dfadi_core.kernels.factorisation import real_row
from dfadi_core.kernels.lanes import WIDTH, broadcast, fused, lane, load, splat
from dfadi_core.kernels.pointwise import across_lanes, row_integrals
from dfadi_core.kernels.positivity import Totals, positivity_rule
from dfadi_core.kernels.sweeps import FLOOR, SEED
from dfadi_core.kernels.transfers import NEGLIGIBLE, TINY, settle_above

# These are the columns of what is recorded after a step. ABSORBED and ENDS take two each, and each
# expectation takes one. SIZE is the mass before any limiting or draining.
LIMITED, MASS, LOWEST, SIZE, ABSORBED, ENDS, EXPECTED = 0, 1, 2, 3, 4, 6, 8


class Terms(NamedTuple):
    """The parts of the system during some steps.

    An array with a row for each step may instead have one row for all. An absent part has none.
    """

    lengths: Array
    bands: Array  # (5, steps, nodes)
    periodic: bool
    supply: Array  # (steps, nodes): the rate at which sources add to the state
    killing: Array  # (steps, nodes): the rate of killing times the cell widths, if it is counted
    killed: Array  # receives the mass that each step kills
    jumps: Array  # (nodes, nodes): half a step of jumps is a polynomial in this matrix
    coefficients: Array  # those of that polynomial, in rising powers


class Cells(NamedTuple):
    """What is needed to limit, drain and observe a density on one axis."""

    widths: Array
    walls: Any  # the absorbing nodes
    absorbed: Array  # what each of them has absorbed, which the steps add to
    weights: Array  # (expectations, nodes)
    peak: float  # the mass against which a negative part is measured
    limits: bool
    signed: bool  # whether negative mass is real, and so counts towards the size
    periodic: bool
    pool: Array  # the limiter's scratch space


@helper
def factorise(bands: Array, k: int, step: float, table: Array) -> None:
    """``I - step A``, for the matrix of step k, into ``(nodes, 5)``."""
    _, count, n = bands.shape
    zero, scale, plane = splat(0.0), splat(-step), count * n
    one = two = zero, zero, zero, zero, zero
    for i in range(n):
        at = k * n + i
        row = (
            scale * broadcast(bands, at),
            scale * broadcast(bands, at + plane),
            scale * broadcast(bands, at + 2 * plane),
            scale * broadcast(bands, at + 3 * plane),
            scale * broadcast(bands, at + 4 * plane),
        )
        one, two = real_row(row, 1.0, one, two), one
        for entry in range(5):
            table[i, entry] = lane(one[entry], 0)


@helper
def _solve(table: Array, source: Array, target: Array) -> None:
    """It may be in place."""
    y1 = y2 = x1 = x2 = 0.0
    for i in range(source.size):
        far = fused(-table[i, 0], y2, source[i] + SEED)
        y2, y1 = y1, fused(-table[i, 1], y1, far)
        target[i] = y1
    for i in range(source.size - 1, -1, -1):
        far = fused(-table[i, 4], x2, fused(target[i], table[i, 2], SEED))
        x2, x1 = x1, fused(-table[i, 3], x1, far)
        target[i] = 0.0 if abs(x1) < FLOOR else x1


@helper
def _seam_node(j: int, n: int) -> int:
    """The j-th of the four nodes that the other end of a periodic axis reaches."""
    return j if j < 2 else n - 4 + j


@helper
def cross_seam(seam: Array, columns: int, target: Array) -> None:
    """Correct a solution for the first columns that wrap around, by Sherman and Morrison."""
    for j in range(columns):
        share = target[_seam_node(j, target.size)]
        for i in range(target.size):
            target[i] -= share * seam[j, i]


@kernel
def prepare_seam(bands: Array, k: int, step: float, table: Array, seam: Array) -> None:
    """Find the response to each of the four columns whose entries wrap around."""
    n = bands.shape[2]
    for j in range(4):
        response, node = seam[j], _seam_node(j, n)
        response[:] = 0.0
        for band in range(5):
            row = node + 2 - band
            if row < 0 or row >= n:
                response[row % n] = -step * bands[band, k, row % n]
        _solve(table, response, response)
        cross_seam(seam, j, response)
        pivot = 1 + response[node]
        for i in range(n):
            response[i] /= pivot


@kernel
def _jump(terms: Terms, state: Array, total: Array, product: Array) -> None:
    """Take half a step of jumps, by Horner's rule. The last two arrays are scratch space."""
    n, matrix, coefficients = state.size, terms.jumps, terms.coefficients
    for i in range(n):
        total[i] = coefficients[-1] * state[i]
    for power in range(coefficients.size - 2, -1, -1):
        for i in range(n):
            sums = splat(0.0)
            for j in range(0, n, WIDTH):
                sums = sums + load(matrix, i * n + j, n - j) * load(total, j, n - j)
            product[i] = across_lanes(sums) + coefficients[power] * state[i]
        total, product = product, total
    for i in range(n):
        state[i] = total[i]


@helper
def add_row(rows: Array, k: int, scale: float, target: Array) -> None:
    if len(rows):
        row = rows[min(k, len(rows) - 1)]
        for i in range(target.size):
            target[i] += scale * row[i]


@kernel
def _step(terms: Terms, k: int, theta: float, state: Array, table: Array, work: Array) -> None:
    """Take step k of Alexander's method, between two half steps of jumps.

    With ``R = (I - theta dt A)^-1`` and ``q = theta dt f`` its stage is ``y = R (p + q)``, and its
    result is ``R (p + (1/theta - 1) (y - p) + q)``.
    """
    bands, lengths, stage, seam = terms.bands, terms.lengths, work[0], work[2:]
    step, wrapping = theta * lengths[k], 4 * terms.periodic
    if k == 0 or bands.shape[1] > 1 or lengths[k] != lengths[k - 1]:
        factorise(bands, min(k, bands.shape[1] - 1), step, table)
        if terms.periodic:
            prepare_seam(bands, min(k, bands.shape[1] - 1), step, table, seam)
    if terms.jumps.size:
        _jump(terms, state, stage, work[1])
    reach = 1 / theta - 1
    add_row(terms.supply, k, step, state)
    _solve(table, state, stage)
    cross_seam(seam, wrapping, stage)
    for i in range(state.size):
        state[i] += reach * (stage[i] - state[i])
    add_row(terms.supply, k, reach * step, state)
    _solve(table, state, state)
    cross_seam(seam, wrapping, state)
    if len(terms.killing):
        rates = terms.killing[min(k, len(terms.killing) - 1)]
        early, late = row_integrals(stage, rates)[0], row_integrals(state, rates)[0]
        terms.killed[k] = step * (reach * early + late)
    if terms.jumps.size:
        _jump(terms, state, stage, work[1])


@kernel
def advance(terms: Terms, theta: float, state: Array) -> None:
    table, work = np.empty((state.size, 5)), np.empty((6, state.size))
    for k in range(terms.lengths.size):
        _step(terms, k, theta, state, table, work)


@helper
def _totals_of(cells: Cells, density: Array) -> Totals:
    return row_integrals(density, cells.widths)


@helper
def drain(cells: Cells, density: Array, leave_deficits: bool) -> bool:
    for k in range(cells.walls.size):
        node = cells.walls[k]
        if density[node] >= 0 or not leave_deficits:
            cells.absorbed[k] += cells.widths[node] * density[node]
            density[node] = 0.0
    return bool(cells.walls.size)


@kernel
def fill_deficits(
    density: Array, negative: float, widths: Array, peak: float, periodic: bool, pool: Array
) -> None:
    """Apply the limiter to one line, whose negative part is known."""
    n = density.size
    taken = np.zeros(n)
    if negative > NEGLIGIBLE * peak:
        masses = np.empty(n)
        for i in range(n):
            masses[i] = density[i] * widths[i]
        bounded, one = n < 0, min(n, 1)  # for literals, Numba would compile the limiter again
        settle_above(masses, (one, one, n), taken, (bounded, bounded, periodic), TINY * peak, pool)
    for i in range(n):
        density[i] = max(density[i], 0.0) * (1.0 - taken[i])


@inlined
def limit(cells: Cells, density: Array, negative: float) -> None:
    fill_deficits(density, negative, cells.widths, cells.peak, cells.periodic, cells.pool)


@inlined
def _copy_of(cells: Cells, density: Array) -> Array:
    return density.copy()


_limit_and_drain = inlined(positivity_rule(_totals_of, limit, drain, _copy_of))


@kernel
def advance_density(
    terms: Terms,
    theta: float,
    state: Array,
    cells: Cells,
    spreading: bool,
    record: Array,
    first_row: int,
) -> bool:
    """Take the steps of ``advance``. After each that has a row, limit, drain and record.

    Step k has the row ``first_row + k`` of ``record``, if there is one. Returns whether the start
    is still spreading.
    """
    table, work = np.empty((state.size, 5)), np.empty((6, state.size))
    for k in range(terms.lengths.size):
        _step(terms, k, theta, state, table, work)
        if not 0 <= first_row + k < len(record):
            continue
        row, totals = record[first_row + k], _totals_of(cells, state)
        if not np.isfinite(totals[0]):
            break
        row[SIZE] = totals[0] + 2 * totals[1] * cells.signed
        _, totals, spreading, row[LIMITED] = _limit_and_drain(cells, state, totals, spreading)
        row[MASS], _, row[LOWEST] = totals
        row[ENDS], row[ENDS + 1] = state[0], state[-1]
        for j in range(cells.walls.size):
            row[ABSORBED + j] = cells.absorbed[j]
        for j in range(len(cells.weights)):
            row[EXPECTED + j] = row_integrals(state, cells.weights[j])[0]
    return spreading
