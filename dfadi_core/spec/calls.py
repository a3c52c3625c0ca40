"""What a call in an expression means, unless it is one of the fixed functions.

It is a function or a table among the parameters, a derivative, or the solution at another point.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError, unknown
from dfadi_core.spec import adapters, expression
from dfadi_core.spec.discrete import DiscreteName, DiscreteRange
from dfadi_core.spec.expression import AT, Tree, names, nodes
from dfadi_core.spec.field import Field, Parameters, is_function
from dfadi_core.spec.operations import FUNCTIONS
from dfadi_core.spec.signature import Signature, with_parameters
from dfadi_core.spec.splines import EVERYWHERE, Range, Spline, Staircase, Tabulated
from dfadi_core.spec.tables import Table, as_table
from dfadi_core.spec.terms import Call, Term, has_exact_derivative

_SOLUTIONS = "value", "density"


class NamedCall(Call):
    """A user's function that gets its operands by position."""

    def __init__(self, name: str, function: Any, count: int, notes: Sequence[str] = ()) -> None:
        self.name, self.function = name, function
        inner, scalar = adapters.adapted(function)
        signature = Signature(inner)
        most = count if signature.variadic else len(signature.positional)
        if not len(signature.required) <= count <= most:
            takes = ", ".join(signature.required or signature.names)
            raise ValueError(f"{name} takes ({takes}), not {count} argument(s)")
        own = [one.name for one in signature.positional]
        variables = own[:count] + [f"argument_{k + 1}" for k in range(len(own), count)]
        positional = adapters.with_arguments(lambda *values: inner(*values), variables)
        super().__init__(Field(np.vectorize(positional) if scalar else positional), variables)
        self.field.notes = list(notes)
        self.limits = adapters.limits(function) or [EVERYWHERE] * count

    def takes_states(self, discrete: Sequence[bool]) -> None:
        """Mark the operands that are a state, which the function then gets as integers."""
        if any(discrete) and self.field.function:
            pairs = zip(self.variables, discrete, strict=True)
            self.field.function.declare(
                [DiscreteName(x) if is_state else x for x, is_state in pairs]
            )

    def __call__(self, *values: Any) -> Array:
        try:
            result = super().__call__(*values)
        except InputError as error:
            cause = error.cause.replace("the callable", self.name, 1)
            raise InputError(error.key, cause) from error.__cause__
        return np.broadcast_to(result, np.broadcast(*values).shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, self.function, len(self.variables))


class Interpolator:
    """One of SciPy's interpolators on a grid, with the bounds, steps and kinks that a table has."""

    def __init__(self, call: NamedCall, grid: Sequence[Array]) -> None:
        self._call, self._grid = call, grid
        self.name, self.function, self.limits = call.name, call.function, call.limits

    def __call__(self, *values: Any) -> Array:
        return self._call(*values)

    def steps(self, axis: int) -> Array:
        """Return the places along an axis at which it may jump. "nearest" does so between knots."""
        x = self._grid[axis]
        return x[[0, -1]] if self._degrees[axis] else np.union1d(x, (x[1:] + x[:-1]) / 2)

    def kinks(self, axis: int, slight: float) -> Array:
        if self._degrees[axis] != 1:
            return self._grid[axis][[0, -1]]
        return self._guide.kinks(axis, slight)

    @functools.cached_property
    def _degrees(self) -> list[int]:
        """For each axis, 0 if it is constant between knots, 1 if it is linear, and otherwise 2."""
        found = []
        for axis, x in enumerate(self._grid):
            before, after = self._grid[:axis], self._grid[axis + 1 :]
            places = (x[:-1] + share * np.diff(x) for share in (0.1, 0.25, 0.4))
            values = np.nan_to_num([self._call(*np.ix_(*before, at, *after)) for at in places])
            changes = (abs(np.diff(values, n, axis=0)).max() for n in (1, 2))
            found.append(sum(bool(change > 1e-12 * abs(values).max()) for change in changes))
        return found

    @functools.cached_property
    def _guide(self) -> Spline:
        """A linear spline through samples of it, which tells how far it strays from a chord."""
        grid = list(self._grid)
        if self._degrees == [2]:  # A cubic can bulge between two knots.
            grid[0] = np.unique(np.linspace(grid[0][:-1], grid[0][1:], 4))
        values = np.nan_to_num(self._call(*np.ix_(*grid)))
        return Spline.through(grid, values, [1] * len(grid), self.name, self.limits)

    def bounds(self, *box: tuple[Any, Any]) -> tuple[Any, Any]:
        within = [
            (a, b) if a is b else (np.clip(x[0], a, b), np.clip(x[-1], a, b))
            for x, (a, b) in zip(self._grid, box, strict=True)
        ]
        whole, part = (self._guide.around(self, each) for each in (box, within))
        return np.fmin(whole[0], part[0]), np.fmax(whole[1], part[1])


