"""The same problem on other nodes: fewer, more, or continued past its ends."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.grid import Grid
from dfadi_core.interpolation import interpolate
from dfadi_core.reach import Reach
from dfadi_core.spec.axis import MAX_NODES, Axis
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem

Wall = tuple[int, int]  # an axis and a side

OUT_OF_REACH = 21.0  # the action that an open end is moved out by: a probability of 1e-9
_STRETCH = 6.0  # beyond an open end, gaps grow by e^(1/2) within a sixth of the axis's nodes
_FAR = 1e4  # in lengths of the axis
_FASTEST = 0.2  # growth of the logarithm of the gap, from one to the next


def resampled(axis: Axis, count: int) -> Axis:
    """The axis with another number of nodes, graded in the same way."""
    if isinstance(axis.nodes, int):
        return axis.model_copy(update={"nodes": count})
    points = axis.points()
    index = np.arange(points.size, dtype=float)
    wanted = np.linspace(0, points.size - 1, count)
    new = interpolate(points, [index], [wanted])
    if not (np.diff(new) > 0.2 * np.diff(straight := np.interp(wanted, index, points))).all():
        new = straight
    return axis.with_points(new)


def on_axes(problem: Problem, axes: Mapping[str, Axis]) -> Problem:
    """The problem with some axes replaced, and any values given at the nodes carried over."""
    changes: dict[str, Any] = {"axes": {**problem.axes, **axes}}

    def carried(key: str, field: Any) -> Any:
        if isinstance(field, tuple):
            return tuple(carried(key, entry) for entry in field)
        if not (isinstance(field, Field) and field.is_sampled):
            return field
        old, new = ([a.points() for a in each.values()] for each in (problem.axes, changes["axes"]))
        return Field(_carry(key, field({}), old, new))

    for key in ("initial", "terminal", "drift", "covariance", "discount"):
        changes[key] = carried(key, getattr(problem, key))
    if problem.jumps and problem.jumps.intensity.is_sampled:
        intensity = carried("intensity", problem.jumps.intensity)
        changes["jumps"] = problem.jumps.model_copy(update={"intensity": intensity})
    return problem.model_copy(update=changes)


def _carry(key: str, values: Array, old: list[Array], new: list[Array]) -> Array:
    """Past the old ends a start is zero, a terminal value linear, and a coefficient constant."""
    for dim, (before, after) in enumerate(zip(old, new, strict=True)):
        lines, inside = np.moveaxis(values, dim, -1), np.clip(after, before[0], before[-1])
        if key not in ("initial", "terminal"):
            result = interpolate(lines, [before], [inside], order=2)
        elif (inside != after).any():
            result = interpolate(lines, [before], [after], order=2)
            result *= (inside == after) if key == "initial" else 1
        else:
            result = _projected(lines, before, after)
        values = np.moveaxis(np.maximum(result, 0.0) if key == "initial" else result, -1, dim)
    return np.ascontiguousarray(values)


def _projected(lines: Array, before: Array, after: Array) -> Array:
    """Interpolation, plus each new node's share of what it misses: a spike keeps its mass."""
    result = interpolate(lines, [before], [after])
    missed = (lines - interpolate(result, [after], [before])) * trapezoid_weights(before)
    place = np.interp(before, after, np.arange(after.size))
    below = np.minimum(place.astype(int), after.size - 2)
    for node, share in ((below, 1 + below - place), (below + 1, place - below)):
        np.add.at(result.T, node, (missed * share / trapezoid_weights(after)[node]).T)
    return result


def trapezoid_weights(points: Array) -> Array:
    return np.convolve(np.diff(points), [0.5, 0.5])


def _continuation(gaps: Array, distance: float, exactly: bool, stretch: float) -> Array:
    """Offsets that go on from a mesh whose last gaps are ``gaps``, ever further apart."""
    if distance < 0.05 * gaps[-1]:
        return np.empty(0)
    growth, rate = math.log(gaps[-1] / gaps[-2]), min(stretch / gaps.size, 0.2)
    k = np.arange(1, 10 / rate + 200)
    own = min(growth, _FASTEST) if growth > 0 else max(growth, -_FASTEST) * 0.8**k
    more = np.minimum(k * rate**2, _FASTEST)
    offsets = np.cumsum(
        gaps[-1] * np.exp(np.cumsum(np.where(own > 0, np.hypot(own, more), own + more)))
    )
    if not exactly:
        return offsets[: max(int(np.searchsorted(offsets, distance)), 2) + 1]
    offsets = offsets[: np.argmin(abs(offsets - distance)) + 1]
    return offsets * (1 + (distance / offsets[-1] - 1) * (offsets / offsets[-1]) ** 2)


def open_walls(problem: Problem) -> list[Wall]:
    axes = enumerate(problem.axes.values())
    return [(k, side) for k, axis in axes for side in (0, 1) if axis.boundary[side] == "open"]


def extended(
    problem: Problem, walls: Iterable[Wall], horizon: float, action: float, roughly: bool = False
) -> Problem:
    """The problem with these walls moved out of reach; ``roughly`` spends fewer nodes on it."""
    grid, axes = Grid(problem), dict(problem.axes)
    for k, side in walls:
        mesh = grid.meshes[k]
        end, points = mesh.points[-side], axes[mesh.name].points()
        distance, exactly = Reach(problem, grid, k, side, end, horizon).distance(action)
        if roughly and distance > (furthest := _FAR * np.ptp(mesh.points)):
            distance, exactly = furthest, False
        if distance == math.inf:
            cause = "cannot be open: the process can go arbitrarily far there, so give it a wall"
            raise InputError(f"problem.axes.{mesh.name}.boundary[{side}]", cause)
        gaps = np.diff(mesh.points)[:: 1 if side else -1]
        offsets = _continuation(gaps, distance, exactly, _STRETCH * (1 + 2 * roughly))
        parts = (points, end + offsets) if side else (end - offsets[::-1], points)
        boundary = list(axes[mesh.name].boundary)
        boundary[side] = "reflecting"
        axes[mesh.name] = mesh.axis.with_points(np.concatenate(parts), boundary=tuple(boundary))
    if (nodes := math.prod(axis.size for axis in axes.values())) > MAX_NODES:
        cause = f"with its open ends the grid has {nodes:,} nodes, and may have {MAX_NODES:,}"
        raise InputError("problem.axes", cause)
    return on_axes(problem, axes)
