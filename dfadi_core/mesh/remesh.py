"""The same problem on other nodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import interpolate
from dfadi_core.spec.axis import Axis
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem

_TRIAL_NODES = 41
_LIKE = {"source": "discount", "reentry": "initial", "obstacle": "terminal"}  # how each is carried


def with_trial_nodes(problem: Problem, count: int = _TRIAL_NODES) -> Problem:
    """With so many nodes on each axis that leaves them to the solver."""
    free = [name for name, axis in problem.axes.items() if not axis.nodes]
    return with_nodes(problem, dict.fromkeys(free, count)) if free else problem


def with_nodes(problem: Problem, counts: Mapping[str, int]) -> Problem:
    """With other numbers of nodes on some axes."""
    return on_axes(problem, {name: resampled(problem.axes[name], n) for name, n in counts.items()})


def resampled(axis: Axis, count: int) -> Axis:
    """The axis with another number of nodes, graded in the same way."""
    if not isinstance(axis.nodes, tuple):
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
        result = Field(_carry(key, field({}), old, new))
        result.key = field.key
        return result

    for key in ("initial", "terminal", "drift", "covariance", "discount", *_LIKE):
        changes[key] = carried(_LIKE.get(key, key), getattr(problem, key))
    if problem.jumps and problem.jumps.intensity.is_sampled:
        intensity = carried("intensity", problem.jumps.intensity)
        changes["jumps"] = problem.jumps.model_copy(update={"intensity": intensity})
    if any(rate.is_sampled for rate in problem.varying_rates):
        changes["states"] = problem.with_rates(lambda rate: carried("rates", rate))
    return problem.model_copy(update=changes)


def _carry(key: str, values: Array, old: list[Array], new: list[Array]) -> Array:
    """Past the old ends a start is zero, a terminal value linear, and a coefficient constant."""
    for dim, (before, after) in enumerate(zip(old, new, strict=True), -len(old)):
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
    return np.convolve(np.diff(points), [0.5, 0.5]) if points.size > 1 else np.zeros(points.size)
