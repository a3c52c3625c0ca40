"""Warnings on functions: a solve leaves their data, or an argument misses its parameter."""

import contextlib
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec import adapters
from dfadi_core.spec.expression import AT, Tree, evaluator, nodes, operations
from dfadi_core.spec.field import Field
from dfadi_core.spec.jumps import GivenDensity, size_variables
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.splines import Range, Tabulated, data_range
from dfadi_core.spec.terms import Call

_POINTS = {1: 257, 2: 65, 3: 17}  # Each of 1, 2 or 3 variables is sampled at so many points.
_SHIFT = 1e9  # If the data can change by so much without effect, they are not needed.
_ANY_SOLUTION = {"value": np.float64(1), "density": np.float64(1)}


def notes_on_functions(problem: Problem, grid: Grid, *outputs: Field) -> list[str]:
    """Return the warnings for a standard form on its whole grid, and for further fields."""
    return _notes(_fields(problem, outputs), grid)


def notes_at_the_end(field: Field, grid: Grid, time: float) -> list[str]:
    """Return the warnings for a field that is read only at one time."""
    return _notes({field: {"t": (time, time)}}, grid)


def _notes(fields: Mapping[Field, dict[str, Range]], grid: Grid) -> list[str]:
    notes: dict[Any, str] = {}
    for field in (field for field in fields if field.has_functions):
        found = [(note, note) for note in _on_arguments(field)]
        for key, text in (*found, *_on_data(field, grid.extents | fields[field])):
            notes.setdefault(key, f"{field.key}: {text}")
    return list(notes.values())


def _fields(problem: Problem, outputs: tuple[Field, ...]) -> dict[Field, dict[str, Range]]:
    """Return each field, with the ranges of the variables that are its own."""
    fields, ends = dict(problem.wall_extents), (problem.initial, problem.terminal)
    conditions = (region.where for region in (problem.regions or {}).values())
    for field in (*problem.coefficients, *problem.data, *ends, *conditions, *outputs):
        if isinstance(field, Field):
            fields.setdefault(field, {})
    for event in problem.events or ():
        fields[event.value] = {"t": (event.at[0], event.at[0])}
    if isinstance(law := problem.jumps, GivenDensity):
        jumping = list(law.axes or problem.axes)
        reach = law.reach or 2 * max(np.ptp(problem.extents[name]) for name in jumping)
        fields[law.density] = dict.fromkeys(size_variables(law, jumping), (-reach, reach))
    return fields


def _on_arguments(field: Field) -> Iterator[str]:
    def within(tree: Tree | None) -> Iterator[str]:
        for operation in operations(tree):
            if isinstance(operation, Call):
                yield from _on_arguments(operation.field)
            yield from within(getattr(operation, "tree", None))

    yield from [*field.notes, *within(field.tree)]


def _on_data(field: Field, extents: Mapping[str, Range]) -> Iterator[tuple[Any, str]]:
    """Yield a warning for each table or interpolator that is needed beyond its data."""
    used = field.uses(list(extents))
    tree = _as_call(field, used) if field.tree is None else _inlined(field.tree)
    if any(hasattr(operation, "limits") for operation in operations(tree)):
        count = _POINTS.get(len(used), 9)
        lines = np.ix_(*(np.linspace(*extents[name], count) for name in used))
        where: dict[str, Any] = {name: np.float64(extent[0]) for name, extent in extents.items()}
        where |= dict(zip(used, lines, strict=True))
        with np.errstate(all="ignore"), contextlib.suppress(InputError):
            yield from _excursions(tree, _ANY_SOLUTION | where)


class _Unnamed(Call):
    """An interpolator that was given as a whole coefficient."""

    def __init__(self, field: Field, variables: Any, limits: Any) -> None:
        super().__init__(field, variables)
        self.name, self.limits = f"the interpolator, read in {', '.join(variables)},", limits


def _as_call(field: Field, used: list[str]) -> Tree:
    """Return a field that is an interpolator as a call of it, and any other as zero."""
    if field.function and (limits := adapters.limits(field.source)):
        variables = field.function.binding(used).variables
        return _Unnamed(field, variables, limits), *variables
    return 0.0


def _inlined(tree: Any, values: Mapping[str, Tree] | None = None) -> Any:
    """Return the tree with ``values`` put in, and with the trees that its operations wrap."""
    if not isinstance(tree, tuple):
        return (values or {}).get(tree, tree)
    operation, operands = tree[0], [_inlined(child, values) for child in tree[1:]]
    if hasattr(operation, "tree"):  # It is a numerical derivative, which reads the same data.
        return _inlined(operation.tree, dict(zip(operation.names, operands, strict=True)))
    if operation == AT:  # Any function of the point will do for the solution.
        return functools.reduce(lambda a, b: ("+", a, b), operands)
    if type(operation) is Call:
        field, variables = operation.field, list(operation.variables)
        if inner := field.tree or _as_call(field, variables):
            return _inlined(inner, dict(zip(variables, operands, strict=True)))
    return operation, *operands


def _excursions(tree: Tree, where: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
    """Yield each warning after a key that is the same for its repeats in other fields."""
    for node in nodes(tree):
        operation = node[0]
        for k, (lower, upper) in enumerate(getattr(operation, "limits", ())):
            x = evaluator(node[k + 1])(where)
            if not (beyond := (x < lower) | (x > upper)).any():
                continue
            # A branch that is not taken there, or a factor of zero, makes the data needless.
            usual, changed = evaluator(tree), evaluator(_replaced(tree, node, ("+", node, "?")))
            trials = (changed({**where, "?": shift * beyond}) for shift in (-_SHIFT, _SHIFT))
            if any((abs(trial - usual(where)) > 0).any() for trial in trials):
                span = " to ".join(f"{end:.6g}" for end in data_range((lower, upper)))
                which = f" in argument {k + 1}" * (len(node) > 2)
                needed = f"is needed from {np.nanmin(x):.6g} to {np.nanmax(x):.6g}"
                text = f"{operation.name} has data from {span}{which}, but {needed}"
                yield (operation.name, span), f"{text}. {_remedy(operation)}"


def _remedy(operation: Any) -> str:
    if isinstance(operation, Tabulated):
        choice = 'as by outside="constant" in interpolate(...)'
        return f"Its last values were kept. Say what holds there, {choice}"
    in_time = "If it is a function of time, give it in `parameters` and call it, as in rate(t). "
    remedy = "Extend its data, or clip its argument by min and max"
    return in_time * isinstance(operation, _Unnamed) + remedy


def _replaced(tree: Any, old: Tree, new: Tree) -> Any:
    if tree == old:
        return new
    if not isinstance(tree, tuple):
        return tree
    return tree[0], *(_replaced(child, old, new) for child in tree[1:])
