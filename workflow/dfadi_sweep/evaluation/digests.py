"""Digests of functions, tables and arrays, by which they enter the identity of a case."""

import functools
import io
import sys
import types
from collections.abc import Iterator
from typing import Any

import cloudpickle
import numpy as np

from dfadi_core.surface import Field, Tabulated, is_installed
from dfadi_sweep.common import fingerprint
from dfadi_sweep.evaluation.code import StandIn

_CACHED: Any = type(functools.cache(abs))
# These members of a class have no effect on what it computes.
_INCIDENTAL = {"__dict__", "__weakref__", "__module__", "__doc__", "__firstlineno__", "_abc_impl"}
_INCIDENTAL |= {"__slotnames__"}  # Pickling adds it.


def name_of(value: Any) -> str:
    """Return the name under which an object stands in the text of a case."""
    if isinstance(value, functools.partial):  # Its warnings are no part of it.
        value = (value.func, value.keywords) if value.keywords else value.func
    digest = value.digest if isinstance(value, Tabulated | StandIn) else Description(value).digest
    return f"input_{digest}"


class CodePickler(cloudpickle.Pickler):
    """It also takes the code of a user's cached function, which cloudpickle would only name."""

    def reducer_override(self, value: Any) -> Any:
        if type(value) is _CACHED:
            file = getattr(sys.modules.get(value.__module__), "__file__", None)
            if not is_installed(value.__module__, file):
                return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


class Description(CodePickler):
    """A pickle that is never loaded, and leaves out where and when the code in it was written.

    It holds a user's functions with all that they refer to, and a library's by their names.
    """

    def __init__(self, value: Any) -> None:
        super().__init__(stream := io.BytesIO())
        self.modules: set[types.ModuleType] = set()  # the user's own that it has met
        self.dump(value)
        self.digest = fingerprint.digest(stream.getvalue())

    def reducer_override(self, value: Any) -> Any:
        # What it holds is given as a state, which may refer back to the object.
        state = self._state(value)
        return super().reducer_override(value) if state is None else (dict, (), state)

    def _state(self, value: Any) -> Any:
        """Return what identifies a value, or None if its ordinary pickle does."""
        if isinstance(value, StandIn):
            return value.digest
        if isinstance(value, Field):
            return value.given
        if isinstance(value, types.CodeType):
            constants = [
                sorted(map(repr, c)) if type(c) is frozenset else c for c in value.co_consts
            ]
            counts = value.co_argcount, value.co_kwonlyargcount, value.co_exceptiontable
            return value.co_code, constants, value.co_names, value.co_varnames, counts
        if isinstance(value, types.FunctionType) and self._is_own(value):
            names = sorted(set(_names(value.__code__)) & value.__globals__.keys())
            scope = {name: value.__globals__[name] for name in names}
            defaults = value.__defaults__, value.__kwdefaults__
            return value.__code__, defaults, value.__closure__, scope, vars(value)
        if isinstance(value, type) and self._is_own(value):
            members = {key: item for key, item in vars(value).items() if key not in _INCIDENTAL}
            return value.__name__, value.__bases__, members
        if isinstance(value, types.ModuleType) and self._is_own(value):
            return [(key, item) for key, item in vars(value).items() if not key.startswith("__")]
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return value.py_func, value.targetoptions
        # SciPy's distributions hold NumPy's global generator, which each process seeds anew.
        return "random" if value is getattr(np.random.random, "__self__", np.random) else None

    def _is_own(self, value: Any) -> bool:
        is_module = isinstance(value, types.ModuleType)
        name = value.__name__ if is_module else value.__module__
        module = value if is_module else sys.modules.get(name)
        if module and not is_installed(name, getattr(module, "__file__", None)):
            self.modules |= {module} if name in sys.modules else set()
            return True
        return not is_module and (module is None or "<" in value.__qualname__)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from _names(inner) if isinstance(inner, types.CodeType) else ()
