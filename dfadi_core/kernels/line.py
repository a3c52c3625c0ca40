"""Many steps on a grid of one axis, without returning to Python.

A single line cannot fill the vector lanes, so its substitutions are scalar. ``bands`` is
``(5, steps, nodes)``, with length one if all steps share it.
"""

from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, inlined, kernel
from dfadi_core.kernels.factorisation import real_row
from dfadi_core.kernels.lanes import broadcast, fused, lane, splat
from dfadi_core.kernels.pointwise import row_integrals
from dfadi_core.kernels.positivity import Totals, positivity_rule
from dfadi_core.kernels.sweeps import FLOOR, SEED
from dfadi_core.kernels.transfers import NEGLIGIBLE, TINY, settle_above

# These are the columns of what is recorded after a step. ABSORBED and ENDS take two each, and each
# expectation takes one.
LIMITED, MASS, LOWEST, ABSORBED, ENDS, EXPECTED = 0, 1, 2, 3, 5, 7


class Cells(NamedTuple):
    """What is needed to limit, drain and observe a density on one axis."""

    widths: Array
    walls: Any  # the absorbing nodes
    absorbed: Array  # what each of them has absorbed, which the steps add to
    weights: Array  # (expectations, nodes)
    peak: float  # the mass against which a negative part is measured
    limits: bool
    pool: Array  # the limiter's scratch space


@helper
def _factorise(bands: Array, k: int, step: float, table: Array) -> None:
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
def _step(
    bands: Array, lengths: Array, k: int, theta: float, state: Array, table: Array, stage: Array
) -> None:
    """``p = R (p + (1/theta - 1) (R p - p))``, with ``R = (I - theta dt A)^-1``."""
    if k == 0 or bands.shape[1] > 1 or lengths[k] != lengths[k - 1]:
        _factorise(bands, min(k, bands.shape[1] - 1), theta * lengths[k], table)
    _solve(table, state, stage)
    reach = 1 / theta - 1
    for i in range(state.size):
        state[i] += reach * (stage[i] - state[i])
    _solve(table, state, state)


@kernel
def advance(bands: Array, lengths: Array, theta: float, state: Array) -> None:
    table, stage = np.empty((state.size, 5)), np.empty(state.size)
    for k in range(lengths.size):
        _step(bands, lengths, k, theta, state, table, stage)


@helper
def _totals_of(cells: Cells, density: Array) -> Totals:
    return row_integrals(density, cells.widths)


@helper
def _drain(cells: Cells, density: Array, leave_deficits: bool) -> bool:
    for k in range(cells.walls.size):
        node = cells.walls[k]
        if density[node] >= 0 or not leave_deficits:
            cells.absorbed[k] += cells.widths[node] * density[node]
            density[node] = 0.0
    return bool(cells.walls.size)


@kernel
def _limit(cells: Cells, density: Array, negative: float) -> None:
    n = density.size
    taken = np.zeros(n)
    if negative > NEGLIGIBLE * cells.peak:
        masses = np.empty(n)
        for i in range(n):
            masses[i] = density[i] * cells.widths[i]
        bounded, one = n < 0, min(n, 1)  # for literals, Numba would compile the limiter again
        periodic, tiny = (bounded, bounded, bounded), TINY * cells.peak
        settle_above(masses, (one, one, n), taken, periodic, tiny, cells.pool)
    for i in range(n):
        density[i] = max(density[i], 0.0) * (1.0 - taken[i])


@inlined
def _copy_of(cells: Cells, density: Array) -> Array:
    return density.copy()


_limit_and_drain = inlined(positivity_rule(_totals_of, _limit, _drain, _copy_of))


@kernel
def advance_density(
    bands: Array,
    lengths: Array,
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
    table, stage = np.empty((state.size, 5)), np.empty(state.size)
    for k in range(lengths.size):
        _step(bands, lengths, k, theta, state, table, stage)
        if not 0 <= first_row + k < len(record):
            continue
        row, totals = record[first_row + k], _totals_of(cells, state)
        if not np.isfinite(totals[0]):
            break
        shown, totals, spreading, row[LIMITED] = _limit_and_drain(cells, state, totals, spreading)
        row[MASS], _, row[LOWEST] = totals
        row[ENDS], row[ENDS + 1] = state[0], state[-1]
        for j in range(cells.walls.size):
            row[ABSORBED + j] = cells.absorbed[j]
        for j in range(len(cells.weights)):
            row[EXPECTED + j] = row_integrals(shown, cells.weights[j])[0]
    return spreading
