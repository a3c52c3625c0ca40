"""Continuing an axis past its end, with ever wider gaps, for as far as the process matters."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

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


class _Move(NamedTuple):
    distance: float
    places: Array
    steepness: Array  # at those distances, of the logarithm of the data


def _offsets(gaps: Array, move: _Move, stretch: float) -> Array | None:
    """Nodes that go on smoothly from a mesh that ends in ``gaps``; None if it takes too many."""
    first, rate = float(gaps[-1]), min(stretch / gaps.size, _FASTEST)
    if move.distance < 1e-3 * first:
        return np.empty(0)
    own, fastest = math.log(first / gaps[-2]), min(_FASTEST, 5 * rate)
    offsets, planned, steep = [0.0], first, move.steepness.any()
    while offsets[-1] < move.distance:
        if (k := len(offsets)) > 2000 + 20 * gaps.size:
            return None
        more = min(k * rate**2, fastest)
        growth = math.hypot(min(own, _FASTEST), more) if own > 0 else own * 0.8**k + more
        planned = min(planned * math.exp(max(growth, -_FASTEST)), 1e100)
        wider = max(planned - first, 0.0)
        if steep:  # where the data grow exponentially, the gaps must stay short enough to follow
            steepness = float(np.interp(offsets[-1], move.places, move.steepness))
            wider /= math.hypot(1, wider * steepness / min(5 * rate, 0.5))
        offsets.append(offsets[-1] + min(planned, first) + wider)
    # Bend the last of them so as to land on the distance.
    nodes = np.array(offsets[1:])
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
        walls: Iterable[Wall] | None = None,
        action: float = OUT_OF_REACH,
        weights: Sequence[Field] = (),
        roughly: bool = False,
    ) -> None:
        axes = list(problem.axes.values())
        if walls is None:
            walls = [
                (k, s) for k, axis in enumerate(axes) for s in (0, 1) if axis.boundary[s] == "open"
            ]
        self._stretch = _STRETCH * (1 + 2 * roughly)
        self._moves: dict[Wall, _Move] = {}
        for k, side in walls:
            lower, upper = axes[k].ends
            reach = Reach(
                problem, Grid(problem), k, side, upper if side else lower, horizon, weights
            )
            distance, is_limit = reach.distance(action)
            if roughly:
                distance = min(distance, _FAR * (upper - lower))
            if distance == math.inf:
                raise _refusal(problem.names[k], side)
            if not is_limit:  # room for a few nodes, on any mesh
                distance = max(distance, (upper - lower) / 20)
            places = np.geomspace(1e-4 * (upper - lower), distance + 1e-3 * (upper - lower), 65)
            with np.errstate(all="ignore"):
                steepness = np.gradient(reach.gain(np.append(0, places))[1:], places)
            self._moves[k, side] = _Move(distance, places, np.nan_to_num(steepness).clip(0))

    def extended(self, problem: Problem) -> Problem:
        """The problem, on any nodes, with the walls moved. They end up in the same places."""
        if not self._moves:
            return problem
        axes = dict(problem.axes)
        for (k, side), move in self._moves.items():
            name = problem.names[k]
            points, boundary = axes[name].points(), list(axes[name].boundary)
            gaps = np.diff(problem.axes[name].points())[:: 1 if side else -1]
            if (offsets := _offsets(gaps, move, self._stretch)) is None:
                raise _refusal(name, side)
            parts = (points, points[-1] + offsets) if side else (points[0] - offsets[::-1], points)
            boundary[side] = "reflecting"
            axes[name] = axes[name].with_points(np.concatenate(parts), boundary=tuple(boundary))
        if (nodes := math.prod(axis.size for axis in axes.values())) > MAX_NODES:
            cause = f"with its open ends the grid has {nodes:,} nodes, and may have {MAX_NODES:,}"
            raise InputError("problem.axes", cause)
        return on_axes(problem, axes)


def _refusal(name: str, side: int) -> InputError:
    cause = "cannot be open: the process gets arbitrarily far there, or the data grow too fast"
    return InputError(f"problem.axes.{name}.boundary[{side}]", cause)
