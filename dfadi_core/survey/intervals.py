"""Interval arithmetic: bounds of a tree over a box of its variables (Moore, 1966).

A bound may be too wide, by an amount that shrinks with the box, but it is never too narrow, except
by rounding. Both ends are NaN where the tree is undefined on the whole box.

An operation that is a callable may have a method ``bounds``. That takes an interval for each
operand and returns one, as a table can from its data. Without it the callable is sampled at the
corners of the box, which proves nothing.
"""

import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dfadi_core.spec.expression import Tree
from dfadi_core.spec.operations import OPERATIONS

Interval = tuple[Any, Any]  # the lower and the upper ends, which broadcast
Box = Mapping[str, Interval]

_GAMMA_LEAST = 1.4616321449683623  # where the gamma function has its minimum


def bounds(tree: Tree, box: Box) -> Interval:
    """The least and the greatest value that a tree can take in each of an array of boxes."""
    with np.errstate(all="ignore"):
        return _bounds(tree, box)


def _bounds(tree: Tree, box: Box) -> Interval:
    if isinstance(tree, str):
        return box[tree]
    if isinstance(tree, float):
        return (np.float64(tree),) * 2
    operation = tree[0]
    if operation == "*" and tree[1] == tree[2]:  # as in the square of a noise
        return _power(_bounds(tree[1], box), (2.0, 2.0))
    operands = [_bounds(child, box) for child in tree[1:]]
    if callable(operation):
        own = getattr(operation, "bounds", None)
        return own(*operands) if own else _at_corners(operation, *operands)
    return _RULES[operation](*operands)


def _hull(*values: Any) -> Interval:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _at_corners(operation: Callable[..., Any], *operands: Interval) -> Interval:
    """Exact for an operation that is monotone in each operand."""
    ends = [(lower,) if lower is upper else (lower, upper) for lower, upper in operands]
    return _hull(*itertools.starmap(operation, itertools.product(*ends)))


def _unbounded_where(condition: Any, interval: Interval) -> Interval:
    return np.where(condition, -np.inf, interval[0]), np.where(condition, np.inf, interval[1])


def _monotone(name: str, lowest: float = -np.inf, highest: float = np.inf) -> Callable[..., Any]:
    """The rule of a function that rises or falls between the ends of its domain."""

    def rule(u: Interval) -> Interval:
        if (lowest, highest) != (-np.inf, np.inf):
            u = np.maximum(u[0], np.minimum(lowest, u[1])), np.minimum(u[1], np.fmax(highest, u[0]))
        return _at_corners(OPERATIONS[name], u)

    return rule


def _abs(u: Interval) -> Interval:
    return np.maximum(np.maximum(u[0], -u[1]), 0.0), np.maximum(-u[0], u[1])


def _times(u: Interval, v: Interval) -> Interval:
    return _at_corners(np.multiply, u, v)


def _inverse(v: Interval) -> Interval:
    lower, upper = np.where(v[1] == 0, -np.inf, 1 / v[1]), np.where(v[0] == 0, np.inf, 1 / v[0])
    return _unbounded_where((v[0] < 0) & (v[1] > 0), (lower, upper))


def _divide(u: Interval, v: Interval) -> Interval:
    if np.all((v[0] > 0) | (v[1] < 0)):
        return _at_corners(np.divide, u, v)
    return _times(u, _inverse(v))


def _power(u: Interval, v: Interval) -> Interval:
    if np.ndim(v[0]) == np.ndim(v[1]) == 0 and v[0] == v[1] and v[0] % 1 == 0:
        n = abs(v[0])
        whole = tuple(end**n for end in (u if n % 2 else _abs(u)))
        return _inverse(whole) if v[0] < 0 else whole
    return _at_corners(np.power, (np.maximum(u[0], np.minimum(0.0, u[1])), u[1]), v)


def _holds(u: Interval, phase: float, period: float) -> Any:
    """Whether an interval holds ``phase`` plus some multiple of ``period``."""
    return np.floor((u[1] - phase) / period) >= np.ceil((u[0] - phase) / period)


def _wave(name: str, crest: float) -> Callable[..., Any]:
    def rule(u: Interval) -> Interval:
        lower, upper = _at_corners(OPERATIONS[name], u)
        trough, top = (_holds(u, crest + shift, math.tau) for shift in (math.pi, 0.0))
        return np.where(trough, -1.0, lower), np.where(top, 1.0, upper)

    return rule


def _tan(u: Interval) -> Interval:
    return _unbounded_where(_holds(u, math.pi / 2, math.pi), _at_corners(np.tan, u))


