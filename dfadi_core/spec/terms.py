"""Algebra on fields: sums, products, changes of variable and derivatives.

A result stays an expression if all its parts are. A callable or an array enters the tree as an
operation of its own, and is differentiated numerically.
"""

import functools
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.spec import expression
from dfadi_core.spec.expression import AT, Tree, operations
from dfadi_core.spec.field import Field, field_of
from dfadi_core.spec.operations import OPERATIONS
from dfadi_core.spec.splines import Spline, Staircase

# The derivative of each function of u.
_SLOPES = {
    "sin": "cos(u)",
    "cos": "-sin(u)",
    "tan": "1 + tan(u)^2",
    "asin": "1/sqrt(1 - u^2)",
    "acos": "-1/sqrt(1 - u^2)",
    "atan": "1/(1 + u^2)",
    "sinh": "cosh(u)",
    "cosh": "sinh(u)",
    "tanh": "1 - tanh(u)^2",
    "asinh": "1/sqrt(1 + u^2)",
    "exp": "exp(u)",
    "expm1": "exp(u)",
    "log": "1/u",
    "log1p": "1/(1 + u)",
    "log10": "1/(u*log(10))",
    "sqrt": "0.5/sqrt(u)",
    "abs": "sign(u)",
    "erf": "exp(-u^2)/sqrt(atan(1))",
    "erfc": "-exp(-u^2)/sqrt(atan(1))",
}
_FLAT = {"<", "<=", ">", ">=", "==", "!=", "and", "or", "//"}
_FLAT |= {"sign", "heaviside", "floor", "ceil", "round"}
_EXTREMES = {"min", "minimum", "max", "maximum"}
_EXACT = {*_SLOPES, *_FLAT, *_EXTREMES, "+", "-", "*", "/", "**", "%", "where"}
_STEP = 1e-5  # of the variable's range, in a numerical derivative
_JUMP = 2e-4  # of a value: a larger change on one side of a point alone is a step


class Call:
    """A callable field of these variables, as an operation in a tree."""

    def __init__(self, field: Field, variables: Sequence[str]) -> None:
        self.field, self.variables = field, tuple(variables)

    def __call__(self, *values: Any) -> Array:
        return self.field(dict(zip(self.variables, values, strict=True)))


