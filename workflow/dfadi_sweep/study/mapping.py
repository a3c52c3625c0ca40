"""Saving a study that was given as a mapping, so that other processes can read it."""

import inspect
import io
import itertools
import json
import os
import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import cloudpickle

from dfadi_core import InputError
from dfadi_core.surface import RationalMap, Table, arguments_of
from dfadi_sweep.evaluation.code import Pickled, StandIn, python_version
from dfadi_sweep.evaluation.digests import CodePickler, Description, name_of
from dfadi_sweep.study.dimensions import references

# Under these keys an array gives values over the axes. Anywhere else it is a list.
_FIELD = re.compile(
    r"problem\.(drift|covariance|noise|discount|initial|terminal|source|killing|reentry|obstacle"
    r"|jumps\.intensity)(\[\d+\])*|solver\.expectations\.\w+|reference"
)
_OF_CASES = "parameters", "sweep", "problem", "solver", "reference", "measure"
_MOST_AXES = 3  # An array that is no longer than this is a vector or a matrix of numbers.


def save_mapping(study: Mapping[str, Any], path: Path) -> None:
    """Each function, table and array gets a name in the file, and is saved beside it."""
    saver = _Saver(study)
    path.write_text(json.dumps(saver.plain(study, ""), ensure_ascii=False, indent=2), "utf-8")
    digests = "".join(map(name_of, saver.objects.values()))
    path.with_suffix(".pickle").write_bytes(pickle.dumps((digests, saver.objects)))


class _Saver:
    def __init__(self, study: Mapping[str, Any]) -> None:
        self.objects: dict[str, Any] = {}
        # Each object is kept beside its name, so that no other one can get its id.
        self._names: dict[int, tuple[str, Any]] = {}
        texts = [(key, value) for key, value in _leaves(study, "") if isinstance(value, str)]
        self._taken = {text for key, text in texts if key.startswith(_OF_CASES)}
        # These are the names that `$name` puts in the place of a field, and in any other place.
        self._fields = references([text for key, text in texts if _FIELD.fullmatch(key)])
        self._lists = references([text for _, text in texts]) - self._fields

    def plain(self, value: Any, key: str) -> Any:
        """Return content in the types that a study file has."""
        if callable(value) or self._is_data(value, key):
            return self._name(value, key)
        value = getattr(value, "values", value) if hasattr(value, "ndim") else value
        value = value.tolist() if hasattr(value, "tolist") else value
        if isinstance(value, Mapping):
            return {
                str(k): self.plain(v, f"{key}.{k}" if key else str(k)) for k, v in value.items()
            }
        if isinstance(value, list | tuple | range):
            return [self.plain(item, f"{key}[{k}]") for k, item in enumerate(value)]
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, float) and not abs(value) < float("inf"):
            return str(value)
        if value is None or isinstance(value, str | int | float):
            return value
        kinds = "numbers, text, lists, mappings, arrays and functions"
        raise InputError(key, f"a study holds {kinds}, not a {type(value).__name__}")

    def _is_data(self, value: Any, key: str) -> bool:
        """Whether an array is a table or a field, and not a list of values."""
        section, *names = re.findall(r"\w+", key) or [""]
        if not getattr(value, "ndim", 0) or re.fullmatch(r"sweep\.\w+", key):
            return False
        is_parameter = section in ("parameters", "sweep")
        if _FIELD.fullmatch(key) or (is_parameter and self._fields & set(names)):
            return bool(max(value.shape) > _MOST_AXES)
        return is_parameter and hasattr(value, "loc") and not self._lists & set(names)

    def _name(self, value: Any, key: str) -> str:
        """A function keeps its own name if it can, since that is its label in a sweep."""
        if id(value) not in self._names:
            stem = str(getattr(value, "__name__" if callable(value) else "name", None) or "")
            stem = stem if stem.isidentifier() else "function" if callable(value) else "array"
            names = itertools.chain([stem], (f"{stem}_{k}" for k in itertools.count(2)))
            name = next(one for one in names if one not in self._taken and one not in self.objects)
            try:
                is_code = callable(value) and not isinstance(value, Table | RationalMap)
                self.objects[name] = _stand_in(name, value) if is_code else value
            except (pickle.PicklingError, TypeError, RecursionError) as error:
                raise InputError(key, f"it cannot be sent to a worker: {error}") from None
            self._names[id(value)] = name, value
        return self._names[id(value)][0]


def _leaves(value: Any, key: str) -> list[tuple[str, Any]]:
    if isinstance(value, Mapping):
        return [
            one for k, v in value.items() for one in _leaves(v, f"{key}.{k}" if key else str(k))
        ]
    if isinstance(value, list | tuple):
        return [one for k, item in enumerate(value) for one in _leaves(item, f"{key}[{k}]")]
    return [(key, value)]


def _stand_in(name: str, function: Any) -> StandIn:
    """The user's own modules are sent with it, since a worker may not be able to import them."""
    described = Description(function)
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in described.modules if module.__name__ not in registered]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        CodePickler(stream := io.BytesIO()).dump(function)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    arguments = [
        inspect.Parameter(
            one.name, one.kind, default=one.empty if one.default is one.empty else None
        )
        for one in arguments_of(function)
    ]
    origin = Pickled(stream.getvalue(), python_version())
    return StandIn(name, tuple(arguments), described.digest, origin)
