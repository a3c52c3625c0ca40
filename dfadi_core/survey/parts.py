"""The subtrees of an expression that can hold a feature.

Sums, products and low powers make nothing narrow by themselves, so a polynomial has no parts and
costs the survey nothing. Each part is searched on its own variables and against its own range. So a
small pulse cannot hide beside a large trend, and ``f(x)*g(t)`` takes two searches of one variable.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

from dfadi_core.arrays import Array
from dfadi_core.spec.expression import Tree, names, operations
from dfadi_core.spec.field import Field
from dfadi_core.spec.splines import EVERYWHERE, Staircase
from dfadi_core.survey.tracing import tree_of

_STEPS = {"<", "<=", ">", ">=", "==", "!=", "//", "sign", "heaviside", "floor", "ceil", "round"}
_STEPS |= {"box"}
_KINKS = {"abs", "sqrt", "max", "min", "maximum", "minimum", "%", "atan2", "where"}
_SUMS, _PRODUCTS = {"+", "-", "or"}, {"*", "/", "and"}
_PLAIN = {"abs", "sqrt", "first_finite"}
_LOW_POWERS = 0.3, 8.0


class Part(NamedTuple):
    tree: Tree
    stepwise: bool  # it is constant between its jumps, so that every change is one


class Outline(NamedTuple):
    """What the tree of a field shows before any search."""

    tree: Tree
    names: frozenset[str]
    parts: tuple[Part, ...]
    opaque: bool


def outline(field: Field, extents: Mapping[str, tuple[float, float]]) -> Outline:
    """That of a field that is not an array. It is kept with the field."""
    if Outline not in field.findings:
        tree = tree_of(field, extents)
        field.findings[Outline] = Outline(tree, names(tree), parts_of(tree), is_opaque(tree))
    found: Outline = field.findings[Outline]
    return found


def is_opaque(tree: Tree) -> bool:
    """Whether it holds a callable that has no bounds, so that it can only be sampled."""
    return any(callable(one) and not hasattr(one, "bounds") for one in operations(tree))


def parts_of(tree: Tree) -> tuple[Part, ...]:
    """Those that have bounds. What is opaque is left to sampling."""
    return tuple(part for part in dict.fromkeys(_parts(tree)) if not is_opaque(part.tree))


def _parts(tree: Any) -> Iterator[Part]:
    if not isinstance(tree, tuple):
        return
    operation, operands = tree[0], tree[1:]
    if operation in _SUMS or operation in _PRODUCTS:
        yield from _of_chain(tree)
        return
    inner = [part for operand in operands for part in _parts(operand)]
    yield from inner
    if hasattr(operation, "steps"):
        yield from _passing(operation, operands, operation.steps)
    power = operands[-1] if operation == "**" else None
    if operation in _STEPS or operation == "%" or isinstance(operation, Staircase):
        yield Part(("//", *operands) if operation == "%" else tree, True)
    elif operation == "where":
        if not all(part.stepwise for part in inner):  # a branch may cut a steep part short
            yield Part(tree, False)
    elif not (isinstance(power, float) and _LOW_POWERS[0] < power <= _LOW_POWERS[1]):
        yield from [Part(tree, False)] * (operation not in _PLAIN)


def _passing(table: Any, operands: Any, places: Callable[[int], Array]) -> Iterator[Part]:
    """Yield parts that jump where an operand of a table passes one of its ``places``."""
    for axis, operand in enumerate(operands):
        if (edges := places(axis)).size:
            yield Part((Staircase(table.name, edges, "right", EVERYWHERE), operand), True)


def _links(tree: Any, kind: set[str], inverted: bool = False) -> Iterator[Tree]:
    """The terms of a sum, or the factors of a product."""
    if not isinstance(tree, tuple) or tree[0] not in kind or tree[0] in ("and", "or"):
        yield (("**", tree, -1.0) if kind is _PRODUCTS else ("*", -1.0, tree)) if inverted else tree
        return
    yield from _links(tree[1], kind, inverted)
    yield from _links(tree[2], kind, inverted != (tree[0] in ("-", "/")))


def _of_chain(tree: tuple[Any, ...]) -> Iterator[Part]:
    """The parts of each link, and the links of the same variables together where that adds one.

    A product can cut a steep factor short, as in ``(t > 1)*exp((1 - t)/0.01)``. Two steps in
    several variables can enclose a thin layer, as in ``(r > 1)*(r < 1.001)``.
    """
    product = tree[0] in _PRODUCTS
    links = tree[1:] if tree[0] in ("and", "or") else _links(tree, _PRODUCTS if product else _SUMS)
    groups: dict[frozenset[str], list[Tree]] = {}
    for link in links:
        if variables := names(link):
            groups.setdefault(variables, []).append(link)
    for variables, group in groups.items():
        inner = [part for link in group for part in _parts(link)]
        yield from inner
        steps = sum(part.stepwise for part in inner)
        if len(group) > 1 and ((product and steps < len(inner)) or min(steps, len(variables)) > 1):
            whole = functools.reduce(lambda a, b: ("*" if product else "+", a, b), group)
            yield Part(whole, False)


def switches(tree: Any, slight: float) -> Iterator[Part]:
    """Yield parts that jump where the tree has a kink, except the ``slight`` ones of a table."""
    if not isinstance(tree, tuple):
        return
    operation, operands = tree[0], tree[1:]
    if operation in ("abs", "min", "minimum", "max", "maximum"):
        pairs = itertools.combinations((*operands, 0.0) if operation == "abs" else operands, 2)
        yield from (Part((">", *pair), True) for pair in pairs)
    elif operation in _STEPS:  # as in the condition of a `where` whose branches meet
        yield Part(tree, True)
    elif hasattr(operation, "kinks"):
        yield from _passing(operation, operands, lambda axis: operation.kinks(axis, slight))
    for operand in operands:
        yield from switches(operand, slight)


def has_corners(tree: Any) -> bool:
    """Whether any of its operations can make a step or a kink."""
    return any(callable(one) or one in _STEPS | _KINKS for one in operations(tree))
