"""What an event makes of the solution."""

from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.payoffs import smoothed_terminal
from dfadi_core.errors import InputError
from dfadi_core.interpolation import at_points, interpolate
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.expression import AT, evaluator, nodes
from dfadi_core.spec.points import holds
from dfadi_core.spec.problem import Event, Problem
from dfadi_core.spec.terms import Term


def carried_out(problem: Problem, grid: Grid, wall: tuple[int, int], distance: float) -> float:
    """How far past a wall the events can carry the process, if it gets this far by itself."""
    k, side = wall
    mesh, sign = grid.meshes[k], 1 if side else -1
    end, length = mesh.points[-side], mesh.points[-1] - mesh.points[0]
    for event in problem.events or () if distance < np.inf else ():
        for point in (node[2 + k] for node in nodes(event.value.tree or 0.0) if node[0] == AT):
            far = end + sign * distance
            beyond = far + sign * length * np.geomspace(1e-4, 1e4, 800)
            x = np.append(mesh.points, far) if problem.backward else beyond
            where = grid.coordinates | {mesh.name: mesh.lift(x), "t": np.float64(event.at[0])}
            with np.errstate(all="ignore"):
                x, read = np.broadcast_arrays(np.asarray(where[mesh.name]), evaluator(point)(where))
            # A value comes from the point that is read, and a density goes to the one that reads.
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
    axes, closed = [mesh.points for mesh in grid.meshes], grid.to_points(values)
    lowest, highest = values.min(), values.max()
    read: dict[tuple[int, ...], tuple[Array, Array]] = {}

    def old(*points: Any) -> Array:
        """A state, if there is one, comes after the axes."""
        known, nodes = closed, axes
        if grid.states and np.size(points[-1]) == 1 and len(axes) == 1:
            x = np.asarray(points[0])  # Each state is read at the same points, in its turn.
            if x.shape not in read or not np.array_equal(x, read[x.shape][0]):
                read[x.shape] = x.copy(), interpolate(closed, axes, [x.ravel()])
            found = read[x.shape][1][int(np.ravel(points[1])[0])].reshape(x.shape)
            return np.asarray(found.clip(lowest, highest))
        if grid.states and np.size(points[-1]) == 1:
            known, points = closed[int(np.ravel(points[-1])[0])], points[:-1]
        elif grid.states:
            nodes, points = [np.arange(float(len(closed))), *axes], (points[-1], *points[:-1])
        return np.asarray(at_points(known, nodes, points).clip(lowest, highest))

    def anywhere(*points: Any) -> Array:
        """Beyond an end a value is that on the end, and a density is zero."""
        inside, share = [], np.float64(1)
        for x, line, axis in zip(points, axes, problem.axes.values(), strict=False):
            lower, length = line[0], line[-1] - line[0]
            inside.append(
                lower + (x - lower) % length if axis.periodic else np.clip(x, lower, line[-1])
            )
            if not (problem.backward or axis.periodic):
                share = share * (abs(x - inside[-1]) <= 1e-12 * length)
        for state in points[len(axes) :]:
            inside.append(np.clip(np.rint(state), 0, len(closed) - 1))
            if problem.backward or (state != np.rint(state)).any():
                return np.where(state == inside[-1], old(*inside), missing) * share
            share = share * (state == inside[-1])
        return share * old(*inside)

    reader = anywhere if holds(event.value.tree, AT) else old
    field, missing = problem.on_event(event, Term((reader, *problem.variables[:-1]))), lowest
    new = grid.evaluate(field, field.key)
    if grid.states and reader is anywhere:
        # A state that does not exist may be read only where its value makes no difference.
        for missing in (lowest - (span := 1 + 1e3 * (highest - lowest + abs(new).max())), span):  # noqa: B007
            if (faulty := grid.evaluate(field, field.key) != new).any():
                where = grid.locate(faulty, grid.coordinates)
                cause = (
                    f"reads a state other than 0 to {len(closed) - 1} {where}: guard it by where"
                )
                raise InputError(field.key, cause)
    extremes = [float(new.min()), float(new.max())]
    if smooth:
        new, extremes = smoothed_terminal(field, new, grid, True, 4, problem.on_event(event, 1.0))
    return np.broadcast_to(new, grid.shape).copy(), extremes