class Difference:
    """The numerical derivative of a ``tree`` by a ``variable``. Its operands are the tree's names.

    Its step follows the ``ends`` of the variable's range, which the problem sets once it is read.
    """

    def __init__(self, tree: Tree, variable: str) -> None:
        self.tree, self.variable = tree, variable
        self.names = sorted(names(tree))
        self.ends: tuple[float, float] | None = None

    def __call__(self, *values: Any) -> Any:
        ends = self.ends
        if ends is None or ends[0] == ends[1]:
            reach = np.max(abs(values[self.names.index(self.variable)]), initial=0.0) or 1.0
            ends = -2 * reach, 2 * reach
        return Term(self.tree).difference_quotient(self.variable, ends)(*values)


def called(name: str, operands: list[Tree], parameters: Parameters) -> Tree:
    """Return the tree of ``name(*operands)``, whose parameters have been put in."""
    given, aliases = parameters.get(name), {name}
    while isinstance(given, str) and given in parameters and given not in aliases:
        aliases.add(given)
        given = parameters[given]
    if is_function(given):
        return _folded(_applied(name, given, operands, parameters))
    if isinstance(given, str) and given in FUNCTIONS and FUNCTIONS[given][1] == len(operands):
        return given, *operands
    if name == "diff":
        return _derivative(operands)
    if name in _SOLUTIONS:
        return AT, name, *operands
    if name in parameters:
        listed = np.ndim(parameters[name])
        hint = "give it as a Series or a DataArray" if listed else "write * for a product"
        raise ValueError(f"parameter {name!r} is not a function: {hint}")
    known = [*FUNCTIONS, "diff", *(key for key in parameters if is_function(parameters[key]))]
    raise ValueError(unknown("function", name, known))


def fit_calls(tree: Tree | None, key: str, where: str, extents: Mapping[str, Range]) -> None:
    """Check the calls in a tree, and tell them their ``key`` and the variables' ``extents``.

    A fault that shows now is raised under ``where``, and a function's exception under ``key``.
    """
    states = [name for name in extents if isinstance(extents[name], DiscreteRange)]
    axes = [name for name in extents if name not in ("t", *states)]
    for operation, *operands in nodes(tree):
        if operation == AT and len(operands) - 1 not in (len(axes), len(axes + states)):
            cause = f"{operands[0]}(...) takes one argument for each axis ({', '.join(axes)})"
            raise InputError(where, cause + "".join(f", and then may take {x}" for x in states))
        if operation == AT and any(operands[0] in names(x) for x in operands[1:]):
            raise InputError(where, "the point cannot depend on the solution")
        if isinstance(operation, NamedCall):
            operation.field.key = key
            operation.takes_states([operand in states for operand in operands])
        if isinstance(operation, Difference):
            operation.ends = extents.get(operation.variable)
            fit_calls(operation.tree, key, where, extents)


def _applied(name: str, given: Any, operands: list[Tree], parameters: Parameters) -> Tree:
    if isinstance(given, Tabulated):
        return given, *operands
    try:
        table = given if isinstance(given, Table) else as_table(given)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if table:
        return table.applied(name, operands)
    given, notes = with_parameters(given, parameters, skip=len(operands))
    call = NamedCall(name, given, len(operands), notes)
    grid = adapters.grid(given)
    return Interpolator(call, grid) if grid else call, *operands


def _folded(tree: Tree) -> Tree:
    """Compute a call of constants, so that it can stand where a number must.

    A study marks its functions as ``deferred``, since they must not run while a problem is read.
    """
    if names(tree):
        return tree
    for operation, *operands in nodes(tree):
        function = getattr(operation, "function", None)
        if getattr(getattr(function, "func", function), "deferred", False):
            return tree
        limits = getattr(operation, "limits", ())
        for operand, (lower, upper) in zip(operands, limits, strict=False):
            if isinstance(operand, float) and not lower <= operand <= upper:
                cause = f"{operation.name} has no data at {operand:g}"
                raise ValueError(f"{cause}: say what holds there by interpolate(..., outside=...)")
    return float(expression.evaluator(tree)({}))


def _derivative(operands: list[Tree]) -> Tree:
    tree, *variables = operands
    if not variables or not all(isinstance(variable, str) for variable in variables):
        raise ValueError("diff takes an expression and then axes or t, as in diff(U(x, y), x)")
    for variable in map(str, variables):
        tree = _by(tree, variable)
    return tree


def _by(tree: Tree, variable: str) -> Tree:
    if variable not in names(tree):
        return "*", 0.0, variable  # The name stays, so that a misspelt one is refused.
    for node in nodes(tree):
        if node[0] in (AT, "delta") or names(node) & set(_SOLUTIONS):
            raise ValueError("diff cannot take the solution, or a delta")
        if any(_has_steps(node[0], k) for k, x in enumerate(node[1:]) if variable in names(x)):
            cause = f"{node[0].name} or its slope has steps in {variable}, and so no derivative"
            raise ValueError(f"{cause}: interpolate it by cubics")
    if has_exact_derivative(tree):
        return Term(tree).derivative(variable, EVERYWHERE).tree
    difference = Difference(tree, variable)
    return difference, *difference.names


def _has_steps(operation: Any, axis: int) -> bool:
    """Whether a table or an interpolator jumps anywhere but at the two ends of its data."""
    if isinstance(operation, Spline | Interpolator):
        return operation.steps(axis).size > 2
    return isinstance(operation, Staircase)
