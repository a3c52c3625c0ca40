"""The reference of keys, made from the models that validate them.

The string under a field describes its key. It ends with ``Example:`` and a value in YAML. Before
that it may give ``Default:`` in words, where the field's own default does not tell it. Line breaks
in the string do not count.
"""

import functools
import importlib
import pkgutil
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, get_args

import pydantic
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from dfadi_core.surface import Model, as_list
from dfadi_sweep.study.document import load
from dfadi_sweep.study.schema import descriptions, words_of
from docs.tools import Fault

_DESCRIPTION = re.compile(r"(.+?)(?: Default: (.+?)\.?)? Example: (.+)")
_PACKAGES = "dfadi_core.spec", "dfadi_sweep"  # Models elsewhere hold nothing that users write.
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


@functools.cache
def models() -> list[type[BaseModel]]:
    """Return every model of what users write."""
    for package in map(importlib.import_module, _PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
    return [model for model in _descendants(Model) if model.__module__.startswith(_PACKAGES)]


def _descendants(model: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for child in model.__subclasses__():
        yield child
        yield from _descendants(child)


@dataclass(frozen=True)
class Selection:
    """The keys that one section of a page asks for, and what stands before each in its heading."""

    model: type[BaseModel]
    keys: list[str]
    prefix: str

    @classmethod
    def read(cls, words: list[str]) -> Self:
        """Read the words after `keys` in a comment, as in `Axis min max` or `Start initial.`."""
        name, *rest = words
        found = [one for one in models() if f"{one.__module__}.{one.__name__}".endswith(f".{name}")]
        if len(found) != 1:
            raise Fault(f"{len(found)} models are called {name}")
        keys = [word for word in rest if not word.endswith(".")]
        if unknown := set(keys) - set(descriptions(found[0])):
            raise Fault(f"{name} has no key {min(unknown)}")
        return cls(found[0], keys, "".join(word for word in rest if word.endswith(".")))

    def shown(self, selections: list[Self]) -> list[str]:
        """A selection that names no keys shows all that no selection of the manual names."""
        named = {key for other in selections if other.model is self.model for key in other.keys}
        return self.keys or [key for key in descriptions(self.model) if key not in named]


def reference(selection: Selection, selections: list[Selection]) -> str:
    entries = (entry(selection.model, key, selection.prefix) for key in selection.shown(selections))
    return "\n\n".join(entries)


def left_out(selections: list[Selection]) -> list[str]:
    """Return a complaint for each key that no page shows."""
    shown = {(one.model, key) for one in selections for key in one.shown(selections)}
    return [
        f"no page shows the key `{key}`: add <!-- generated: keys {model.__name__} -->\n"
        for model in models()
        for key in descriptions(model)
        if (model, key) not in shown
    ]


def entry(model: type[BaseModel], key: str, prefix: str = "") -> str:
    if not (parts := _DESCRIPTION.fullmatch(descriptions(model)[key])):
        raise Fault(f"{model.__name__}.{key} needs a string under it that ends with `Example: ...`")
    text, default, example = parts.groups()
    field = model.model_fields[key]
    _check(model, key, read_yaml(f"{key}: {example}")[key])
    facts = [f"Values: {values}."] if (values := _values(field)) else []
    required = field.is_required()
    facts.append("This key is required." if required else f"Default: {default or _default(field)}.")
    facts.append(f"Example: `{key}: {example}`")
    return f"### `{prefix}{key}`\n\n{text}\n\n" + "\n".join(f"- {fact}" for fact in facts)


def read_yaml(text: str) -> Any:
    """Read YAML as the product does, which differs from PyYAML on `1e-3` and `y`."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "example.yaml")).write_text(text, "utf-8")
        return load(path).content


def check_mapping(content: dict[str, Any]) -> None:
    """Refuse these keys, unless some model takes them all."""
    faults = []
    for model in (one for one in models() if set(content) <= set(one.model_fields)):
        try:
            for key, value in content.items():
                _check(model, key, value)
        except Fault as fault:
            faults.append(f"in {model.__name__}, {fault}")
        else:
            return
    raise Fault("; ".join(faults) or f"no mapping has the keys {', '.join(content)}")


def _check(model: type[BaseModel], key: str, value: Any) -> None:
    """Refuse a value that the key's own type does not take."""
    field = model.model_fields[key]
    if field.annotation is Any and isinstance(value, dict):  # A study reads these case by case.
        return check_mapping(value)
    kind: Any = field.rebuild_annotation()
    # The names of a user's measures stand for functions, which only a study's code has.
    context = dict.fromkeys(as_list(value), id) if key == "own" else None
    # A problem makes a vector or a matrix of a scalar, before the key's type sees it.
    for candidate in value, [value], [[value]]:
        try:
            pydantic.TypeAdapter(kind).validate_python(candidate, context=context)
        except pydantic.ValidationError as error:
            cause = error.errors()[0]
            if cause["type"] != "tuple_type":
                break
        else:
            return None
    raise Fault(f"`{key}: {value}` is not valid: {cause['msg']}")


def _default(field: FieldInfo) -> str:
    value = field.get_default(call_default_factory=True)
    if value is None or value in ("", (), {}):
        return "none"
    if isinstance(value, bool):
        return "`true`" if value else "`false`"
    return f"`{_number(value) if isinstance(value, float) else value}`"


def _number(value: float) -> str:
    """Write 1e8 and 1e-9, where Python writes 1e+08 and 1e-09."""
    digits, _, exponent = f"{value:g}".partition("e")
    return f"{digits}e{int(exponent)}" if exponent else digits


def _constraints(kind: Any) -> Iterator[Any]:
    """Yield everything that annotates a type, at any depth."""
    for part in kind.metadata if isinstance(kind, FieldInfo) else get_args(kind):
        yield part
        yield from _constraints(part)


def _values(field: FieldInfo) -> str:
    constraints = [*_constraints(field), *_constraints(field.annotation)]
    if words := [word for one in constraints for word in words_of(one)]:
        return ", ".join(f"`{word}`" for word in words)
    bounds = {n: getattr(one, n) for one in constraints for n in _BOUNDS if hasattr(one, n)}
    if "ge" in bounds:  # A positive number that has a least value needs no mention of zero.
        bounds.pop("gt", None)
    return " and ".join(f"{_BOUNDS[n]} {_number(bounds[n])}" for n in _BOUNDS if n in bounds)
