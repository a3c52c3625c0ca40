"""The tree of a callable, found by calling it with stand-ins that record what is done to them.

That works for arithmetic, NumPy's and SciPy's elementary functions, ``np.where``, ``np.clip``,
``np.interp``, and Python's ``if``, whose branches are followed one after the other. The tree only
guides the survey: values always come from the callable itself.
"""

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dfadi_core.spec import expression
from dfadi_core.spec.expression import Tree
from dfadi_core.spec.field import Field
from dfadi_core.spec.operations import FUNCTIONS
from dfadi_core.spec.splines import EVERYWHERE, Spline
from dfadi_core.spec.terms import Call, Term

_MOST_BRANCHES = 64
# A traced tree is compared with its callable at these shares of each variable's range.
_CHECKED = np.array([0.618, 0.13, 0.37, 0.89])
# NumPy's and SciPy's functions by their own names, as expressions of the operands a, b and c.
_FORMULAS = {name: f"{name}(a)" for name, (_, _, most) in FUNCTIONS.items() if most == 1} | {
    **{f"arc{name}": f"a{name}(a)" for name in ("sin", "cos", "tan", "sinh")},
    **dict.fromkeys(("absolute", "fabs"), "abs(a)"),
    **dict.fromkeys(("power", "float_power"), "a^b"),
    **dict.fromkeys(("maximum", "fmax"), "max(a, b)"),
    **dict.fromkeys(("minimum", "fmin"), "min(a, b)"),
    **dict.fromkeys(("logical_and", "bitwise_and"), "a and b"),
    **dict.fromkeys(("logical_or", "bitwise_or"), "a or b"),
    **dict.fromkeys(("logical_not", "invert"), "not a"),
    **dict.fromkeys(("positive", "copy"), "a"),
    "add": "a + b",
    "subtract": "a - b",
    "multiply": "a*b",
    "divide": "a/b",
    "floor_divide": "a//b",
    "remainder": "a % b",
    "negative": "-a",
    "square": "a^2",
    "reciprocal": "1/a",
    "less": "a < b",
    "less_equal": "a <= b",
    "greater": "a > b",
    "greater_equal": "a >= b",
    "equal": "a == b",
    "not_equal": "a != b",
    "rint": "round(a)",
    "exp2": "2^a",
    "log2": "log(a)/log(2)",
    "hypot": "sqrt(a^2 + b^2)",
    "arctan2": "atan2(a, b)",
    "heaviside": "heaviside(a)",
    "expit": "1/(1 + exp(-a))",
    "ndtr": "erfc(-a/sqrt(2))/2",
    "where": "where(a, b, c)",
    "clip": "min(max(a, b), c)",
    "zeros_like": "0",
    "ones_like": "1",
    "full_like": "b",
}


class Untraceable(TypeError):
    """The callable did something that no tree can say."""


class _Branches:
    """The answers to a callable's ``if``: those that are ``given``, and then yes."""

    def __init__(self, given: list[bool]) -> None:
        self.given, self.conditions = given, list[Tree]()

    def decide(self, condition: Tree) -> bool:
        if condition not in self.conditions:
            self.conditions.append(condition)
        if (k := self.conditions.index(condition)) >= _MOST_BRANCHES:
            raise Untraceable
        return self.given[k] if k < len(self.given) else True


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """It stands for an argument, or for what has been computed from the arguments."""

    def __init__(self, tree: Tree, branches: _Branches) -> None:
        self.tree, self._branches = tree, branches

    def _applying(self, name: str, operands: tuple[Any, ...]) -> "_Symbol":
        if name not in _FORMULAS:
            raise Untraceable
        values = dict(zip("abc", (Term(_tree(one)) for one in operands), strict=False))
        return _Symbol(Term(expression.parse(_FORMULAS[name])).put(values).tree, self._branches)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **keys: Any) -> Any:
        if method != "__call__" or set(keys) - {"out"}:  # `x += 1` has it, and takes the result
            raise Untraceable
        return self._applying(ufunc.__name__, operands)

    def __array_function__(self, function: Any, _: Any, operands: Any, keys: Any) -> Any:
        if set(keys) - {"dtype"}:
            raise Untraceable
        if function is np.interp:
            at, points, values = operands
            table = [np.array(points, dtype=float)], np.array(values, dtype=float)
            line = Spline.through(*table, [1], "interp", [EVERYWHERE])
            return _Symbol((line, _tree(at)), self._branches)
        return self._applying(function.__name__, operands)

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise Untraceable

    def __bool__(self) -> bool:
        return self._branches.decide(self.tree)

    @property
    def ndim(self) -> int:
        return 0

    def astype(self, kind: Any) -> "_Symbol":
        if np.dtype(kind).kind != "f":
            raise Untraceable
        return self


def _tree(value: Any) -> Tree:
    if isinstance(value, _Symbol):
        return value.tree
    if isinstance(value, numbers.Real | np.bool_) or getattr(value, "shape", None) == ():
        return float(value)
    raise Untraceable


def _traced(call: Callable[..., Any], variables: tuple[str, ...]) -> Tree:
    calls = 0

    def follow(given: list[bool]) -> Tree:
        nonlocal calls
        if (calls := calls + 1) > _MOST_BRANCHES:
            raise Untraceable
        branches = _Branches(given)
        tree = _tree(call(*(_Symbol(name, branches) for name in variables)))
        for k in reversed(range(len(given), len(branches.conditions))):
            other = follow([*given, *[True] * (k - len(given)), False])
            tree = "where", branches.conditions[k], tree, other
        return tree

    return expression.substitute(follow([]), lambda name: name)  # which refuses a huge tree


def tree_of(field: Field, extents: Mapping[str, tuple[float, float]]) -> Tree:
    """The tree of a field that is not an array. A ``Call`` in it could not be traced.

    A traced tree must agree with the field at a few points within the ``extents`` of its variables.
    """
    if (formula := field.formula) is not None:
        return formula
    variables = field.uses(list(extents))
    call = Call(field, variables)
    traced, untraced = _of_callable(call), (call, *variables)
    return traced if _agree(traced, untraced, extents) else untraced


def _agree(first: Tree, second: Tree, extents: Mapping[str, tuple[float, float]]) -> bool:
    if first == second:
        return True
    where: dict[str, Any] = {
        name: lower + (upper - lower) * (_CHECKED[0] if name == "t" else np.roll(_CHECKED, k))
        for k, (name, (lower, upper)) in enumerate(extents.items())
    }
    with np.errstate(all="ignore"):
        one, other = (expression.evaluator(tree)(where) for tree in (first, second))
        return not np.any(abs(one - other) > 1e-6 * np.max(abs(other)))


def _of_callable(call: Call) -> Tree:
    if (tree := call.field.tree) is not None:
        return _expanded(tree)
    assert call.field.function is not None
    binding = call.field.function.on_symbols(call.variables)
    try:
        return _traced(binding.call, binding.variables)
    except Exception:  # a callable may raise anything at an argument that is no number
        return call, *call.variables


def _expanded(tree: Tree) -> Tree:
    if not isinstance(tree, tuple):
        return tree
    operation, operands = tree[0], map(_expanded, tree[1:])
    if not isinstance(operation, Call):
        return operation, *operands
    values = dict(zip(operation.variables, map(Term, operands), strict=True))
    return Term(_of_callable(operation)).put(values).tree
