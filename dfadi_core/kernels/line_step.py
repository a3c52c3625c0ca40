"""One step on a grid of one axis, whose state is ``(states, nodes)``.

The parts of a system come as rows, which are ``(steps, states, nodes)`` unless a comment says
otherwise. One row may stand for all steps or for all states, and an absent part has none.
"""

from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import routine
from dfadi_core.kernels.line_algebra import combine, multiply, product, row_of, solve
from dfadi_core.kernels.line_density import Cells
from dfadi_core.kernels.obstacle import lift
from dfadi_core.kernels.pointwise import row_integrals
from dfadi_core.kernels.states import RUN_NODES, mix_runs

ABSENT = np.empty((0, 0, 0))
THETA = 1 - 0.5**0.5  # With this weight the step is L-stable.
_RATIO = 1 / THETA - 1  # This is (1 - theta) / theta, the ratio of the weights of the two stages.
WORK = 9  # A step needs so many arrays like the state, which start as zeros.


class Operator(NamedTuple):
    """The parts of a density's operator, during steps of these lengths."""

    lengths: Array
    bands: Array  # (5, steps, states, nodes)
    transposed: bool  # whether the steps take the transpose of the bands
    discount: Array  # the rate of any discount that is not in the bands already
    killing: Array  # the rate of killing times the cell widths, if it is counted
    mixing: Array  # (steps, states, states, nodes or 1): the resolvent S of the switching
    jumps: Array  # (nodes, nodes): half a step of jumps is a polynomial in this matrix
    coefficients: Array  # (steps, powers): those of that polynomial, in rising powers
    shares: Array  # the intensity of the jumps at each node, over its greatest value


class Drives(NamedTuple):
    """What acts on a batch of steps, besides the operator."""

    supply: Array = ABSENT  # the rate at which sources and walls add to the state
    ramp: Array = ABSENT  # how much the push through the walls grows during a step
    held: Array = ABSENT  # (steps, states, walls): the walls' values at the start of a step
    inflow: bool = False  # whether walls supply mass, so that their deficits are no fault
    reentry: Array = ABSENT  # the density, of unit mass, with which lost mass comes back
    early: Array = ABSENT  # the obstacle at the time of a step's first stage
    late: Array = ABSENT  # the obstacle at the end of a step
    below: Array = ABSENT  # the rate of moving to the node below, for the obstacle's correction
    above: Array = ABSENT  # the rate of moving to the node above
    force: Array = np.empty((0, 0))  # (states, nodes): the Lagrange multiplier of the obstacle


@routine
def _jump(operator: Operator, k: int, state: Array, scratch: Array) -> None:
    """Take half a step of jumps, by Horner's rule.

    This is uniformisation: at each node the ``shares`` of the mass jump, and the rest stays.
    """
    coefficients, transposed = row_of(operator.coefficients, k), operator.transposed
    shares = row_of(operator.shares, k) if len(operator.shares) else state[:0]
    total, arrived, moving = scratch[0], scratch[1], scratch[2]
    combine(total, coefficients[-1], state, 0.0, state)
    for power in range(coefficients.size - 2, -1, -1):
        for line in range(len(state) if shares.size and not transposed else 0):
            share = row_of(shares, line)
            for i in range(share.size):
                moving[line, i] = share[i] * total[line, i]
        multiply(operator.jumps, moving if shares.size and not transposed else total, arrived)
        for line in range(len(state) if shares.size else 0):
            share = row_of(shares, line)
            for i in range(share.size):
                arrived[line, i] *= share[i] if transposed else 1.0
                arrived[line, i] += (1 - share[i]) * total[line, i]
        combine(total if power else state, 1.0, arrived, coefficients[power], state)


