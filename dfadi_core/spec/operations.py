"""Everything that an expression may compute. All of it is floating point, so nothing runs long."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

Operation = Callable[..., Any]

CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}


def _indicator(test: Operation) -> Operation:
    # An undefined operand must not turn into a clean 0 or 1.
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))


def _special(name: str) -> Operation:
    def call(value: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(value)

    return call


def _fold(pairwise: Operation) -> Operation:
    return lambda *values: functools.reduce(pairwise, values)


def _choose(condition: Any, then: Any, otherwise: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, then, otherwise))


# Operands are NumPy values, so dividing by zero gives infinity and raises nothing.
OPERATORS: dict[str, Operation] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    ">": _indicator(np.greater),
    ">=": _indicator(np.greater_equal),
    "==": _indicator(np.equal),
    "!=": _indicator(np.not_equal),
    "and": _indicator(np.logical_and),
    "or": _indicator(np.logical_or),
}

_UNARY = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh"),
    *("exp", "expm1", "log", "log1p", "log10", "sqrt", "abs", "sign", "floor", "ceil", "round"),
)

# name: (operation, fewest arguments, most arguments)
FUNCTIONS: dict[str, tuple[Operation, int, int]] = {
    **{name: (getattr(np, name), 1, 1) for name in _UNARY},
    **{name: (_special(name), 1, 1) for name in ("erf", "erfc", "gamma")},
    **dict.fromkeys(("min", "minimum"), (_fold(np.minimum), 2, 16)),
    **dict.fromkeys(("max", "maximum"), (_fold(np.maximum), 2, 16)),
    "atan2": (np.atan2, 2, 2),
    "heaviside": (lambda value: np.heaviside(value, 0.5), 1, 1),
    "where": (_choose, 3, 3),
    "delta": (lambda value: np.where(value == 0, np.inf, 0 * value), 1, 1),
}

OPERATIONS = OPERATORS | {name: entry[0] for name, entry in FUNCTIONS.items()}
# For derived expressions only.
OPERATIONS["box"] = lambda value, half_width: (abs(value) < half_width) / (2 * half_width)
OPERATIONS["at"] = lambda constant, *point: constant  # Any other solution is put in first.
OPERATIONS["first_finite"] = _fold(lambda value, other: np.where(np.isfinite(value), value, other))
