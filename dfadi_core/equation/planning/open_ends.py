"""Continuing an axis past its end, with ever wider gaps, for as far as the process matters."""

import contextlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.events import carried_out
from dfadi_core.equation.planning.extremes import Extremes
from dfadi_core.equation.planning.reach import Reach
from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.remesh import on_axes
from dfadi_core.spec.axis import MAX_NODES, Axis
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.start import Start

Wall = tuple[int, int]  # an axis and a side

OUT_OF_REACH = 21.0  # the action that an open end is moved out by: a probability of 1e-9
_STRETCH = 6.0  # gaps grow by e^(1/2) within a sixth of the axis's number of nodes
_FASTEST = 0.2  # growth of the logarithm of the gap, from one to the next
_EVEN = {1: 40, 2: 2, 3: 1}  # by the number of axes, the lengths that a uniform axis may grow by
_EVEN_IF_BROAD = 6  # Jumps of many sizes leave nothing narrow far out, so wide gaps serve sooner.
_FAR = 1e4  # in lengths of the axis


class _Move(NamedTuple):
    distance: float
    is_limit: bool  # of the process's range
    guessed: bool  # so the new wall must be checked like any other
    even: bool  # a uniform axis stays so, for the FFT of its jumps
    fed: float  # how far out mass is added, so that the gaps must not widen yet
    places: Array
    steepness: Array  # at those distances, of the logarithm of the data


def _extent(data: Start | Field | None, grid: Grid, wall: Wall) -> float:
    """How far past a wall a start or a source ever has mass; infinite if it never decays."""
    k, side = wall
    mesh, sign = grid.meshes[k], 1 if side else -1
    end, length = mesh.points[-side], mesh.length
    if isinstance(data, Start):
        mean, covariance = data.moments()
        return max(float(sign * (mean[k] - end) + 6.5 * covariance[k, k] ** 0.5), 0.0)
    if data is None or data.is_sampled:
        return 0.0
    extremes = Extremes(data, grid, mesh)
    for decades in (12, 2):  # a callable may fail far out
        distances = length * np.geomspace(1e-3, 10.0**decades, 100 * (decades + 3))
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            inside = np.nan_to_num(abs(extremes.sampled(mesh.nodes))).sum(axis=1) @ mesh.widths
            values = np.nan_to_num(abs(extremes.sampled(end + sign * distances))).sum(axis=1)
            # What lies between these positions and times shows in the bounds.
            hidden = extremes.between(end + sign * np.append(0.0, distances))
            seen = np.maximum(values, np.append(values[0], values[:-1]))
            values = np.where(hidden > 10 * seen, hidden, values)
            tails = np.cumsum((values * np.gradient(distances))[::-1])[::-1]
            heavy = np.flatnonzero(tails > 1e-9 * (inside + tails[0]))
            if not heavy.size:
                return 0.0
            return float(distances[heavy[-1]]) if heavy[-1] < tails.size - 100 else math.inf
    return 0.0


def _fed_extent(problem: Problem, grid: Grid, wall: Wall) -> float:
    """How far past a wall mass is added at some time: inside, by events, or through other walls."""
    others = [axis for k, axis in enumerate(problem.axes.values()) if k != wall[0]]
    fields = [problem.on_event(event, 0.0) for event in problem.events or ()]
    fields += [field for axis in others for key in ("flux", "value") for field in axis.given(key)]
    return max(_extent(data, grid, wall) for data in (problem.source, problem.reentry, *fields))


def _move(
    problem: Problem,
    wall: Wall,
    horizon: float,
    action: float,
    weights: Sequence[Field],
    roughly: bool = False,
) -> _Move:
    k, side = wall
    grid, sign = Grid(problem), 1 if side else -1
    end, length = grid.meshes[k].points[-side], grid.meshes[k].length
    fed, start = 0.0, 0.0
    if not (roughly or problem.backward):
        fed, start = _fed_extent(problem, grid, wall), _extent(problem.initial, grid, wall)
    # Of data that go on for ever, all that can flow in must be on the mesh.
    endless = fed == math.inf or (start == math.inf and horizon < math.inf)
    fed, start = (extent if extent < math.inf else 0.0 for extent in (fed, start))
    head = max(fed, start)
    reach = Reach(problem, grid, k, side, end + sign * head, horizon, weights, either_way=endless)
    distance, is_limit = reach.distance(action)
    distance, guessed = head + distance, False
    far = distance if is_limit else carried_out(problem, grid, wall, distance)
    if distance < far:
        limit, ends = reach.distance(math.inf)  # A value is not needed where no process can be.
        is_limit = ends and problem.backward and head + limit <= far
        distance = head + limit if is_limit else far
        fed = fed if problem.backward else max(fed, carried_out(problem, grid, wall, 0.0))
    if roughly:
        distance = min(distance, _FAR * length)
    if distance == math.inf:
        # Another axis may turn the process back, which the reach cannot see.
        if set(problem.drift[k].uses(problem.variables)) <= {problem.names[k], "t"}:
            raise _refusal(problem.names[k], side)
        distance, guessed = 3 * length, True
    if not is_limit:  # room for a few nodes, on any mesh
        distance = max(distance, length / 8)
    places = np.geomspace(1e-4 * length, distance + 1e-3 * length, 65)
    with np.errstate(all="ignore"):
        gain = np.nan_to_num(reach.gain(np.append(0, places) - head)[1:])
        # A single rise is a step or a kink, and no exponential growth.
        rises = np.diff(gain) / np.diff(places)
    steepness = np.pad(np.minimum(rises[1:], rises[:-1]), 1, "edge").clip(0)
    jumps = problem.jumps and problem.names[k] in (problem.jumps.axes or problem.axes)
    lengths = min(_EVEN[len(problem.axes)], _EVEN_IF_BROAD if reach.has_broad_jumps else math.inf)
    near = distance < lengths * length and gain.max() < 15
    even = bool(jumps and near and not is_limit)
    return _Move(distance, is_limit, guessed, even, min(fed, 10 * length), places, steepness)