@routine
def _switch(
    mixing: Array, walls: Any, side: Array, first: Array, b: float, second: Array, target: Array
) -> None:
    """``target = S (side + w) - w``, with ``w = first + b second``. On the walls it is ``side``."""
    count, n = side.shape
    zero = n - n  # A literal would compile the kernel twice.
    mix_runs(zero, -(-n // RUN_NODES), mixing, side, first, second, 1.0, b, target)
    for state in range(count):
        for node in walls:
            target[state, node] = side[state, node]


@routine
def _lift(
    drives: Drives, cells: Cells, k: int, floors: Array, step: float, gap: Array, scratch: Array
) -> None:
    """Turn a stage, given in ``gap``, into what it lacks to clear the obstacle. See ``Contact``."""
    force, widths = drives.force, cells.widths
    below, above, change = scratch[0], scratch[1], scratch[2]
    combine(below, step, row_of(drives.below, k), 0.0, gap)
    combine(above, step, row_of(drives.above, k), 0.0, gap)
    for state in range(len(gap)):
        floor = row_of(floors, state)
        for i in range(floor.size):
            gap[state, i] = floor[i] - gap[state, i] / widths[i]
        for node in cells.walls:
            gap[state, node] = 0.0
    combine(force, step, force, 0.0, force)
    lift(below, above, gap, force, change)
    for state in range(len(gap)):
        for i in range(widths.size):
            gap[state, i] = change[state, i] * widths[i]
            force[state, i] /= step
        for node in cells.walls:
            force[state, node] = 0.0


@routine
def _push(supply: Array, force: Array, widths: Array, k: int, dt: float, push: Array) -> None:
    """Find what the supply and the obstacle's force add to the state during step k."""
    push[:] = 0.0
    if len(supply):
        combine(push, dt, row_of(supply, k), 0.0, push)
    for state in range(len(force)):
        for i in range(widths.size):
            push[state, i] += dt * force[state, i] * widths[i]


@routine
def take_step(
    operator: Operator,
    drives: Drives,
    cells: Cells,
    k: int,
    matrices: tuple[Array, Array, Array],
    u: Array,
    work: Array,
) -> float:
    """Take step k of MCS between two half steps of jumps, and return the mass that it killed.

    With ``R = (I - theta dt A)^-1`` and a push f, the stage is ``y = R (u + theta f)``, and the
    result is ``R (u + f + (1 - theta) dt A y)``. That is Alexander's method, and needs no product,
    since the first solve has given ``dt A y``. Switching changes the right side of each solve.
    """
    (bands, factors, seams), dt = matrices, operator.lengths[k]
    scratch, pushed, mixed, stage, push = work[:3], work[3], work[4], work[5], work[6]
    # ``lead`` is the change that the first half step of jumps makes.
    slope, lead, step, ramps = work[7], work[8], THETA * dt, len(drives.ramp) > 0
    change, lifted = mixed, pushed  # Each takes the place of an array that is no longer needed.
    driven = len(drives.supply) > 0 or len(drives.force) > 0  # A ramp comes with a supply.
    if operator.jumps.size:
        combine(lead, 1.0, u, 0.0, u)
        _jump(operator, k, u, scratch)
        combine(lead, 1.0, u, -1.0, lead)

    side = pushed if driven else u  # This is the right side of the next solve.
    if driven:
        _push(drives.supply, drives.force, cells.widths, k, dt, push)
        combine(side, 1.0, u, THETA, push)
    if ramps:
        combine(side, 1.0, side, THETA * (THETA - 0.5), row_of(drives.ramp, k))
    if len(operator.mixing):
        product(bands, step, u, slope)
        if ramps:  # The ramp belongs to the solve along the axis, and so is not mixed.
            combine(slope, 1.0, slope, -(THETA**2), row_of(drives.ramp, k))
        _switch(row_of(operator.mixing, k), cells.walls, side, slope, 0.0, u, mixed)
        side = mixed
    solve(factors, seams, side, stage)
    combine(change, 1.0, stage, -1.0, side)  # This is theta dt A y.
    if len(drives.force):  # The jumps are half a step ahead, and later half a step behind.
        combine(lifted, 1.0, stage, 2 * THETA - 1, lead)
        _lift(drives, cells, k, row_of(drives.early, k), step, lifted, scratch)
        combine(stage, 1.0, stage, 1.0, lifted)
        product(bands, step, lifted, scratch[0])
        combine(change, 1.0, change, 1.0, scratch[0])
        _push(drives.supply, drives.force, cells.widths, k, dt, push)

    if driven:
        combine(change, 1.0, change, 1 / _RATIO, push)
    combine(u, 1.0, u, _RATIO, change)
    if len(operator.mixing):
        if ramps:
            combine(slope, 1.0, slope, THETA**2 - THETA, row_of(drives.ramp, k))
        _switch(row_of(operator.mixing, k), cells.walls, u, slope, _RATIO, stage, mixed)
    solve(factors, seams, mixed if len(operator.mixing) else u, u)
    if len(drives.force):
        combine(lifted, 1.0, u, 1.0, lead)
        _lift(drives, cells, k, row_of(drives.late, k), step, lifted, scratch)
        combine(u, 1.0, u, 1.0, lifted)

    killed = 0.0
    if len(operator.killing):
        combine(stage, 1 - THETA, stage, THETA, u)
        for state in range(len(u)):
            killed += row_integrals(stage[state], row_of(row_of(operator.killing, k), state))[0]
    if operator.jumps.size:
        _jump(operator, k, u, scratch)
    return dt * killed
