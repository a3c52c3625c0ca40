"""Many steps on a grid of one axis, without returning to Python.

A single line cannot fill the vector lanes, so its substitutions are scalar. ``bands`` is
``(5, steps, nodes)``, with length one if all steps share it.
"""

from typing import NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.factorisation import real_row
from dfadi_core.kernels.lanes import broadcast, fused, lane, splat
from dfadi_core.kernels.pointwise import survey_row
from dfadi_core.kernels.sweeps import FLOOR, SEED
from dfadi_core.kernels.transfers import NEGLIGIBLE, TINY, settle_above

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
    before: Array  # receives the density before the last step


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
    bands: Array,
    lengths: Array,
    theta: float,
    state: Array,
    watch: Watch,
    spreading: int,
    record: Array,
) -> int:
    """``advance``, limiting, draining and filling a row of ``record`` after each step.

    ``spreading`` counts down the steps in which the start may still be spreading, and is returned.
    A blow-up leaves a mass that is not finite.
    """
    table, copy = np.empty((state.size, 5)), np.empty(state.size)
    for k in range(lengths.size):
        for i in range(state.size if k == lengths.size - 1 else 0):
            watch.before[i] = state[i]
        _step(bands, lengths, k, theta, state, table, copy)
        row, shown = record[k], state
        row[MASS], row[NEGATIVE], lowest = survey_row(state, watch.widths)
        if not np.isfinite(row[MASS]):
            return 0
        spreading = max(spreading - 1, 0) if watch.spread < row[NEGATIVE] < watch.mass else 0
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
