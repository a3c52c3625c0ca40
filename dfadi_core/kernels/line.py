"""Many steps on a grid of one axis, without returning to Python."""

from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel, routine
from dfadi_core.kernels.lanes import WIDTH, load, store
from dfadi_core.kernels.line_algebra import combine, factorise, prepare_seam, row_of
from dfadi_core.kernels.line_density import (
    KILLED,
    MASS,
    REENTERED,
    Cells,
    drain,
    limit_and_record,
    totals_of,
)
from dfadi_core.kernels.line_step import THETA, WORK, Drives, Operator, take_step

_TOGETHER = 4  # About so many matrices are factorised at once, so that their divisions overlap.


@helper
def _changes(operator: Operator, k: int) -> bool:
    """Say whether step k needs other factors than the step before."""
    moves = operator.bands.shape[1] > 1 or len(operator.discount) > 1
    return bool(k == 0 or moves or operator.lengths[k] != operator.lengths[k - 1])


@helper
def _copy_bands(operator: Operator, walls: Any, k: int, state: int, own: Array) -> None:
    """Copy the bands of one step and state to ``own``, and subtract any separate discount.

    A band of the transpose is the opposite band, shifted by its offset.
    """
    _, steps, states, n = operator.bands.shape
    for band in range(5):
        source, shift = (4 - band, (band - 2) % n) if operator.transposed else (band, 0)
        given = operator.bands[source, min(k, steps - 1), min(state, states - 1)]
        for start, to, size in ((shift, 0, n - shift), (0, n - shift, shift)):
            for i in range(0, size, WIDTH):
                store(own, band * n + to + i, size - i, load(given, start + i, size - i))
    if len(operator.discount):
        rates = row_of(row_of(operator.discount, k), state)
        for i in range(n):
            own[2, i] -= rates[i]
        for node in walls:
            own[2, node] = 0.0


@routine
def _factorise_ahead(
    operator: Operator,
    walls: Any,
    k: int,
    lines: int,
    bands: Array,
    factors: Array,
    seams: Array,
    steps: Array,
) -> None:
    """Factorise the matrices of step k, and those of later steps that change while there is room.

    A step has ``lines`` matrices: one for each state, or one for all.
    """
    used = 0
    while k < operator.lengths.size and used < steps.size:
        for state in range(lines * _changes(operator, k)):
            _copy_bands(operator, walls, k, state, bands[used])
            steps[used] = THETA * operator.lengths[k]
            used += 1
        k += 1
    factorise(bands, steps[:used], factors)
    for line in range(used if seams.shape[1] else 0):
        prepare_seam(bands[line], steps[line], factors[line : line + 1], seams[line])


@helper
def _reenter(
    cells: Cells, response: Array, killed: Array, dt: float, state: Array, row: Array
) -> None:
    """Put back what a step lost, implicitly as in ``Exchange``, by the response to a unit rate.

    ``killed`` holds the mass that was killed in the step, and that killed in the response. On entry
    the row's ``REENTERED`` is any mass that earlier steps left waiting.
    """
    staying = totals_of(cells, response)[0]
    for line in range(len(state)):
        for node in cells.walls:
            staying -= cells.widths[node] * response[line, node]
    rate = (row[REENTERED] + killed[0] + drain(cells, state, False)) / staying
    row[REENTERED], row[KILLED] = rate * dt, row[KILLED] + rate * killed[1]
    combine(state, 1.0, state, rate, response)


@kernel
def advance(
    operator: Operator,
    drives: Drives,
    cells: Cells,
    state: Array,
    record: Array,
    first: int,
    stop: int,
    spreading: bool,
    earlier: Array,
) -> bool:
    """Take the steps, each of which has a row of the record. Returns whether the start spreads.

    After each step from ``first`` to ``stop - 1``, a density is limited, drained and recorded.
    After the last of those it is also copied to ``earlier``.
    """
    count, n = state.shape
    lines = max(operator.bands.shape[2], operator.discount.shape[1])
    room = max(_TOGETHER // lines, 1) * lines
    bands, factors, steps = np.empty((room, 5, n)), np.empty((room, 2 + n, 5)), np.empty(room)
    seams, work = np.empty((room, 4 * cells.periodic, n)), np.zeros((WORK, count, n))
    factors[:, :2], at = 0.0, room  # The factors of the latest step start at this line.
    response, killed, none = np.empty((count, n)), np.zeros(2), drives.supply[:0]
    # The response to re-entry is a step from zero, whose only drive is that density as a supply.
    unit = Drives(drives.reentry, none, none, False, none, none, none, none, none, drives.force)
    varies = max(len(drives.reentry), len(operator.mixing), len(operator.coefficients)) > 1
    for k in range(operator.lengths.size):
        changes, row = _changes(operator, k), record[k]
        if (at := at + lines * changes) >= room:
            _factorise_ahead(operator, cells.walls, k, lines, bands, factors, seams, steps)
            at = 0
        matrices = bands[at : at + lines], factors[at : at + lines], seams[at : at + lines]
        for line in range(count if len(drives.held) else 0):
            for wall, node in enumerate(cells.walls):
                state[line, node] = row_of(row_of(drives.held, k), line)[wall]
        # A second round finds that response, unless the one of the step before still holds.
        for responds in range(1 + (len(drives.reentry) > 0 and (changes or varies))):
            if responds:
                response[:] = 0.0
            own, values = (unit, response) if responds else (drives, state)
            killed[responds] = take_step(operator, own, cells, k, matrices, values, work)
        row[KILLED] += killed[0]
        if len(drives.reentry):
            _reenter(cells, response, killed, operator.lengths[k], state, row)
        if drives.inflow or len(drives.reentry):
            drain(cells, state, False)
        if first <= k < stop:
            cells, spreading = limit_and_record(cells, k, state, spreading, row)
            if not np.isfinite(row[MASS]):
                break
            if k == stop - 1:
                combine(earlier, 1.0, state, 0.0, state)
    return spreading
