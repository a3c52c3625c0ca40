"""The base of every validated mapping, and the kinds of value that they hold."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self, cast

import pydantic
from pydantic import BeforeValidator, PlainValidator, ValidationInfo

from dfadi_core.errors import InputError, unknown
from dfadi_core.recent import Built
from dfadi_core.spec import expression
from dfadi_core.spec.field import Field, Moving, Parameters, describe, resolve
from dfadi_core.spec.points import check_points

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(pydantic.BaseModel)

_PLAIN = float, int, str, type(None)


def parameters_of(info: ValidationInfo) -> Parameters:
    return info.context or {}


def number(value: Any, parameters: Parameters) -> float:
    """The finite value of a number, or of an expression of the parameters."""
    tree = resolve(value, parameters)
    if not isinstance(tree, float):
        if not expression.names(tree):
            raise ValueError("this must be known before a study runs, so it cannot use your code")
        raise ValueError(unknown("name", min(expression.names(tree)), parameters))
    if not math.isfinite(tree):
        raise ValueError(f"{describe(value)} is not finite")
    return tree


def whole_number(value: Any, parameters: Parameters) -> int:
    result = number(value, parameters)
    if abs(result - round(result)) > 1e-9 * max(1.0, abs(result)):
        raise ValueError(f"expected a whole number, got {result:.12g}")
    return round(result)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def as_list(value: Any) -> list[Any]:
    """A list as it is, and a scalar as a list of one."""
    return list(value) if is_list(value) else [value]


def as_matrix(value: Any) -> list[list[Any]]:
    return [as_list(row) for row in as_list(value)]


Number = Annotated[float, BeforeValidator(lambda v, info: number(v, parameters_of(info)))]
Positive = Annotated[Number, pydantic.Field(gt=0)]
Count = Annotated[int, BeforeValidator(lambda v, info: whole_number(v, parameters_of(info)))]
Numbers = Annotated[tuple[Number, ...], BeforeValidator(as_list)]
Coefficient = Annotated[Field, PlainValidator(lambda v, info: Field.read(v, parameters_of(info)))]


def one_of(*choices: str) -> BeforeValidator:
    """Accept one of a few words, and suggest the nearest for any other."""

    def check(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str) and value in choices:
            return value
        if isinstance(value, str) and value in parameters_of(info):
            raise ValueError(f"write ${value} to put the parameter's value here")
        raise ValueError(unknown("value", value, choices))

    return BeforeValidator(check)


class Invalid(InputError, pydantic.ValidationError):
    """What calling a model's class raises. Programs may catch it as either of its bases."""

    def __init__(self, *details: Any) -> None:
        """Pydantic passes its own details here, so the key and the cause are set afterwards."""

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (self.key, self.cause)


class _ExplainingFaults(ModelMetaclass):
    """A model's own ``__init__`` would not do, since Pydantic would call it without the context."""

    def __call__(cls, *arguments: Any, **keys: Any) -> Any:
        try:
            return super().__call__(*arguments, **keys)
        except pydantic.ValidationError as invalid:
            faults: Any = invalid.errors()
            error = Invalid.from_exception_data(invalid.title, faults)
            explained = _explain(faults[0])
            error.key, error.cause = error.args = explained.under(cls.__name__.lower()).args
            raise error from None


class Model(pydantic.BaseModel, metaclass=_ExplainingFaults):
    """An immutable mapping with known keys. A key set to null counts as left out."""

    __slots__ = ("_derived",)  # Pydantic neither copies, compares nor pickles a slot.
    model_config = pydantic.ConfigDict(frozen=True, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        if isinstance(value, cls):
            return value
        known = cls.__pydantic_fields__
        if not isinstance(value, Mapping):
            raise ValueError(f"expected a mapping ({', '.join(known)}), got {describe(value)}")
        for key in value:
            if key not in known:
                raise InputError(str(key)[:60], unknown("key", key, known))
        return {key: item for key, item in value.items() if item is not None}

    def as_given(self) -> dict[str, Any]:
        """Its keys, without any that were derived from others."""
        return vars(self)

    @classmethod
    def read(cls, value: Any, parameters: Parameters | None = None, key: str = "") -> Self:
        """Validate ``value``; the first fault becomes an InputError under ``key``."""
        try:
            return cls.model_validate(value, context=parameters or {})
        except pydantic.ValidationError as invalid:
            raise _explain(invalid.errors()[0]).under(key) from None


def derived(method: Callable[[Any], Built]) -> Built:
    """Make a property of a Model that is computed once. Nobody may change what it returns.

    ``functools.cached_property`` would not do, since ``model_copy`` keeps its stale values.
    """
    slot = vars(Model)["_derived"]

    @functools.wraps(method)
    def get(model: Model) -> Built:
        try:
            known: dict[Any, Built] = slot.__get__(model)
        except AttributeError:
            slot.__set__(model, known := {})
        if method not in known:
            known[method] = method(model)
        return known[method]

    return cast(Built, property(get))


def _explain(fault: Any) -> InputError:
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    cause = fault.get("ctx", {}).get("error")
    if not isinstance(cause, InputError):
        if fault["type"] == "missing":
            cause = "this key is required"
        elif cause is None:
            expected = fault["msg"].removeprefix("Input ").replace("Tuple", "the list")
            expected = expected.replace("tuple", "list").replace("dictionary", "mapping")
            cause = f"{expected}, got {describe(fault['input'])}"
        cause = InputError("", str(cause))
    return cause.under(path.removeprefix("."))


def plain(value: Any, name_of: Callable[[Any], str] = expression.no_text) -> Any:
    """Validated content as JSON types, with every parameter put in; it validates to itself.

    Functions and arrays are written by the names that ``name_of`` gives them.
    """
    if isinstance(value, Moving):
        return value.path.plain(name_of)
    if isinstance(value, float | str | int):
        return "inf" if value == math.inf else value
    if isinstance(value, Field):
        return value.plain(name_of)
    if isinstance(value, tuple | list):
        return [plain(item, name_of) for item in value]
    if value is None:
        return None
    if not isinstance(value, dict | Model):  # It is a user's scheme, stencil, factor or measure.
        return f"${name_of(value)}"
    items = value if isinstance(value, dict) else value.as_given()
    return {key: plain(item, name_of) for key, item in items.items() if item is not None}


def fields_in(value: Any, key: str = "") -> list[tuple[str, Field]]:
    """Every Field inside validated content, with its key."""
    if isinstance(value, Field):
        return [(key, value)]
    found = []
    if isinstance(value, tuple):
        for index, item in enumerate(value):
            if not isinstance(item, _PLAIN):
                found += fields_in(item, f"{key}[{index}]")
    elif isinstance(value, dict | Model):
        for name, item in (value if isinstance(value, dict) else vars(value)).items():
            if not isinstance(item, _PLAIN):
                found += fields_in(item, f"{key}.{name}" if key else name)
    return found


def check_names(
    value: Any, key: str, variables: list[str], parameters: Parameters, section: str = "solver"
) -> None:
    """Refuse a Field inside ``value`` that uses anything but ``variables``.

    Each Field learns its key, under ``section``, for the errors that only evaluation finds.
    """
    for where, field in fields_in(value, key):
        field.key = f"{section}.{where}"
        if "delta" in field.operations:
            check_points(field.tree, where)
        try:
            field.check_names(variables, parameters)
        except ValueError as error:
            raise InputError(where, str(error)) from None
