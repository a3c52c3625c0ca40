"""The dimensions of a sweep, and the parameters at each of its points."""

import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from dfadi_core import InputError
from dfadi_core.surface import describe, plain_name, unknown

MAX_CASES = 250_000
MAX_DIMENSIONS = 16
_MAX_EXPANDED = 1_000_000
_REFERENCE = re.compile(r"\$(\w+)")


@dataclass(frozen=True)
class Dimension:
    name: str
    labels: list[Any]
    settings: list[dict[str, Any]]  # the parameters that each label sets

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for setting in self.settings for key in setting))


def text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def is_name(name: str) -> bool:
    """Whether an expression can use it. Those that start with __ are kept for internal use."""
    return name.isidentifier() and not name.startswith("__") and len(name) <= 60


def named(values: Mapping[str, Any], key: str) -> dict[str, Any]:
    """``values`` under their plain names, which must be usable in an expression."""
    result = {}
    for given, value in values.items():
        name = plain_name(given)
        if not is_name(name):
            raise InputError(
                f"{key}.{given[:60]}", "a name has letters, digits and _, and starts with a letter"
            )
        if name in result:
            raise InputError(f"{key}.{given}", f"duplicate key {name!r}")
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{key}.{given}", "is not finite")
        result[name] = value
    return result


def references(content: Any) -> set[str]:
    """The names that stand somewhere as ``$name``."""
    if isinstance(content, dict | list):
        items = content.values() if isinstance(content, dict) else content
        return set().union(*map(references, items))
    found = isinstance(content, str) and _REFERENCE.fullmatch(content)
    return {plain_name(found[1])} if found else set()


def _content(value: Any) -> Any:
    """A hashable form in which 1 equals 1.0 and the order of keys does not count."""
    if isinstance(value, dict):
        return frozenset((key, _content(item)) for key, item in value.items())
    return tuple(map(_content, value)) if isinstance(value, list) else value


def read_dimension(name: str, given: Any, whole: bool) -> Dimension:
    """From a list of values or labelled choices."""
    key = f"sweep.{name}"
    if not isinstance(given, list | dict) or not given:
        raise InputError(
            key, f"expected a list of values or labelled choices, got {describe(given)}"
        )
    values = list(given.values()) if isinstance(given, dict) else given
    if isinstance(given, dict):
        labels: list[Any] = list(given)
    elif any(isinstance(value, list | dict) for value in values):
        labels = list(range(len(values)))
    elif len({isinstance(v, bool) for v in values}) == 1 and all(
        isinstance(v, int | float) for v in values
    ):
        labels = values
    else:
        labels = [text(value) for value in values]
    for series in (values, labels):
        seen = set()
        for value in series:
            if _content(value) in seen:
                hint = " (is there a decimal comma?)" if value == 0 else ""
                raise InputError(key, f"duplicate value {text(value)[:80]}{hint}")
            seen.add(_content(value))
    together = not whole and any(isinstance(value, dict) for value in values)
    if together and not all(isinstance(value, dict | None) for value in values):
        raise InputError(key, "mixes mappings with other values")
    settings = [
        named(value or {}, key) if together else named({name: value}, "sweep") for value in values
    ]
    return Dimension(name, labels, settings)


class Sweep:
    """The product of the dimensions.

    A mapping among a dimension's values sets one parameter for each of its keys, unless the study
    says ``$name`` somewhere: then it is one value, to be put in whole. Ranges, tables and draws
    must be given written out, as a ``Dimension``.
    """

    def __init__(
        self,
        given: Mapping[str, Any],
        parameters: Mapping[str, Any],
        whole: set[str],
        aliases: Mapping[str, str],
    ) -> None:
        self.defaults = named(parameters, "parameters")
        given = named(given, "sweep")
        self.dimensions = [
            values if isinstance(values, Dimension) else read_dimension(name, values, name in whole)
            for name, values in given.items()
        ]
        for alias, name in named(aliases, "aliases").items():
            self._add_alias(alias, plain_name(name))
        self.shape = tuple(len(dimension.labels) for dimension in self.dimensions)
        count = math.prod(self.shape)
        if count > MAX_CASES or len(given) > MAX_DIMENSIONS:
            limits = f"{MAX_CASES:,} cases in {MAX_DIMENSIONS} dimensions"
            raise InputError("sweep", f"a study may have {limits}, not {count:,} in {len(given)}")
        self.owners = {dimension.name: dimension.name for dimension in self.dimensions}
        for dimension in self.dimensions:
            for key in dimension.keys:
                if self.owners.setdefault(key, dimension.name) != dimension.name:
                    cause = f"{key!r} is also set by sweep.{self.owners[key]}"
                    raise InputError(f"sweep.{dimension.name}", cause)

    def _add_alias(self, alias: str, name: str) -> None:
        """An alias is one more parameter of its dimension, whose values are the labels."""
        names = [dimension.name for dimension in self.dimensions]
        if name not in names:
            raise InputError(f"aliases.{alias}", unknown("dimension", name, names))
        if alias in self.defaults or any(alias in (d.name, *d.keys) for d in self.dimensions):
            raise InputError(f"aliases.{alias}", "the study has this name already")
        own = self.dimensions[names.index(name)]
        settings = [s | {alias: label} for s, label in zip(own.settings, own.labels, strict=True)]
        self.dimensions[names.index(name)] = Dimension(name, own.labels, settings)

    def points(self) -> Iterator[dict[str, Any]]:
        """The parameters of every case, in C order."""
        for settings in itertools.product(*(dimension.settings for dimension in self.dimensions)):
            parameters = dict(self.defaults)
            for setting in settings:
                parameters |= setting
            yield parameters

    def label(self, position: int) -> str:
        """``rho=0.8 level=1``, for the case at this position in C order."""
        parts = []
        for dimension in reversed(self.dimensions):
            position, index = divmod(position, len(dimension.labels))
            parts.append(f"{dimension.name}={text(dimension.labels[index])}")
        return " ".join(reversed(parts))


def put_in(content: Any, parameters: Mapping[str, Any], key: str) -> Any:
    """``content`` with every ``$name`` replaced by the whole value of that parameter."""
    size = 0

    def visit(node: Any, within: tuple[str, ...]) -> Any:
        nonlocal size
        size += 1
        if size > _MAX_EXPANDED or len(within) > 8:
            raise InputError(
                key, f"${within[-1] if within else ''} is circular, or expands too far"
            )
        if isinstance(node, dict):
            return {name: visit(item, within) for name, item in node.items()}
        if isinstance(node, list):
            return [visit(item, within) for item in node]
        if not (isinstance(node, str) and (found := _REFERENCE.fullmatch(node))):
            return node
        name = plain_name(found[1])
        if name not in parameters:
            raise InputError(key, f"{node}: {unknown('name', name, parameters)}")
        return visit(parameters[name], (*within, name))

    return visit(content, ())
