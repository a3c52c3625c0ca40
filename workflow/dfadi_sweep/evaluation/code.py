"""A user's functions on their way to a solver process, which alone runs them.

Everywhere else each has a stand-in, which knows its arguments and its digest.
"""

import builtins
import functools
import inspect
import pickle
import sys
import types
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dfadi_core import InputError

Arguments = tuple[inspect.Parameter, ...]


class NotLoaded(BaseException):
    """A stand-in was called. This is no Exception, which would count as the function's own."""


@dataclass(frozen=True)
class StandIn:
    name: str
    arguments: Arguments  # Their defaults are all None.
    digest: str
    origin: "Source | Pickled"
    deferred = True  # So the core does not call it while it reads a problem.

    @property
    def __name__(self) -> str:
        return self.name

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.Signature(self.arguments)

    def __call__(self, *values: Any, **keywords: Any) -> Any:
        raise NotLoaded(self.name)


@dataclass(frozen=True)
class Source:
    """The file under ``code``, and then those beside it that it imports."""

    files: tuple[tuple[str, str, str], ...]  # Each has its module's name, its path and its text.

    def load(self, name: str) -> Any:
        function = getattr(_modules(self)[self.files[0][0]], name, None)
        if not callable(function):
            raise InputError("code", f"{name} is not a function once {self.files[0][1]} has run")
        return function


@functools.lru_cache(maxsize=8)
def _modules(source: Source) -> dict[str, types.ModuleType]:
    """Run the code from its text. Its modules see each other, and no other study sees them."""
    files, modules = {name: rest for name, *rest in source.files}, dict[str, types.ModuleType]()

    def imported(name: str, *more: Any, **keywords: Any) -> types.ModuleType:
        return own(name) if name in files else builtins.__import__(name, *more, **keywords)

    def own(name: str) -> types.ModuleType:
        if name not in modules:
            (path, text), unique = files[name], f"code_{id(source)}_{name}"
            modules[name] = sys.modules[unique] = types.ModuleType(unique)
            scope = vars(modules[name])
            scope |= {"__file__": path, "__builtins__": vars(builtins) | {"__import__": imported}}
            exec(compile(text, path, "exec", dont_inherit=True), scope)
        return modules[name]

    own(source.files[0][0])
    return modules


@dataclass(frozen=True)
class Pickled:
    """A callable from a mapping. Its bytecode could crash another version of Python."""

    data: bytes
    python: str

    def load(self, name: str) -> Any:
        if self.python != python_version():
            cause = f"{name} comes from Python {self.python}, and a worker has {python_version()}"
            raise InputError("", f"{cause}: use one version, or a file under `code`")
        return pickle.loads(self.data)


def python_version() -> str:
    return f"{sys.version_info.major}.{sys.version_info.minor}"


def loaded(content: Any) -> Any:
    """Return ``content`` with the user's functions in place of their stand-ins."""
    if isinstance(content, Mapping):
        return {key: loaded(item) for key, item in content.items()}
    if isinstance(content, list):
        return list(map(loaded, content))
    return content.origin.load(content.name) if isinstance(content, StandIn) else content
