"""What an event makes of the solution."""

from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.payoffs import smoothed_terminal
from dfadi_core.interpolation import at_points
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.problem import Event, Problem
from dfadi_core.spec.terms import Term


def after_event(
    problem: Problem, event: Event, values: Array, grid: Grid, smooth: bool
) -> tuple[Array, list[float]]:
    """The new solution on the real grid, and its range.

    ``smooth`` treats it like a payoff, so that steps and kinks cost no order wherever they fall.
    """
    axes, closed = [mesh.points for mesh in grid.meshes], grid.to_points(values)
    lowest, highest = values.min(), values.max()

    def old(*points: Any) -> Array:
        return np.asarray(at_points(closed, axes, points).clip(lowest, highest))

    field = problem.on_event(event, Term((old, *problem.axes)))
    new = grid.evaluate(field, field.key)
    extremes = [float(new.min()), float(new.max())]
    if smooth:
        new, extremes = smoothed_terminal(field, new, grid, True, 4, problem.on_event(event, 1.0))
    return np.broadcast_to(new, grid.shape).copy(), extremes