class Term:
    """A tree with arithmetic. Constants are folded, and zeros and ones dropped."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    @classmethod
    def of(cls, field: Field, variables: Sequence[str]) -> "Term":
        """For a field of these variables that is not an array."""
        if not callable(field.source):
            assert not isinstance(field.source, np.ndarray)
            return cls(field.source)
        if field.tree and any(one in (AT, "delta") for one in field.operations):
            return cls(field.tree)  # These must stay in view, since they are rewritten later.
        used = field.uses(variables)
        return cls((Call(field, used), *used))

    @classmethod
    def applying(cls, operation: str | Callable[..., Any], *operands: "Term | float") -> "Term":
        trees = [one.tree if isinstance(one, Term) else float(one) for one in operands]
        if isinstance(operation, str) and all(isinstance(tree, float) for tree in trees):
            with np.errstate(all="ignore"):
                return cls(float(OPERATIONS[operation](*np.array(trees))))
        if operation in ("+", "-", "*", "/", "**"):
            first, second = trees
            if (operation in ("*", "/") and first == 0) or (operation == "*" and second == 0):
                return cls(0.0)
            if second == (0 if operation in ("+", "-") else 1):
                return cls(first)
            if (operation, first) in (("+", 0), ("*", 1)):
                return cls(second)
        return cls((operation, *trees))

    def __add__(self, other: "Term | float") -> "Term":
        return self.applying("+", self, other)

    def __sub__(self, other: "Term | float") -> "Term":
        return self.applying("-", self, other)

    def __mul__(self, other: "Term | float") -> "Term":
        return self.applying("*", self, other)

    def __truediv__(self, other: "Term | float") -> "Term":
        return self.applying("/", self, other)

    def __pow__(self, other: "Term | float") -> "Term":
        return self.applying("**", self, other)

    @property
    def names(self) -> frozenset[str]:
        return expression.names(self.tree)

    def put(self, values: Mapping[str, "Term"]) -> "Term":
        """With these names replaced, all at once."""
        if isinstance(self.tree, tuple):
            return self.applying(self.tree[0], *(Term(one).put(values) for one in self.tree[1:]))
        return values.get(self.tree, self) if isinstance(self.tree, str) else self

    def looked_up(self, axes: Sequence[str]) -> "Term":
        """With each solution, which must be a term of the axes by now, taken at its point.

        A state may follow the ``axes``. A point that leaves it out stays in its own.
        """
        if not isinstance(self.tree, tuple):
            return self
        operands = [Term(one).looked_up(axes) for one in self.tree[1:]]
        if self.tree[0] == AT:
            return operands[0].put(dict(zip(axes, operands[1:], strict=False)))
        return Term((self.tree[0], *(one.tree for one in operands)))

    def field(self, key: str) -> Field:
        """``key`` is where the user wrote what it came from."""
        result = field_of(self.tree)
        result.key = key
        return result

    def derivative(self, name: str, ends: tuple[float, float]) -> "Term":
        """Between any steps. ``ends`` is the variable's range; outside, it may be undefined."""
        if name not in self.names:
            return Term(0.0)
        if not isinstance(self.tree, tuple):
            return Term(1.0)
        operation, operands = self.tree[0], [Term(one) for one in self.tree[1:]]
        u, v = operands[0], operands[-1]
        if operation in _FLAT or isinstance(operation, Staircase):
            return Term(0.0)
        if operation in _EXTREMES:
            rest = self.applying(operation, *operands[1:]) if len(operands) > 2 else v
            chosen = self.applying("<" if operation.startswith("min") else ">", u, rest)
            return self.applying("where", chosen, u, rest).derivative(name, ends)
        slopes = [one.derivative(name, ends) for one in operands]
        du, dv = slopes[0], slopes[-1]
        match operation:
            case "+" | "-":
                return self.applying(operation, du, dv)
            case "*":
                return du * v + u * dv
            case "/":
                return du / v - u * dv / v**2
            case "**":
                return v * u ** (v - 1) * du + dv * self * self.applying("log", u)
            case "%":
                return du - dv * self.applying("//", u, v)
            case "where":
                return self.applying("where", u, *slopes[1:])
            case str() if operation in _SLOPES:
                return Term(expression.parse(_SLOPES[operation])).put({"u": u}) * du
            case Spline():
                return total(
                    self.applying(partial, *operands) * slope
                    for k, slope in enumerate(slopes)
                    if slope.tree != 0 and (partial := operation.derivative(k))
                )
        return Term((self.difference_quotient(name, ends), *sorted(self.names)))

    def difference_quotient(self, name: str, ends: tuple[float, float]) -> Callable[..., Array]:
        """The slope of the parabola through three points, which straddle neither an end nor a step.

        It is a function of the tree's names, in their alphabetical order.
        """
        names, evaluate = sorted(self.names), expression.evaluator(self.tree)
        (lower, upper), step = ends, _STEP * (ends[1] - ends[0])

        def slope(*values: Any) -> Array:
            given = dict(zip(names, values, strict=True))
            x = given[name]
            centre = np.where((x < lower) | (x > upper), x, np.clip(x, lower + step, upper - step))
            a, b, c = (evaluate(given | {name: centre + k * step}) for k in (-1, 0, 1))
            found = (c - a) / (2 * step) + (x - centre) * (a - 2 * b + c) / step**2
            gentler = np.where(abs(b - a) < abs(c - b), b - a, c - b)
            steps = abs(c - a) > np.maximum(100 * abs(gentler), _JUMP * np.maximum(abs(a), abs(c)))
            return np.asarray(np.where(steps, gentler / step, found))

        return slope

    def with_limits(self, name: str, ends: tuple[float, float]) -> "Term":
        """Where it reads 0/0 or 0 times infinity, as on a wall, its limit from either side."""
        if not any(one in ("/", "**", "log") for one in operations(self.tree)):
            return self
        near = 4e-16 * max(map(abs, ends))
        shifted = (self.put({name: Term(name) + by}) for by in (1e-100, -1e-100, near, -near))
        return self.applying("first_finite", self, *shifted)


def total(terms: Any) -> Term:
    return functools.reduce(operator.add, terms, Term(0.0))


def has_exact_derivative(tree: Tree) -> bool:
    return all(one in _EXACT or isinstance(one, Spline | Staircase) for one in operations(tree))
