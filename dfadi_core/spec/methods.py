"""A user's own methods: a step function, a stencil function, and a rational map as a factor."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ValidationError, ValidationInfo, WrapValidator

from dfadi_core.errors import InputError, unknown
from dfadi_core.spec.field import Parameters
from dfadi_core.spec.maps import MAPS, RationalMap
from dfadi_core.spec.schema import Model, Numbers, parameters_of
from dfadi_core.spec.signature import with_parameters


class Quotient(Model):
    """A rational map as a study writes it."""

    numerator: Numbers
    """The coefficients of the numerator, in rising powers. Example: [1]"""
    denominator: Numbers
    """The coefficients of the denominator, in rising powers. Example: [1, -1, 1/2, -1/6]"""


Map = str | RationalMap | Quotient | Mapping[str, Any]


def as_map(factor: Map) -> RationalMap | None:
    """Return the rational map that a factor stands for, or None for the exponential."""
    if isinstance(factor, RationalMap):
        return factor
    if isinstance(factor, Quotient | Mapping):
        quotient = Quotient.read(factor, key="factor")
        try:
            return RationalMap.from_polynomials(
                quotient.numerator or [0], quotient.denominator or [0]
            )
        except InputError as error:
            raise error.under("factor") from None
    if not isinstance(factor, str) or factor not in (*MAPS, "exponential"):
        raise InputError("factor", unknown("factor", factor, [*MAPS, "exponential"]))
    return MAPS.get(factor)


def _read_map(value: Any, otherwise: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, RationalMap | Quotient | Mapping):
        return otherwise(value)
    if isinstance(value, Mapping):
        value = Quotient.read(value, parameters_of(info))
    try:
        rational = as_map(value)
    except InputError as error:
        raise ValueError(error.cause) from None
    if rational and rational.order < 1:
        raise ValueError("r(z) must begin with 1 + z, as exp(z) does; give the powers rising")
    return value


OR_RATIONAL_MAP = WrapValidator(_read_map)


def own_function(given: Any, parameters: Parameters, *arguments: str) -> Callable[..., Any]:
    """Return a function of these arguments. It is given, or named among the parameters.

    Its further arguments get the parameters of their names.
    """
    function = parameters.get(given) if isinstance(given, str) else given
    if not callable(function):
        known = [name for name, value in parameters.items() if callable(value)]
        raise ValueError(unknown("function", given, known))
    bound, notes = with_parameters(function, parameters, skip=len(arguments))
    try:
        inspect.signature(bound).bind(*arguments)
    except TypeError:
        more = ", and then only parameters" * bool(parameters)
        raise ValueError(f"the function must take ({', '.join(arguments)}){more}") from None
    except ValueError:  # A built-in function may not tell its signature.
        pass
    if bound is function and not notes:
        return bound
    bound = functools.partial(bound)
    vars(bound).update(order=getattr(function, "order", None), notes=notes)
    return bound


def or_function_of(*arguments: str) -> WrapValidator:
    """Accept a function of these arguments too, or the name of one."""

    def read(value: Any, otherwise: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str) and callable(parameters_of(info).get(value)):
            with contextlib.suppress(ValidationError):
                otherwise(value)
                raise ValueError(f"{value!r} is built in, so give your function another name")
        elif not callable(value):
            return otherwise(value)
        return own_function(value, parameters_of(info), *arguments)

    return WrapValidator(read)
