"""Where ``delta(x - a)`` may stand in an expression."""

from typing import Any

from dfadi_core.errors import InputError
from dfadi_core.spec.expression import Tree, names, operations

_KEYS = "source", "killing", "discount", "initial", "reentry"


def check_points(tree: Tree | None, key: str) -> None:
    """Refuse a tree with a ``delta`` if that has no meaning under this key."""
    if key not in _KEYS:
        raise InputError(key, f"delta may stand only in {', '.join(_KEYS[:-1])} or {_KEYS[-1]}")
    try:
        products = _products(tree)
    except ValueError as error:
        raise InputError(key, str(error)) from None
    if key in ("killing", "discount") and max(map(len, products)) > 1:
        raise InputError(
            key,
            "a product of deltas is a sink that the process never meets, so it has no limit as "
            "the mesh is refined: give the sink a size, as in (x^2 + y^2 < 0.01)",
        )


def variable_of(argument: Tree) -> str:
    """The variable in which a delta of this argument is a point."""
    axes = names(argument) - {"t"}
    if len(axes) > 1:
        raise ValueError("the argument of delta may use only one axis: write delta(x)*delta(y)")
    return next(iter(axes), "t")


def _products(tree: Any) -> set[frozenset[str]]:
    """For each term of the expanded expression, the variables in which it is a point."""
    if "delta" not in operations(tree):
        return {frozenset()}
    operation, first, *others = tree
    if operation in ("+", "-"):
        return _products(first) | _products(others[0])
    if operation == "*":
        pairs = [(a, b) for a in _products(first) for b in _products(others[0])]
        if not any(a & b for a, b in pairs):
            return {a | b for a, b in pairs}
    elif operation == "/" and "delta" not in operations(others[0]):
        return _products(first)
    elif operation in ("delta", "where") and "delta" not in operations(first):
        inner = (_products(branch) for branch in others)
        return set().union(*inner) if others else {frozenset([variable_of(first)])}
    raise ValueError("delta may only be added, or multiplied by a function or another axis's delta")
