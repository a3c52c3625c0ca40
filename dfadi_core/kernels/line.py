"""Many steps on a grid of one axis, without returning to Python.

A single line cannot fill the vector lanes, so its substitutions are scalar. The lanes of the
factors hold the matrices of successive steps instead.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import fused
from dfadi_core.kernels.pointwise import survey_row
from dfadi_core.kernels.sweeps import FLOOR, SEED
from dfadi_core.kernels.transfers import NEGLIGIBLE, TINY, settle_above

Rows = NDArray[np.intp]

# The columns of what is recorded after a step. Those of the two ends take two each.
NEGATIVE, LIMITED, MASS, LOWEST, DRAINED, ENDS, WEIGHED = 0, 1, 2, 3, 4, 6, 8


class Watch(NamedTuple):
    """What a density needs after each step."""

    widths: Array
    absorbing: tuple[bool, bool]
    weights: Array  # (expectations, nodes)
    mass: float
    limits: bool
    spread: float  # until the negative part is below this, only a copy is limited
    pool: Array  # the limiter's scratch space


@helper
def _solve(table: Array, lane: int, source: Array, target: Array) -> None:
    """By the factors in one lane of ``(nodes, 5, lanes)``; it may be in place."""
    y1 = y2 = x1 = x2 = 0.0
    for i in range(source.size):
        far = fused(-table[i, 0, lane], y2, source[i] + SEED)
        y2, y1 = y1, fused(-table[i, 1, lane], y1, far)
        target[i] = y1
    for i in range(source.size - 1, -1, -1):
        far = fused(-table[i, 4, lane], x2, fused(target[i], table[i, 2, lane], SEED))
        x2, x1 = x1, fused(-table[i, 3, lane], x1, far)
        target[i] = 0.0 if abs(x1) < FLOOR else x1


@kernel
def advance(factors: Array, rows: Rows, reach: float, state: Array) -> None:
    """``p = R (p + reach (R p - p))``, with the resolvent R of each of ``rows`` in turn."""
    stage = np.empty(state.size)
    for row in rows:
        panel, lane = divmod(row, factors.shape[3])
        _solve(factors[panel], lane, state, stage)
        for i in range(state.size):
            state[i] += reach * (stage[i] - state[i])
        _solve(factors[panel], lane, state, state)


@helper
def _drain(density: Array, watch: Watch, least: float, drained: Array) -> None:
    """Empty the absorbing ends, unless they hold less than ``least``."""
    for side in range(2):
        if watch.absorbing[side] and density[-side] >= least:
            drained[side] += watch.widths[-side] * density[-side]
            density[-side] = 0.0


@kernel
def _limit(density: Array, negative: float, watch: Watch) -> None:
    n = density.size
    taken = np.zeros(n)
    if negative > NEGLIGIBLE * watch.mass:
        masses = np.empty(n)
        for i in range(n):
            masses[i] = density[i] * watch.widths[i]
        bounded, one = n < 0, min(n, 1)  # for literals, Numba would compile the limiter again
        periodic, tiny = (bounded, bounded, bounded), TINY * watch.mass
        settle_above(masses, (one, one, n), taken, periodic, tiny, watch.pool)
    for i in range(n):
        density[i] = max(density[i], 0.0) * (1.0 - taken[i])


@kernel
def advance_density(
    factors: Array,
    rows: Rows,
    reach: float,
    state: Array,
    watch: Watch,
    spreading: bool,
    record: Array,
) -> bool:
    """``advance``, limiting, draining and filling a row of ``record`` after each step.

    Returns whether the start is still ``spreading``. A blow-up leaves a mass that is not finite.
    """
    copy = np.empty(state.size)
    for k in range(rows.size):
        advance(factors, rows[k : k + 1], reach, state)
        row, shown = record[k], state
        row[MASS], row[NEGATIVE], lowest = survey_row(state, watch.widths)
        if not np.isfinite(row[MASS]):
            return False
        spreading = spreading and watch.spread < row[NEGATIVE] < watch.mass
        if spreading:
            _drain(state, watch, 0.0, row[DRAINED:])
            for i in range(state.size):
                copy[i] = state[i]
            shown = copy
        if watch.limits and lowest < 0:
            _limit(shown, row[NEGATIVE], watch)
            row[LIMITED] = 0.0 if spreading else row[NEGATIVE]
        _drain(shown, watch, -np.inf, row[DRAINED:])
        row[MASS], _, row[LOWEST] = survey_row(shown, watch.widths)
        row[ENDS], row[ENDS + 1] = state[0], state[-1]
        for j in range(len(watch.weights)):
            row[WEIGHED + j] = survey_row(shown, watch.weights[j])[0]
    return spreading
