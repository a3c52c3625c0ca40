"""What an event makes of the solution."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.payoffs import smoothed_terminal
from dfadi_core.equation.reading import Reader
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.expression import AT, evaluator, nodes
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Event, Problem
from dfadi_core.spec.terms import Term


def carried_out(problem: Problem, grid: Grid, wall: tuple[int, int], distance: float) -> float:
    """Return how far past a wall events carry a process that gets the ``distance`` by itself."""
    k, side = wall
    mesh, sign = grid.meshes[k], 1 if side else -1
    end, length = mesh.points[-side], mesh.length
    if distance == np.inf:
        return distance
    for event in problem.events or ():
        for point in (node[2 + k] for node in nodes(event.value.tree) if node[0] == AT):
            far = end + sign * distance
            beyond = far + sign * length * np.geomspace(1e-4, 1e4, 800)
            x = np.append(mesh.points, far) if problem.backward else beyond
            where = grid.coordinates | {mesh.name: mesh.lift(x), "t": np.float64(event.at[0])}
            with np.errstate(all="ignore"):
                x, read = np.broadcast_arrays(np.asarray(where[mesh.name]), evaluator(point)(where))
            # Backward, the process jumps from x to the point that is read. Forward, it jumps to x.
            moved = read if problem.backward else x[sign * (read - far) <= 0]
            reached = sign * (moved[np.isfinite(moved)] - end)
            distance = float(reached.max(initial=distance))
    return distance


def after_event(
    problem: Problem, event: Event, values: Array, grid: Grid, smooth: bool
) -> tuple[Array, list[float]]:
    """The new solution on the real grid, and its range.

    ``smooth`` treats it like a payoff, so that steps and kinks cost no order wherever they fall.
    """
    reader, elsewhere = Reader(values, grid, problem.backward), AT in event.value.operations
    read = reader.anywhere if elsewhere else reader.inside
    field = problem.on_event(event, Term((read, *problem.variables[:-1])))
    new = grid.evaluate(field)
    if grid.states and elsewhere:
        _require_states(field, new, reader, grid)
    extremes = [float(new.min()), float(new.max())]
    if smooth:
        new, extremes = smoothed_terminal(field, new, grid, True, 4, problem.on_event(event, 1.0))
    return np.broadcast_to(new, grid.shape).copy(), extremes


def _require_states(field: Field, new: Array, reader: Reader, grid: Grid) -> None:
    """A state that does not exist may be read only where its value makes no difference."""
    large = 1e6 * (1 + abs(new).max())
    cause = f"reads a state other than 0 to {grid.states[0] - 1}"
    remedy = ": keep it out by where(condition, a, b)"
    for reader.missing in (-large, large):
        grid.refuse(grid.evaluate(field) != new, field.key, cause, {}, remedy)
    reader.missing = 0.0
