"""Limiting, draining and recording a density on one axis, as ``(states, nodes)``."""

from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, inlined, kernel
from dfadi_core.kernels.line_algebra import row_of
from dfadi_core.kernels.pointwise import row_integrals
from dfadi_core.kernels.positivity import Totals, positivity_rule
from dfadi_core.kernels.transfers import NEGLIGIBLE, TINY, exchange

# These are the columns of the record, which has a row for each step. The first three are masses of
# that step alone. ABSORBED has a column for each of two walls, ENDS has the density at each end of
# the axis, and from EXPECTED on each expectation has a column.
SUPPLIED, KILLED, REENTERED = 0, 1, 2
LIMITED, MASS, LOWEST, PEAK, ABSORBED, ENDS, EXPECTED = 3, 4, 5, 6, 7, 9, 11


class Cells(NamedTuple):
    """The cells of an axis. Only a density needs the entries that have defaults."""

    widths: Array
    walls: Any  # the absorbing nodes
    periodic: bool
    pool: Array  # the limiter's scratch space
    absorbed: Array = np.empty(0)  # what each wall has absorbed, which the steps add to
    weights: Array = np.empty((1, 0, 0))  # (steps or 1, expectations, states times nodes)
    limits: bool = False
    signed: bool = False  # whether negative mass is real, and so counts towards the peak
    peak: float = 0.0  # the most mass so far, against which a negative part is measured


@helper
def totals_of(cells: Cells, density: Array) -> Totals:
    """Return the mass, the negative mass and the least value, over all states."""
    mass, negative, lowest = 0.0, 0.0, np.inf
    for state in range(len(density)):
        own = row_integrals(density[state], cells.widths)
        mass, negative, lowest = mass + own[0], negative + own[1], min(lowest, own[2])
    return mass, negative, lowest


@helper
def drain(cells: Cells, density: Array, leave_deficits: bool) -> float:
    """Move what the walls have collected into their accounts, and return that mass."""
    total = 0.0
    for state in range(len(density)):
        for wall, node in enumerate(cells.walls):
            if density[state, node] >= 0 or not leave_deficits:
                mass, density[state, node] = cells.widths[node] * density[state, node], 0.0
                cells.absorbed[wall] += mass
                total += mass
    return total


@helper
def _drain_any(cells: Cells, density: Array, leave_deficits: bool) -> bool:
    """Drain the walls, and say whether there are any, as ``positivity_rule`` expects."""
    drain(cells, density, leave_deficits)
    return bool(cells.walls.size)


@kernel
def fill_deficits(
    density: Array, negative: float, widths: Array, peak: float, periodic: bool, pool: Array
) -> None:
    """Apply the limiter to one line, whose negative part is known."""
    n = density.size
    if negative > NEGLIGIBLE * peak:
        no, one = n < 0, min(n, 1)  # For False and 1, Numba would compile the limiter again.
        level = density, (one, one, n), np.ones(1), widths, (no, no, periodic)
        exchange(level, TINY * peak, no, density, pool)
    for i in range(n):
        density[i] = max(density[i], 0.0)


@inlined
def _limit(cells: Cells, density: Array, negative: float) -> None:
    """Limit each state. One whose mass is negative is first added to the state with the most."""
    masses, fullest = np.empty(len(density)), 0
    for k in range(len(density)):
        masses[k] = row_integrals(density[k], cells.widths)[0]
        fullest = k if masses[k] > masses[fullest] else fullest
    for k in range(len(density)):
        for i in range(density.shape[1] if masses[k] < 0 and k != fullest else 0):
            density[fullest, i], density[k, i] = density[fullest, i] + density[k, i], 0.0
    for k in range(len(density)):
        _, own, lowest = row_integrals(density[k], cells.widths)
        if lowest < 0:
            fill_deficits(density[k], own, cells.widths, cells.peak, cells.periodic, cells.pool)


@inlined
def _copy_of(cells: Cells, density: Array) -> Array:
    return density.copy()


_limit_and_drain = inlined(positivity_rule(totals_of, _limit, _drain_any, _copy_of))


@inlined
def limit_and_record(
    cells: Cells, k: int, density: Array, spreading: bool, row: Array
) -> tuple[Cells, bool]:
    """Limit and drain a density after step k, and record it in a row.

    Returns the cells with their new peak, and whether the start still spreads.
    """
    totals = totals_of(cells, density)
    row[PEAK] = max(cells.peak, totals[0] + 2 * totals[1] * cells.signed)
    cells = Cells(*cells[:-1], row[PEAK])
    if np.isfinite(totals[0]):
        _, totals, spreading, row[LIMITED] = _limit_and_drain(cells, density, totals, spreading)
    row[MASS], _, row[LOWEST] = totals
    for state in range(len(density)):
        row[ENDS] += density[state, 0]
        row[ENDS + 1] += density[state, -1]
    for wall in range(cells.walls.size):
        row[ABSORBED + wall] = cells.absorbed[wall]
    weights = row_of(cells.weights, k)
    for column in range(len(weights)):
        row[EXPECTED + column] = row_integrals(density.ravel(), weights[column])[0]
    return cells, spreading