def _others_widened(problem: Problem, k: int, moves: dict[Wall, _Move]) -> dict[str, Axis]:
    """The other axes that the coefficients of axis k use, halfway out to where their ends move."""
    fields, wider = (problem.drift[k], problem.covariance[k][k]), {}
    for j, (name, axis) in enumerate(problem.axes.items()):
        below, above = (moves[j, s].distance / 2 if (j, s) in moves else 0.0 for s in (0, 1))
        if j != k and (below or above) and any(name in f.uses(problem.variables) for f in fields):
            points = np.linspace(axis.ends[0] - below, axis.ends[1] + above, 33)
            wider[name] = axis.with_points(points)
    return wider


def _offsets(gaps: Array, move: _Move, roughly: bool) -> Array | None:
    """Nodes that go on smoothly from a mesh that ends in ``gaps``; None if it takes too many."""
    first, rate = float(gaps[-1]), min(_STRETCH * (1 + roughly) / gaps.size, 0.14)
    if move.distance < 1e-3 * first:
        return np.empty(0)
    if move.even and np.ptp(gaps) <= 1e-9 * first:
        return gaps.mean() * np.arange(1.0, math.ceil(move.distance / first) + 1)
    own, fastest = math.log(first / gaps[-2]), min(_FASTEST, 5 * rate)
    offsets, planned, steep = [0.0], first, move.steepness.any()
    while offsets[-1] < move.distance:
        if len(offsets) > 2000 + 30 * gaps.size:
            return None
        k = max(len(offsets) - (int(move.fed / first) if abs(own) < 1e-9 else 0), 0)
        more = min(k * rate**2, fastest)
        growth = math.hypot(min(own, _FASTEST), more) if own > 0 else own * 0.8**k + more
        planned = min(planned * math.exp(max(growth, -_FASTEST)), 1e100)
        wider = max(planned - first, 0.0)
        if steep:  # where the data grow exponentially, the gaps must stay short enough to follow
            steepness = float(np.interp(offsets[-1], move.places, move.steepness))
            wider /= math.hypot(1, wider * steepness / min(5 * rate, 0.5))
        offsets.append(offsets[-1] + min(planned, first) + wider)
    nodes = np.array(offsets[1:])
    if roughly and not move.is_limit:
        return nodes
    # Bend them so as to land on the distance.
    nodes = nodes[: np.argmin(abs(nodes - move.distance)) + 1]
    nodes *= 1 + (move.distance / nodes[-1] - 1) * nodes / nodes[-1]
    nodes[-1] = move.distance
    return nodes


class OpenEnds:
    """How far some walls must move to be out of reach; by default those that are ``open``.

    ``roughly`` spends fewer nodes beyond them, and goes no further than is practical.
    """

    def __init__(
        self,
        problem: Problem,
        horizon: float,
        walls: Sequence[Wall] | None = None,
        action: float = OUT_OF_REACH,
        weights: Sequence[Field] = (),
        roughly: bool = False,
    ) -> None:
        if walls is None:
            kinds = enumerate(axis.boundary for axis in problem.axes.values())
            walls = [(k, side) for k, ends in kinds for side in (0, 1) if ends[side] == "open"]
        near = {wall: _move(problem, wall, horizon, action, weights, roughly) for wall in walls}
        self._moves, self._roughly = dict(near), roughly
        # What one axis's coefficients are beyond the other's ends may take it further.
        for wall in walls if not roughly else ():
            if wider := _others_widened(problem, wall[0], near):
                self._moves[wall] = _move(on_axes(problem, wider), wall, horizon, action, weights)

    def is_limit(self, wall: Wall) -> bool:
        """Whether a wall has moved to where the range of the process ends."""
        return self._moves[wall].is_limit

    def extended(self, problem: Problem) -> Problem:
        """The problem, on any nodes, with the walls moved.

        An end that is still called ``open`` then reflects.
        """
        if not self._moves:
            return problem
        axes = dict(problem.axes)
        for (k, side), move in self._moves.items():
            name = problem.names[k]
            points = axes[name].points()
            gaps = np.diff(problem.axes[name].points())[:: 1 if side else -1]
            if (offsets := _offsets(gaps, move, self._roughly)) is None:
                raise _refusal(name, side)
            parts = (points, points[-1] + offsets) if side else (points[0] - offsets[::-1], points)
            ends = list(axes[name].boundary)
            ends[side] = "reflecting" if move.guessed else ends[side]
            axes[name] = axes[name].with_points(np.concatenate(parts), boundary=tuple(ends))
        if (nodes := math.prod(axis.size for axis in axes.values())) > MAX_NODES:
            cause = f"with its open ends the grid has {nodes:,} nodes, and may have {MAX_NODES:,}"
            raise InputError("problem.axes", cause)
        return on_axes(problem, axes)


def _refusal(name: str, side: int) -> InputError:
    cause = (
        "cannot be open: the process gets arbitrarily far there, or the data grow too fast. "
        "Put a wall far out: absorbing, or with the `value` that holds there"
    )
    return InputError(f"problem.axes.{name}.boundary[{side}]", cause)
