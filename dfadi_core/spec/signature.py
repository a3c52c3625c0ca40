"""Which variable each argument of a user's callable receives."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from inspect import Parameter
from typing import Any

import numpy as np

from dfadi_core.spec.adapters import adapted
from dfadi_core.spec.expression import plain_name

_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


@dataclass(frozen=True)
class Binding:
    """``call`` takes the values of ``variables``, in that order."""

    variables: tuple[str, ...]
    call: Callable[..., Any]


class Signature:
    """The arguments of a callable, less those that ``functools.partial`` has fixed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        inner, fixed = function, set[str]()
        while isinstance(inner, functools.partial):
            fixed |= set(inner.keywords)
            inner = inner.func
        arguments = [one for one in _arguments(function) if one.name not in fixed]
        if type(getattr(inner, "__self__", inner)).__module__.startswith("scipy."):
            # What is optional there is an option, as in norm.pdf(x, *args) or spline(x, nu=0).
            arguments = [one for one in arguments if _is_required(one)] or arguments
        self.variadic = any(one.kind is one.VAR_POSITIONAL for one in arguments)
        self.positional = [one for one in arguments if one.kind in _POSITIONAL]
        self.keywords = [one for one in arguments if one.kind is one.KEYWORD_ONLY]
        self.required = [one.name for one in self.positional if _is_required(one)]
        self.names = {one.name: plain_name(one.name) for one in self.positional + self.keywords}
        if "time" in self.names and "t" not in self.names:
            self.names["time"] = "t"

    @property
    def default_time(self) -> Any:
        """The default of a positional ``t``, or None."""
        optional = (one for one in self.positional if not _is_required(one))
        return next((one.default for one in optional if self.names[one.name] == "t"), None)

    def bind(self, variables: Sequence[str]) -> Binding:
        """Arguments named after variables get those; other required ones go by position.

        Where a name and its position disagree, it raises ValueError rather than guess.
        """
        given = {name: meant for name, meant in self.names.items() if meant in variables}
        for one in self.positional + self.keywords:
            by_name_only = one.kind is one.KEYWORD_ONLY or self.names[one.name] == "t"
            if _is_required(one) and by_name_only and one.name not in given:
                raise _refusal(f"nothing here supplies its argument {one.name!r}", variables)
        if not set(self.required) <= set(given):
            placed = self._by_position(given, variables)
            given = {k: v for k, v in given.items() if v not in placed.values()} | placed
        rest = [name for name in variables if name not in given.values()] if self.variadic else []
        slots = list(self.positional)
        while slots and slots[-1].name not in given and not rest:
            slots.pop()
        keywords = [one.name for one in self.keywords if one.name in given]
        passed = [given[one.name] for one in slots if one.name in given] + rest
        defaults = {k: one.default for k, one in enumerate(slots) if one.name not in given}
        return Binding(
            (*passed, *(given[name] for name in keywords)),
            _arranged(self.function, defaults, keywords),
        )

    def _by_position(self, given: Mapping[str, str], variables: Sequence[str]) -> dict[str, str]:
        """Time goes by name wherever it stands, and the others follow the order of the axes."""
        names = [name for name in self.required if given.get(name) != "t"]
        targets = [name for name in variables if name != "t" or "t" not in given.values()]
        if len(names) > len(targets):
            raise _refusal(f"nothing here supplies its argument {names[len(targets)]!r}", variables)
        placed = dict(zip(names, targets, strict=False))
        for name, target in placed.items():
            meant = [given[name]] if name in given else _resembling(name, variables)
            alone = len(self.required) == 1 and name not in given and meant == ["t"]
            if meant and target not in meant and not alone:
                raise _refusal(f"its argument {name!r} stands in the place of {target}", variables)
        timed = any(given.get(one.name) == "t" for one in self.positional)
        if timed and not self.variadic and set(targets) - {*placed.values(), *given.values()}:
            unclear = next(name for name in names if name not in given)
            raise _refusal(f"its argument {unclear!r} could be any axis, or all", variables)
        return placed


def with_parameters(
    function: Callable[..., Any],
    parameters: Mapping[str, Any],
    variables: Collection[str] = (),
    skip: int = 0,
) -> tuple[Callable[..., Any], list[str]]:
    """Give each required argument the parameter of its name, and warn of those that do not get it.

    The first ``skip`` arguments are taken. If none is, and none is named after one of the
    ``variables``, the first stands for a variable whatever its name.
    """
    if not parameters:
        return function, []
    from dfadi_core.spec.field import resolve  # It builds on this module.

    signature = Signature(adapted(function)[0])
    unnamed = not skip and not set(signature.names.values()) & set(variables)
    fixed, notes = {}, []
    for one in signature.positional[skip:] + signature.keywords:
        name = signature.names[one.name]
        if name not in parameters or name in variables or one.kind is one.POSITIONAL_ONLY:
            continue
        value, subject = parameters[name], f"the callable's argument {one.name!r}"
        if isinstance(value, str):
            with contextlib.suppress(ValueError):
                value = number if isinstance(number := resolve(value, parameters), float) else value
        if not _is_required(one):
            if not (value is one.default or np.array_equal(value, one.default)):
                kept = f"keeps its default {one.default!r:.40}, and does not get the parameter"
                notes.append(f"{subject} {kept} {name}. Remove the default, or rename one")
        elif unnamed and variables and [one] == signature.positional[:1]:
            first = next(iter(variables))
            notes.append(f"{subject} gets {first}, and not the parameter {name}. Call it {first}")
        else:
            fixed[one.name] = value
    return functools.partial(function, **fixed) if fixed else function, notes


def arguments_of(function: Callable[..., Any]) -> list[Parameter]:
    """The arguments that expressions can give to a callable."""
    signature = Signature(adapted(function)[0])
    rest = [Parameter("_others", Parameter.VAR_POSITIONAL)] * signature.variadic
    return [*signature.positional, *rest, *signature.keywords]


def _arguments(function: Callable[..., Any]) -> list[Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (ValueError, TypeError):  # compiled code, such as a ufunc
        count = getattr(function, "nin", 1)
        return [Parameter(f"_{k}", Parameter.POSITIONAL_ONLY) for k in range(count)]


def _is_required(one: Parameter) -> bool:
    return one.default is one.empty and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)


def _resembling(name: str, variables: Sequence[str]) -> list[str]:
    """The variables that a name suggests: ``X`` suggests x, and ``x`` the jump size z_x."""
    return [v for v in variables if name.lower() in (v.lower(), v.lower().removeprefix("z_"))]


def _refusal(cause: str, variables: Sequence[str]) -> ValueError:
    return ValueError(
        f"the callable may take only {', '.join(variables)}, but {cause}: "
        "use those names, and fix other arguments by defaults or functools.partial"
    )


def _arranged(
    function: Callable[..., Any], defaults: Mapping[int, Any], keywords: Sequence[str]
) -> Callable[..., Any]:
    """``function``, with ``defaults`` put in at their places and the last values by keyword."""
    if not defaults and not keywords:
        return function

    def call(*values: Any) -> Any:
        split = len(values) - len(keywords)
        positional = list(values[:split])
        for place, default in defaults.items():
            positional.insert(place, default)
        return function(*positional, **dict(zip(keywords, values[split:], strict=True)))

    return call
