"""The value from which a backward problem starts, and that which it shows where it ends at once."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.payoffs import smoothed_terminal
from dfadi_core.equation.planning.walls import Behaviour, exit_speed
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings


def terminal_on(
    grid: Grid, problem: Problem, settings: Settings
) -> tuple[Array, Array, list[float]]:
    """Return the values that are shown, those that the steps start from, and their range.

    They are kept for other solves, so nobody may change them.
    """
    terminal, how = problem.terminal, (bool(settings.smoothing), not settings.named)
    assert terminal is not None
    key = None if terminal.formula is None else (terminal.formula, how)
    return grid.kept(key, _terminal, terminal, grid, *how)


def _terminal(
    terminal: Field, grid: Grid, smooth: bool, exact_steps: bool
) -> tuple[Array, Array, list[float]]:
    samples = grid.evaluate(terminal)
    if smooth:
        return samples, *smoothed_terminal(terminal, samples, grid, exact_steps)
    return samples, samples, [float(samples.min()), float(samples.max())]


def show_exits(equation: Equation, times: Array, snapshots: Array) -> None:
    """Where the process leaves at once through a wall with a ghost, it has the ghost's value."""
    grid = equation.grid
    for axis, mesh in enumerate(grid.meshes):
        for side in (side for side in mesh.ghost_sides if not mesh.axis.condition(side, "rate")):
            for time, values in zip(times, snapshots, strict=True):
                wall = Behaviour(equation.problem, grid.real, axis, side, time)
                leaves = grid.real.meshes[axis].from_lines(exit_speed(wall)[None]) > 0
                ghost, own = (mesh.plane(node) for node in ((-1, -2) if side else (0, 1)))
                np.copyto(values[own], values[ghost], where=grid.with_ghosts(leaves))
