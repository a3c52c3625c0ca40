"""Continuing an axis past its end, with ever wider gaps, for as far as the process matters."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.grid import Grid
from dfadi_core.reach import Reach
from dfadi_core.remesh import on_axes
from dfadi_core.spec.axis import MAX_NODES
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem

Wall = tuple[int, int]  # an axis and a side

OUT_OF_REACH = 21.0  # the action that an open end is moved out by: a probability of 1e-9
_STRETCH = 6.0  # gaps grow by e^(1/2) within a sixth of the axis's number of nodes
_FASTEST = 0.2  # growth of the logarithm of the gap, from one to the next
_FAR = 1e4  # in lengths of the axis


def open_walls(problem: Problem) -> list[Wall]:
    axes = enumerate(problem.axes.values())
    return [(k, side) for k, axis in axes for side in (0, 1) if axis.boundary[side] == "open"]


def _offsets(gaps: Array, distance: float, reach: Reach, stretch: float) -> Array | None:
    """Nodes that go on smoothly from a mesh that ends in ``gaps``; None if it takes too many."""
    first, rate = float(gaps[-1]), min(stretch / gaps.size, _FASTEST)
    own, fastest = math.log(first / gaps[-2]), min(_FASTEST, 8 * rate)
    # Where the data grow exponentially, the gaps must stay short enough to follow them.
    places = np.geomspace(first, distance + 2 * first, 65)
    with np.errstate(all="ignore"):
        steepness = np.nan_to_num(np.gradient(reach.gain(np.append(0, places))[1:], places))
    offsets, planned = [0.0], first
    while offsets[-1] < distance or len(offsets) < 4:
        if (k := len(offsets)) > 2000 + 20 * gaps.size:
            return None
        more = min(k * rate**2, fastest)
        growth = math.hypot(min(own, _FASTEST), more) if own > 0 else own * 0.8**k + more
        planned = min(planned * math.exp(max(growth, -_FASTEST)), 1e100)
        limit = max(float(np.interp(offsets[-1], places, steepness)), 0.0) / min(5 * rate, 0.5)
        wider = max(planned - first, 0.0)
        offsets.append(offsets[-1] + min(planned, first) + wider / math.hypot(1, wider * limit))
    return np.array(offsets[1:])


def _landing_on(offsets: Array, distance: float) -> Array:
    """The offsets up to about ``distance``, bent so that the last is exactly that."""
    if distance < 0.05 * offsets[0]:
        return offsets[:0]
    offsets = offsets[: np.argmin(abs(offsets - distance)) + 1]
    return offsets * (1 + (distance / offsets[-1] - 1) * (offsets / offsets[-1]) ** 2)


def extended(
    problem: Problem,
    walls: Iterable[Wall],
    horizon: float,
    action: float = OUT_OF_REACH,
    weights: Sequence[Field] = (),
    roughly: bool = False,
) -> Problem:
    """The problem with these walls moved out of reach; ``roughly`` spends fewer nodes on it."""
    grid, axes = Grid(problem), dict(problem.axes)
    for k, side in walls:
        mesh = grid.meshes[k]
        end, points = mesh.points[-side], axes[mesh.name].points()
        reach = Reach(problem, grid, k, side, end, horizon, weights)
        distance, is_limit = reach.distance(action)
        if roughly and distance > (furthest := _FAR * np.ptp(mesh.points)):
            distance, is_limit = furthest, False
        gaps, stretch = np.diff(mesh.points)[:: 1 if side else -1], _STRETCH * (1 + 2 * roughly)
        offsets = _offsets(gaps, distance, reach, stretch) if distance < math.inf else None
        if offsets is None:
            cause = "the process gets arbitrarily far there, or the data grow too fast"
            raise InputError(
                f"problem.axes.{mesh.name}.boundary[{side}]", f"cannot be open: {cause}"
            )
        offsets = _landing_on(offsets, distance) if is_limit else offsets
        parts = (points, end + offsets) if side else (end - offsets[::-1], points)
        boundary = list(axes[mesh.name].boundary)
        boundary[side] = "reflecting"
        axes[mesh.name] = mesh.axis.with_points(np.concatenate(parts), boundary=tuple(boundary))
    if (nodes := math.prod(axis.size for axis in axes.values())) > MAX_NODES:
        cause = f"with its open ends the grid has {nodes:,} nodes, and may have {MAX_NODES:,}"
        raise InputError("problem.axes", cause)
    return on_axes(problem, axes)
