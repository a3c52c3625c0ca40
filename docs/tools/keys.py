"""The reference of keys, made from the models that validate them.

The string under a field describes its key. It ends with ``Example:`` and a value in YAML. Before
that it may give ``Default:`` in words, where the field's own default does not tell it.
"""

import functools
import importlib
import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, get_args

import pydantic
from pydantic.fields import FieldInfo

import dfadi_core
import dfadi_sweep
from dfadi_core.surface import Model as Base
from dfadi_sweep.study.document import load
from dfadi_sweep.study.schema import descriptions, words_of
from docs.tools import Fault

Model = type[pydantic.BaseModel]

_DESCRIPTION = re.compile(r"(.+?)(?: Default: (.+?)\.?)? Example: (.+)")
_HOMES = "dfadi_core.spec", "dfadi_sweep"  # Models elsewhere hold nothing that users write.
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}


@functools.cache
def models() -> list[Model]:
    """Return every model of what users write, in whichever module it is."""
    for package in Path(dfadi_core.__path__[0]), Path(dfadi_sweep.__path__[0]):
        for source in sorted(package.rglob("*.py")):
            if "(Model):" in source.read_text():
                path = source.relative_to(package.parent).with_suffix("")
                importlib.import_module(".".join(path.parts))
    found: list[Model] = [Base]
    for model in found:
        found += [one for one in model.__subclasses__() if one.__module__.startswith(_HOMES)]
    return found[1:]


def _named(name: str) -> Model:
    found = [m for m in models() if f"{m.__module__}.{m.__name__}".endswith(f".{name}")]
    if len(found) != 1:
        raise Fault(f"{len(found)} models are called {name}")
    return found[0]


def _chosen(request: list[str], everywhere: list[list[str]]) -> list[str]:
    """A request is a model and some keys. Without keys it gets those that no other one names."""
    name, *words = request
    named = {key for other in everywhere if other[0] == name for key in other[1:]}
    listed = [word for word in words if not word.endswith(".")]
    return listed or [key for key in descriptions(_named(name)) if key not in named]


def reference(request: list[str], everywhere: list[list[str]]) -> str:
    """A word of the request that ends in a point is put before each key in its heading."""
    prefix = "".join(word for word in request if word.endswith("."))
    model = _named(request[0])
    return "\n\n".join(entry(model, key, prefix) for key in _chosen(request, everywhere))


def left_out(everywhere: list[list[str]]) -> list[str]:
    """Return a complaint for each key that no page shows."""
    shown = {(_named(one[0]), key) for one in everywhere for key in _chosen(one, everywhere)}
    return [
        f"no page shows the key `{key}`: add <!-- generated: keys {model.__name__} -->\n"
        for model in models()
        for key in descriptions(model)
        if (model, key) not in shown
    ]


def entry(model: Model, key: str, prefix: str = "") -> str:
    if not (parts := _DESCRIPTION.fullmatch(descriptions(model).get(key, ""))):
        raise Fault(f"{model.__name__}.{key} needs a string under it that ends with `Example: ...`")
    text, default, example = parts.groups()
    field = model.model_fields[key]
    check(model, key, read_yaml(f"{key}: {example}")[key])
    facts = [f"Values: {values}."] if (values := _values(field)) else []
    required = field.is_required()
    facts.append("This key is required." if required else f"Default: {default or _default(field)}.")
    facts.append(f"Example: `{key}: {example}`")
    return f"### `{prefix}{key}`\n\n{text}\n\n" + "\n".join(f"- {fact}" for fact in facts)


def read_yaml(text: str) -> Any:
    """Read YAML as the product does, which differs from PyYAML on `1e-3` and `y`."""
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "example.yaml")).write_text(text)
        return load(path).content


def check_mapping(content: dict[str, Any]) -> None:
    """Refuse these keys, unless some model takes them all."""
    fault = Fault(f"no mapping has the keys {', '.join(content)}")
    for model in (one for one in models() if set(content) <= set(one.model_fields)):
        try:
            for key, value in content.items():
                check(model, key, value)
        except Fault as found:
            fault = found
        else:
            return
    raise fault


def check(model: Model, key: str, value: Any) -> None:
    """Refuse a value that the key's own type does not take."""
    field = model.model_fields[key]
    if field.annotation is Any and isinstance(value, dict):  # A study reads these case by case.
        return check_mapping(value)
    kind: Any = Annotated[field.annotation, *field.metadata, None]
    # A model spreads a scalar over its axes before the key's type sees it.
    for candidate in value, [value], [[value]]:
        try:
            pydantic.TypeAdapter(kind).validate_python(candidate, context={})
        except pydantic.ValidationError as error:
            cause = error.errors()[0]
            if cause["type"] == "tuple_type":
                continue
            raise Fault(f"`{key}: {value}` is not valid: {cause['msg']}") from None
        return None
    raise Fault(f"`{key}: {value}` is not valid")


def _default(field: FieldInfo) -> str:
    value = field.get_default(call_default_factory=True)
    if value is None or value in ("", (), {}):
        return "none"
    return f"`{_number(value) if isinstance(value, float) else json.dumps(value).strip(chr(34))}`"


def _number(value: float) -> str:
    return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:g}")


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
    if "ge" in bounds:
        bounds.pop("gt", None)
    return " and ".join(f"{_BOUNDS[n]} {_number(bounds[n])}" for n in _BOUNDS if n in bounds)
