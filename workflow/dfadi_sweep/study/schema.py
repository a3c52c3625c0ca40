"""A JSON Schema of study files, derived from the models that validate them.

Pydantic's own would describe the validated values. This one describes what is written: a number may
be an expression, a list may be its one item, and a value of a case may be ``$name``. It checks
keys, words and bounds; what depends on parameters is left to validation.
"""

import ast
import functools
import inspect
import itertools
import types
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Union, cast, get_args, get_origin

from pydantic import BaseModel, BeforeValidator
from pydantic.fields import FieldInfo

from dfadi_core import Problem
from dfadi_core.surface import REFERENCES, Field, Measure, Model, Quotient, Settings
from dfadi_sweep.evaluation.template import Search
from dfadi_sweep.study.model import StudyFile

Schema = dict[str, Any]

_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
_REFERENCE = {"type": "string", "pattern": r"^\$\S+$"}
_EXPRESSION = {"type": ["number", "string"]}
# An axis reads its ends itself, so their annotation says nothing.
_END: list[Schema] = [
    {"enum": ["reflecting", "absorbing", "periodic", "open"]},
    {
        "type": "object",
        "properties": {
            key: {"type": ["number", "string", "null"]} for key in ("value", "rate", "flux")
        },
        "additionalProperties": False,
    },
    _REFERENCE,
]
_BOUNDARY = {"anyOf": [*_END, {"type": "array", "items": {"anyOf": _END}, "maxItems": 2}]}


def study_schema() -> Schema:
    of_case = _Writer(references=True)
    study = _Writer(references=False).model(StudyFile)
    study["properties"] |= {
        "problem": of_case.value(Problem),
        "solver": of_case.value(Settings | None),
        "measure": of_case.value(Measure | None),
        "search": of_case.value(Search | None),
        "reference": _any_of([{"enum": [*REFERENCES, None]}, _EXPRESSION]),
        "sweep": {
            "description": "Dimensions: values, labelled choices, ranges, tables or draws.",
            "type": ["object", "null"],
            "additionalProperties": {"type": ["array", "object", "string"]},
        },
    }
    return {"$schema": "http://json-schema.org/draft-07/schema#", "title": "dfadi study", **study}


def _any_of(options: Sequence[Schema]) -> Schema:
    flat = [one for option in options for one in option.get("anyOf", [option])]
    distinct = [one for k, one in enumerate(flat) if one not in flat[:k]]
    return {} if {} in distinct else distinct[0] if len(distinct) == 1 else {"anyOf": distinct}


def words_of(validator: Any) -> list[str]:
    """Return the words that a validator made by ``one_of`` accepts."""
    function = getattr(validator, "func", None)
    known = inspect.getclosurevars(function).nonlocals if inspect.isfunction(function) else {}
    return list(known.get("choices", ()))


@functools.cache
def descriptions(model: type[BaseModel]) -> dict[str, str]:
    """Return the string under each field that the class itself defines, or an empty one."""
    body = cast(ast.ClassDef, ast.parse(inspect.getsource(model)).body[0]).body
    found = {}
    for field, after in itertools.pairwise([*body, None]):
        if isinstance(field, ast.AnnAssign) and ast.unparse(field.target) in model.model_fields:
            text = ast.literal_eval(after.value) if isinstance(after, ast.Expr) else ""
            found[ast.unparse(field.target)] = " ".join(text.split())
    return found


class _Writer:
    def __init__(self, references: bool) -> None:
        self._also = [_REFERENCE] if references else []

    def model(self, model: type[Model]) -> Schema:
        bases = [base for base in reversed(model.__mro__) if issubclass(base, Model)]
        described = {key: text for base in bases for key, text in descriptions(base).items()}
        properties = {}
        for key, field in model.model_fields.items():
            null = [] if field.is_required() else [{"type": "null"}]
            own = _BOUNDARY if key == "boundary" else self.value(field.annotation, field.metadata)
            quotient = [self.model(Quotient)] if (model, key) == (Settings, "factor") else []
            properties[key] = _any_of([own, *quotient, *null])
            if described.get(key):
                properties[key] = properties[key] | {"description": described[key]}
        return {
            "type": "object",
            "description": " ".join((model.__doc__ or "").split("\n\n")[0].split()),
            "properties": properties,
            "required": [key for key, field in model.model_fields.items() if field.is_required()],
            "additionalProperties": False,
        }

    def value(self, kind: Any, metadata: Sequence[Any] = ()) -> Schema:
        return _any_of([self._literally(kind, metadata), *self._also])

    def _literally(self, kind: Any, metadata: Sequence[Any]) -> Schema:
        origin, arguments = get_origin(kind), get_args(kind)
        metadata = [
            m for one in metadata for m in (one.metadata if isinstance(one, FieldInfo) else [one])
        ]
        if origin is Annotated:
            return self._literally(arguments[0], [*arguments[1:], *metadata])
        if origin in (Union, types.UnionType):
            return _any_of([self._literally(option, metadata) for option in arguments])
        if kind is types.NoneType:
            return {"type": "null"}
        words = list(arguments) if origin is Literal else [w for m in metadata for w in words_of(m)]
        if words:
            return {"enum": words}
        if origin in (tuple, list):
            item = _any_of([self.value(one) for one in arguments if one is not Ellipsis])
            return _any_of([{"type": "array", "items": item}, item])
        if origin is dict:
            return {"type": "object", "additionalProperties": self.value(arguments[1])}
        if isinstance(kind, type) and issubclass(kind, Model):
            is_switch = any(isinstance(one, BeforeValidator) for one in metadata)
            return _any_of([self.model(kind), *[{"type": "boolean"}] * is_switch])
        if kind is bool:
            return {"type": "boolean"}
        if kind in (int, float, str, Field):
            pairs = ((m, name) for m in metadata for name in _BOUNDS if hasattr(m, name))
            return _EXPRESSION | {_BOUNDS[name]: getattr(m, name) for m, name in pairs}
        return {}
