"""A quantity that may vary over the axes and in time."""

import functools
import inspect
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import unknown
from dfadi_core.spec import expression
from dfadi_core.spec.expression import Tree
from dfadi_core.spec.operations import CONSTANTS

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
    """A number, an expression, a callable, or an array of values at the nodes."""

    def __init__(self, source: Tree | Callable[..., Any] | Array, entry: tuple[int, ...] = ()):
        self.source = source
        self._entry = entry  # where this field sits in what a vector-valued callable returns
        self._arguments: list[str] | None = None
        self._names: frozenset[str] = frozenset()
        if callable(source):
            self._arguments = _required_arguments(source)
        elif not isinstance(source, np.ndarray):
            self._names = expression.names(source)

    @classmethod
    def read(cls, value: Any, parameters: Parameters) -> "Field":
        if isinstance(value, Field):
            return value
        if callable(value):
            return cls(value)
        if hasattr(value, "__array__") and np.ndim(value) > 0:
            return cls(np.array(value, dtype=float))
        return cls(resolve(value.item() if hasattr(value, "item") else value, parameters))

    @property
    def is_zero(self) -> bool:
        return isinstance(self.source, float) and self.source == 0.0

    @property
    def is_sampled(self) -> bool:
        """Whether it is known at the nodes only."""
        return isinstance(self.source, np.ndarray)

    def check_names(self, variables: Sequence[str], parameters: Parameters) -> None:
        for name in sorted(self._names - set(variables)):
            raise ValueError(unknown("name", name, [*variables, *parameters]))
        if len(self._arguments or ()) > len(variables):
            raise ValueError(f"the callable may take only {', '.join(variables)}")

    def uses(self, variables: Sequence[str]) -> list[str]:
        """Those of ``variables`` (the axes, then time) on which it may depend.

        A callable gets its arguments by name if all its names are variables, else by position.
        """
        if not callable(self.source):
            return [name for name in variables if name in self._names]
        if self._arguments is None:
            return list(variables)
        if set(self._arguments) <= set(variables):
            return self._arguments
        return list(variables[: len(self._arguments)])

    def __call__(self, values: Mapping[str, Any]) -> Array:
        if isinstance(self.source, np.ndarray):
            return self.source
        with np.errstate(all="ignore"):
            if callable(self.source):
                result = self.source(*[values[name] for name in self.uses(list(values))])
                for index in self._entry:
                    result = result[index]
            else:
                result = self._evaluator(values)
        return np.asarray(result, dtype=float)

    @functools.cached_property
    def _evaluator(self) -> Callable[[Mapping[str, Any]], Any]:
        return expression.evaluator(cast(Tree, self.source))

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self.source, self._entry)

    def plain(self) -> float | str:
        if callable(self.source) or isinstance(self.source, np.ndarray):
            raise TypeError("a callable or an array has no text form")
        return self.source if isinstance(self.source, float) else expression.unparse(self.source)

    def __repr__(self) -> str:
        return f"Field({self.source!r})"


def _required_arguments(function: Callable[..., Any]) -> list[str] | None:
    try:
        arguments = inspect.signature(function).parameters.values()
    except ValueError:
        return ["?"] * getattr(function, "nin", 1)
    if any(argument.kind is argument.VAR_POSITIONAL for argument in arguments):
        return None
    return [
        argument.name
        for argument in arguments
        if argument.kind is not argument.VAR_KEYWORD
        and (argument.default is argument.empty or argument.name == "t")
        and argument.kind is not argument.KEYWORD_ONLY
    ]
