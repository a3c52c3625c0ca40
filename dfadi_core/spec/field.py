"""A quantity that may vary over the axes and in time."""

import copy
import functools
import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError, unknown
from dfadi_core.spec import expression
from dfadi_core.spec.expression import Tree
from dfadi_core.spec.function import Function
from dfadi_core.spec.labelled import as_labelled, on_nodes
from dfadi_core.spec.operations import CONSTANTS
from dfadi_core.spec.reals import NotReal, reals

if TYPE_CHECKING:
    import xarray as xr

    from dfadi_core.spec.axis import Axis

Parameters = Mapping[str, Any]


def resolve(value: Any, parameters: Parameters) -> Tree:
    """The tree of a number or an expression, with the parameters put in."""

    def lookup(name: str) -> Tree:
        if name not in parameters:
            return CONSTANTS.get(name, name)
        given = parameters[name]
        if isinstance(given, str):
            return expression.parse(given)
        if isinstance(given, numbers.Real):
            return expression.as_float(given)
        raise ValueError(
            f"parameter {name!r} is not a number here; write ${name} to put it in whole"
        )

    if type(value) is float or type(value) is int:
        return expression.as_float(value)
    if isinstance(value, str):
        return expression.substitute(expression.parse(value), lookup)
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return expression.as_float(value)
    raise ValueError(f"expected a number or an expression, got {describe(value)}")


def describe(value: Any) -> str:
    """A short account of a value of the wrong kind."""
    if isinstance(value, Mapping | list | tuple):
        return "a mapping" if isinstance(value, Mapping) else f"a list of {len(value)}"
    return "nothing" if value is None else repr(value)[:60]


class Field:
    """A number, an expression, a callable, or an array of values at the nodes.

    A callable may return a whole vector or matrix of ``size`` rows, of which this is one ``entry``.
    """

    def __init__(
        self, source: Tree | Callable[..., Any] | Array, entry: tuple[int, ...] = (), size: int = 0
    ) -> None:
        self.source = source
        self.key = ""  # where the user wrote it, for the errors of a callable
        self.function = Function(source, entry, size) if callable(source) else None
        self.findings: dict[
            Hashable, Any
        ] = {}  # the survey's, of a callable; each solve clears them
        self._entry, self._size = entry, size
        self._labelled: xr.DataArray | None = None  # the array as it was given
        self._declared: Sequence[str] | None = None
        self._names: frozenset[str] = frozenset()
        if not callable(source) and not isinstance(source, np.ndarray):
            self._names = expression.names(source)

    @classmethod
    def read(cls, value: Any, parameters: Parameters) -> "Field":
        if isinstance(value, Field):
            return copy.copy(value)  # another problem may fit it to other axes
        if callable(value):
            return cls(value)
        if isinstance(value, Mapping) or not hasattr(value, "__array__"):
            return cls(resolve(value, parameters))
        if np.ndim(value) == 0 and not np.ma.is_masked(value):
            return cls(resolve(np.asarray(value).item(), parameters))
        labelled = as_labelled(value)
        try:
            field = cls(reals(value))
        except NotReal as found:
            raise ValueError(f"the array holds {found}") from None
        field._labelled = labelled
        return field

    @property
    def is_zero(self) -> bool:
        return isinstance(self.source, float) and self.source == 0.0

    @property
    def is_sampled(self) -> bool:
        """Whether it is known at the nodes only."""
        return isinstance(self.source, np.ndarray)

    @property
    def formula(self) -> Tree | None:
        """Its number or expression, which determines it; None for a callable or an array."""
        return self.source if isinstance(self.source, float | str | tuple) else None

    @property
    def tree(self) -> Tree | None:
        """Its formula, or for a derived field the tree in which its callables stand."""
        return self.formula

    @property
    def identity(self) -> Hashable:
        """Fields with the same one are the same."""
        return self if self.formula is None else self.formula

    def check_names(self, variables: Sequence[str], parameters: Parameters) -> None:
        """Refuse names other than ``variables``, and settle which a callable's arguments get."""
        for name in sorted(self._names - set(variables)):
            raise ValueError(unknown("name", name, [*variables, *parameters]))
        if self.function:
            self.function.declare(variables, parameters)
            self._declared = variables

    def place(self, axes: Mapping[str, "Axis"]) -> None:
        """Put a labelled array on the points of these axes."""
        if self._labelled is not None:
            self.source = on_nodes(self._labelled, axes)

    def uses(self, variables: Sequence[str]) -> list[str]:
        """Those of ``variables`` (the axes, then time) on which it may depend."""
        if self.is_sampled:
            return [name for name in variables if name != "t"]
        if self.function:
            used = self.function.binding(self._declared or variables).variables
            return [name for name in variables if name in used]
        return [name for name in variables if name in self._names]

    def uses_time(self, axes: Iterable[str]) -> bool:
        return "t" in (self.uses([*axes, "t"]) if self.function else self._names)

    def __call__(self, values: Mapping[str, Any]) -> Array:
        """At points whose coordinates broadcast together; the result broadcasts with them."""
        if isinstance(self.source, np.ndarray):
            return self.source
        with np.errstate(all="ignore"):
            if self.function is None:
                return np.asarray(self._evaluator(values), dtype=float)
            try:
                return self.function(values)
            except InputError as error:
                raise error.under(self.key) from error.__cause__

    @functools.cached_property
    def _evaluator(self) -> Callable[[Mapping[str, Any]], Any]:
        return expression.evaluator(cast(Tree, self.source))

    def __reduce__(self) -> tuple[Any, ...]:
        state = self.key, self._labelled, self._declared
        return Field, (self.source, self._entry, self._size), state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.key, self._labelled, declared = state
        if declared:
            self.check_names(declared, {})

    def plain(self) -> float | str:
        if callable(self.source) or isinstance(self.source, np.ndarray):
            raise TypeError("a callable or an array has no text form")
        return self.source if isinstance(self.source, float) else expression.unparse(self.source)

    def __repr__(self) -> str:
        return f"Field({self.source!r})"


class Moving(float):
    """The end of an axis that follows a ``path`` in time. As a number it is where it starts."""

    path: Field

    def __new__(cls, path: Field, position: float) -> "Moving":
        end = super().__new__(cls, position)
        end.path = path
        return end

    def __reduce__(self) -> tuple[Any, ...]:
        return Moving, (self.path, float(self))