def _gamma(u: Interval) -> Interval:
    """Below zero it is bounded by the reflection formula."""
    gamma = OPERATIONS["gamma"]

    def convex(v: Interval) -> Interval:
        return gamma(np.clip(_GAMMA_LEAST, *v)), np.maximum(gamma(abs(v[0])), gamma(v[1]))

    sine = _RULES["sin"]((math.pi * u[0], math.pi * u[1]))
    lower, upper = _inverse(_times(sine, convex((1 - u[1], 1 - u[0]))))
    reflected = _unbounded_where(u[1] >= 0, (math.pi * lower, math.pi * upper))
    return _choose((u[0] >= 0,) * 2, convex(u), reflected)


def _atan2(y: Interval, x: Interval) -> Interval:
    lower, upper = _at_corners(np.atan2, y, x)
    cut = np.signbit(y[0]) & (y[1] >= 0) & (x[0] <= 0)
    return np.where(cut, -math.pi, lower), np.where(cut, math.pi, upper)


def _floor_divide(u: Interval, v: Interval) -> Interval:
    return _unbounded_where((v[0] <= 0) & (v[1] >= 0), _at_corners(np.floor_divide, u, v))


def _remainder(u: Interval, v: Interval) -> Interval:
    fewest, most = _floor_divide(u, v)
    within = _at_corners(np.mod, u, v)
    return _choose((fewest == most,) * 2, within, (np.minimum(v[0], 0.0), np.maximum(v[1], 0.0)))


def _truth(u: Interval) -> Interval:
    """Zero or one at each end, for whether the values are surely, and possibly, not zero."""
    return _at_corners(OPERATIONS["!="], _abs(u), (0.0, 0.0))


def _equal(u: Interval, v: Interval) -> Interval:
    below, above = (_at_corners(OPERATIONS[name], u, v) for name in ("<=", ">="))
    return below[0] * above[0], below[1] * above[1]


def _not(u: Interval) -> Interval:
    return 1 - u[1], 1 - u[0]


def _comparison(name: str) -> Callable[..., Any]:
    test = OPERATIONS[name]
    return lambda u, v: _hull(test(u[0], v[1]), test(u[1], v[0]))


def _choose(truth: Interval, then: Interval, otherwise: Interval) -> Interval:
    surely, possibly = truth
    lower = np.fmin(np.where(possibly, then[0], np.nan), np.where(surely, np.nan, otherwise[0]))
    upper = np.fmax(np.where(possibly, then[1], np.nan), np.where(surely, np.nan, otherwise[1]))
    return lower, upper


def _box(u: Interval, half_width: Interval) -> Interval:
    return _divide(_RULES["<"](_abs(u), half_width), (2 * half_width[0], 2 * half_width[1]))


def _end_by_end(name: str) -> Callable[..., Any]:
    """The rule of an operation that rises with every operand."""
    return lambda *operands: tuple(OPERATIONS[name](*ends) for ends in zip(*operands, strict=True))


_MONOTONE = "atan", "sinh", "tanh", "asinh", "exp", "expm1", "erf", "erfc"
_RULES: dict[str, Callable[..., Interval]] = {
    **{name: _monotone(name) for name in (*_MONOTONE, "sign", "floor", "ceil", "round")},
    **{name: _monotone(name, 0.0) for name in ("log", "log10", "sqrt")},
    **{name: _monotone(name, -1.0, 1.0) for name in ("asin", "acos")},
    **{name: _end_by_end(name) for name in ("+", "min", "minimum", "max", "maximum")},
    **{name: _comparison(name) for name in ("<", "<=", ">", ">=")},
    "heaviside": _monotone("heaviside"),
    "log1p": _monotone("log1p", -1.0),
    "-": lambda u, v: (u[0] - v[1], u[1] - v[0]),
    "*": _times,
    "/": _divide,
    "//": _floor_divide,
    "%": _remainder,
    "**": _power,
    "==": _equal,
    "!=": lambda u, v: _not(_equal(u, v)),
    "and": lambda u, v: _RULES["min"](_truth(u), _truth(v)),
    "or": lambda u, v: _RULES["max"](_truth(u), _truth(v)),
    "where": lambda condition, *branches: _choose(_truth(condition), *branches),
    "abs": _abs,
    "cosh": lambda u: _at_corners(np.cosh, _abs(u)),
    "sin": _wave("sin", math.pi / 2),
    "cos": _wave("cos", 0.0),
    "tan": _tan,
    "gamma": _gamma,
    "atan2": _atan2,
    "box": _box,
    "first_finite": lambda first, *others: first,  # the others only fill in single points
}
