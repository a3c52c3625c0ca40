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
from dfadi_core.spec.labelled import as_labelled, in_states
from dfadi_core.spec.operations import CONSTANTS, FUNCTIONS
from dfadi_core.spec.reals import NotReal, reals
from dfadi_core.spec.signature import with_parameters
from dfadi_core.spec.splines import Tabulated

if TYPE_CHECKING:
    import xarray as xr

    from dfadi_core.spec.axis import Axis

Parameters = Mapping[str, Any]


def resolve(value: Any, parameters: Parameters) -> Tree:
    """The tree of a number or an expression, with the parameters put in."""
    if isinstance(value, str):
        return _with_parameters(value, parameters)
    if type(value) in (float, int) or (isinstance(value, numbers.Real) and type(value) is not bool):
        return expression.as_float(value)
    raise ValueError(f"expected a number or an expression, got {describe(value)}")


def _with_parameters(text: str, parameters: Parameters) -> Tree:
    def parse(text: str) -> Tree:
        own = (name for name in parameters if name in FUNCTIONS and is_function(parameters[name]))
        return expression.parse(text, frozenset(own))

    def lookup(name: str) -> Tree:
        if name not in parameters:
            return CONSTANTS.get(name, name)
        given = parameters[name]
        if isinstance(given, str):
            return parse(given)
        if isinstance(given, numbers.Real):
            return expression.as_float(given)
        if is_function(given):
            raise ValueError(f"{name!r} is a function: give it its arguments, as in {name}(x)")
        raise ValueError(
            f"parameter {name!r} is not a number here; write ${name} to put it in whole"
        )

    def call(name: str, operands: list[Tree]) -> Tree:
        from dfadi_core.spec.calls import called  # It builds on this module.

        return called(name, operands, parameters)

    return expression.substitute(parse(text), lookup, call)


def is_function(value: Any) -> bool:
    """Whether a parameter with this value can be called: it is a callable, or has labels."""
    return callable(value) or (getattr(value, "ndim", 0) > 0 and as_labelled(value) is not None)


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
        self.findings: dict[Hashable, Any] = {}  # what the survey keeps of it
        self.notes: list[str] = []  # warnings on what a callable's arguments get
        self._entry, self._size = entry, size
        self._labelled: xr.DataArray | None = None  # the array as it was given
        self._declared: Sequence[str] | None = None
        tree = source if isinstance(source, str | tuple) else 0.0
        self._names, self.operations = expression.names(tree), expression.operations(tree)
        # Whether it is a callable, or calls one or a table.
        self.has_functions = callable(source) or any(map(callable, self.operations))

    @classmethod
    def read(cls, value: Any, parameters: Parameters) -> "Field":
        if isinstance(value, Field):
            return copy.copy(value)  # another problem may fit it to other axes
        if callable(value):
            return cls(value)
        if isinstance(value, Mapping) or not hasattr(value, "__array__"):
            return field_of(resolve(value, parameters))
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
        if self.function and callable(self.source):
            source, notes = with_parameters(self.source, parameters, variables)
            self.notes = notes or self.notes
            if source is not self.source:
                self.source, self.function = source, Function(source, self._entry, self._size)
            self.function.declare(variables)
            self._declared = variables

    def place(self, axes: Mapping[str, "Axis"], states: Mapping[str, Sequence[Any]]) -> None:
        """Put a labelled array on the points of these axes, and in the order of any states."""
        if self._labelled is not None:
            self.source = in_states(self._labelled, axes, states)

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
            try:
                if self.function is None:
                    return np.asarray(self._evaluator(values), dtype=float)
                return self.function(values)
            except InputError as error:
                raise error.under("" if error.key else self.key) from error.__cause__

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

    @property
    def given(self) -> tuple[Any, ...]:
        """What determines a callable or an array: the object, and which entry of it this is."""
        return self.source if self._labelled is None else self._labelled, self._entry, self._size

    def plain(self, name_of: Callable[[Any], str] = expression.no_text) -> float | str:
        """Its number or text. A callable or an array is ``$name``, by the ``name_of`` the field."""
        if (tree := self.tree) is None:
            return f"${name_of(self)}"
        return tree if isinstance(tree, float) else expression.unparse(tree, name_of)

    def __repr__(self) -> str:
        return f"Field({self.source!r})"


class Derived(Field):
    """A tree that holds callables. Like them, it shows no formula."""

    def __init__(self, tree: Tree) -> None:
        super().__init__(tree)
        self.source = self._evaluator = expression.evaluator(tree)
        self._tree = tree

    @property
    def tree(self) -> Tree:
        return self._tree

    def __reduce__(self) -> tuple[Any, ...]:
        return Derived, (self._tree,), (self.key, None, None)


def field_of(tree: Tree) -> Field:
    """The field of a tree. A table cannot change, so a tree with tables is still a formula."""
    field = Field(tree)
    own = (callable(one) and not isinstance(one, Tabulated) for one in field.operations)
    return Derived(tree) if field.has_functions and any(own) else field


class Moving(float):
    """The end of an axis that follows a ``path`` in time. As a number it is where it starts."""

    path: Field

    def __new__(cls, path: Field, position: float) -> "Moving":
        end = super().__new__(cls, position)
        end.path = path
        return end

    def __reduce__(self) -> tuple[Any, ...]:
        return Moving, (self.path, float(self))
