"""What is found out about the regions before a problem is made discrete."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.mesh.regions import conditions
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.survey.conditions import Condition
from dfadi_core.survey.features import field_bounds
from dfadi_core.survey.intervals import Box
from dfadi_core.survey.tracing import tree_of

_SMALL = 1 / 8  # A part that spans less than this share of an axis has the mesh graded towards it.
_THINNEST = 1e-7  # No grading goes below this share of an axis.
_CUTS = 32  # Bounds outside the regions are taken on so many pieces of each axis.


def _domain(problem: Problem) -> tuple[Array, Array]:
    lower, upper = np.array([axis.ends for axis in problem.axes.values()], dtype=float).T
    return lower, upper


def check_extents(problem: Problem) -> None:
    """Refuse a region that is no condition, or is empty, and regions that leave no room."""
    if not problem.regions:
        return
    domain, (*each, rest) = _domain(problem), conditions(problem)
    for region, own in zip(problem.regions.values(), each, strict=True):
        key = region.where.key
        given = Condition(tree_of(region.where, problem.extents), problem.names)
        points = np.mean(given.lattice(*domain), axis=0).reshape(len(problem.axes), -1)
        values = given.values(points)
        for k in np.flatnonzero((values != values.round()) | (values < 0)):
            place = ", ".join(f"{x} = {points[j, k]:.6g}" for j, x in enumerate(problem.axes))
            cause = f"expected a condition such as x < 1, but it is {values[k]:.6g} at {place}"
            raise InputError(key, cause)
        if not given.holds_somewhere(*domain):
            raise InputError(key, "the region is empty: it holds nowhere between the axes' ends")
        if not own.holds_somewhere(*domain):
            raise InputError(key, "the region is empty: those before it cover all of it")
        if not Condition(("==", given.tree, 0.0), problem.names).holds_somewhere(*domain):
            raise InputError(key, "the region covers the whole domain")
    if not rest.holds_somewhere(*domain):
        raise InputError("problem.regions", "together they cover the whole domain")


def small_parts(problem: Problem, name: str) -> list[tuple[float, float]]:
    """The half-width and the centre along one axis of each small region, or small space between."""
    if not problem.regions:
        return []
    k, (lower, upper) = problem.names.index(name), problem.axes[name].ends
    found, least = [], _THINNEST * (upper - lower)
    for condition in conditions(problem):
        for first, last in condition.parts(*_domain(problem)):
            a, b = float(first[k]), float(last[k])
            on_wall = b - a < least and min(b - lower, upper - a) < least
            if b - a < _SMALL * (upper - lower) and not on_wall:
                found.append((max((b - a) / 2, least), (a + b) / 2))
    return found


def is_covered(problem: Problem, axis: int, side: int) -> bool:
    """Whether the regions cover a wall, except where their surface only touches it."""
    if not problem.regions:
        return False
    (lower, upper), rest = _domain(problem), conditions(problem)[-1]
    outwards = _THINNEST * (upper - lower)[axis] * (1 if side else -1)
    lower[axis] = upper[axis] = (lower, upper)[side][axis]
    if not rest.holds_somewhere(lower, upper):
        return True
    if rest.holds(np.mean(rest.lattice(lower, upper), axis=0)).any():
        return False
    lower[axis] = upper[axis] = lower[axis] + outwards
    return not rest.holds_somewhere(lower, upper)


def bounds_outside(problem: Problem, field: Field, box: Box, name: str) -> tuple[Array, Array]:
    """``field_bounds`` over what the regions leave of the axes other than ``name``; else NaN."""
    if not problem.regions:
        return field_bounds(field, box, problem.extents)
    others = [other for other in problem.axes if other != name]
    edges = [np.linspace(*box[other], _CUTS + 1) for other in others]
    first, last = (np.meshgrid(*(x[part] for x in edges)) for part in (slice(-1), slice(1, None)))
    pieces = {k: (a.ravel(), b.ravel()) for k, a, b in zip(others, first, last, strict=True)}
    box = {**box, **pieces, name: (box[name][0][..., None], box[name][1][..., None])}
    free = conditions(problem)[-1].may_hold(*zip(*(box[k] for k in problem.axes), strict=True))
    lower, upper = (
        np.where(free, end, np.nan) for end in field_bounds(field, box, problem.extents)
    )
    return np.fmin.reduce(lower, axis=-1), np.fmax.reduce(upper, axis=-1)
