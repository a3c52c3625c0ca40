"""A ``delta`` in standard form: a box of unit area, so narrow that its width does not show.

The survey finds its two jumps like any others, and the nodes beside it get its exact means.
"""

import math
from typing import Any

import numpy as np

from dfadi_core.spec.expression import Tree, operations
from dfadi_core.spec.field import Field
from dfadi_core.spec.points import variable_of
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.terms import Term
from dfadi_core.survey.intervals import bounds

# Of the axis's length. The rounding of the box's edges then changes its area by about 1e-8.
_HALF_WIDTH = 5e-8


def with_boxes(problem: Problem) -> Problem:
    """The problem with a box for every delta."""
    changes = {}
    for key in ("source", "discount", "initial", "reentry"):
        if isinstance(field := getattr(problem, key), Field) and "delta" in field.operations:
            changes[key] = Term(_boxed(field.tree, problem)).field(field.key)
    return problem.model_copy(update=changes) if changes else problem


def _boxed(tree: Any, problem: Problem) -> Tree:
    if "delta" not in operations(tree):
        return tree
    if tree[0] != "delta":
        return tree[0], *(_boxed(child, problem) for child in tree[1:])
    argument, name = tree[1], variable_of(tree[1])
    box = {key: (np.float64(a), np.float64(b)) for key, (a, b) in problem.extents.items()}
    lower, upper = box[name]
    # The argument's slope is taken between the quartiles, since log(x) may be infinite at an end.
    inner = lower + (upper - lower) * np.array([0.25, 0.4, 0.75])
    values = bounds(argument, {key: (b, b) for key, (_, b) in box.items()} | {name: (inner, inner)})
    rise = 2 * float(np.nan_to_num(abs(np.diff(values[0]))).sum()) or float(upper - lower)
    half_width = _HALF_WIDTH * rise * math.sqrt(max(max(upper, -lower) / (upper - lower), 1))
    # A point on a wall lies wholly inside, though half of its box does not.
    ends = problem.axes[name].boundary if name in problem.axes else ("closed",) * 2
    walls = (at for at, end in zip(box[name], ends, strict=True) if end != "open")
    on_wall = any(
        max(map(abs, bounds(argument, box | {name: (at, at)}))) < 1e-6 * half_width for at in walls
    )
    return "*", 1.0 + on_wall, ("box", argument, half_width)
