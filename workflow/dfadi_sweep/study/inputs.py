"""The tables and functions that a study's text stands for. None of its code is run here."""

import contextlib
import re
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from dfadi_core import InputError
from dfadi_core.surface import FUNCTIONS, Parameters, Table, plain_name, resolve
from dfadi_sweep.common import fingerprint
from dfadi_sweep.evaluation.code import Source, StandIn
from dfadi_sweep.study import calls, python, sources
from dfadi_sweep.study.document import Document
from dfadi_sweep.study.generators.grids import Gridded, read_grid


class Inputs:
    def __init__(self, document: Document) -> None:
        content, self._folder = document.content, document.path.parent
        self._objects, self._tables = document.objects, dict[Hashable, Table]()
        self._grids: dict[tuple[str, str | None], Gridded] = {}
        for key, text in sources.interpolations(content):
            try:
                for name in sources.files_of(text, content):
                    self._read(name, _decimal_mark(text))
            except ValueError as error:
                raise InputError(key, str(error)) from None
        self.functions: dict[str, StandIn] = {}
        if content.get("code") is not None:
            try:
                path = self._folder / calls.file_name(content["code"], "code")
                self.functions = _offered(path, content)
            except ValueError as error:
                raise InputError("code", str(error)) from None

    def __bool__(self) -> bool:
        return bool(self._objects or self._grids or self.functions)

    @property
    def notes(self) -> list[str]:
        return [note for grid in self._grids.values() for note in grid.notes]

    @property
    def arguments(self) -> list[str]:
        """The names by which its functions may ask for parameters."""
        functions = (*self.functions.values(), *self._objects.values())
        return [one.name for f in functions if isinstance(f, StandIn) for one in f.arguments]

    def _read(self, name: str, mark: str | None) -> None:
        if (name, mark) not in self._grids:
            try:
                grid = self._grids[name, mark] = read_grid(self._folder / name, mark)
                Table(grid.points, grid.values)  # This refuses a faulty grid.
            except ValueError as error:
                raise ValueError(f"{self._folder / name}: {error}") from None

    def parameters(self, written: Parameters) -> dict[str, Any]:
        """Return a case's parameters with their objects, and the functions of the code."""
        found: dict[str, Any] = self.functions | self.put_in(written)
        for name, value in written.items():
            if calls.is_interpolation(value):
                try:
                    found[name] = self._table(value, written)
                except ValueError as error:
                    raise InputError(f"parameters.{name}", str(error)) from None
        return found

    def put_in(self, content: Any) -> Any:
        """Return ``content`` with the functions and arrays that a mapping held there."""
        if isinstance(content, Mapping):
            return {key: self.put_in(item) for key, item in content.items()}
        if isinstance(content, list):
            return list(map(self.put_in, content))
        return self._objects.get(content, content) if isinstance(content, str) else content

    def _table(self, text: str, parameters: Parameters) -> Table:
        given = calls.interpolation(text)
        name = parameters.get(given["path"], calls.unquoted(given["path"]))
        file = calls.file_name(name, "interpolate"), _decimal_mark(text)
        choices = [_choice(given.get(key), parameters) for key in ("method", "outside")]
        if file not in self._grids:
            raise ValueError(f"{name} must be named in the study itself, and not in a table")
        if (key := (file, repr(choices))) not in self._tables:
            self._tables[key] = Table(self._grids[file].points, self._grids[file].values, *choices)
        return self._tables[key]


def _decimal_mark(text: str) -> str | None:
    mark = calls.interpolation(text).get("decimal")
    return mark and calls.unquoted(mark)


def _choice(text: str | None, parameters: Parameters) -> Any:
    """Return a word, a number, a list of those, or the value of the parameter of this name."""
    if text is None or text in parameters:
        return text and parameters[text]
    if text.startswith("[") and text.endswith("]"):
        return [_choice(item.strip(), parameters) for item in text[1:-1].split(",")]
    with contextlib.suppress(ValueError):
        if isinstance(number := resolve(text, parameters), float):
            return number
    return calls.unquoted(text)


def _offered(path: Path, content: dict[str, Any]) -> dict[str, StandIn]:
    """Return the functions that a file defines, and its other names that the study may call.

    Those must not hide a fixed function, a constant or an axis.
    """
    paths = python.with_imports(path)
    texts, trees = zip(*map(python.parsed, paths), strict=True)
    source = Source(tuple((p.stem, str(p.resolve()), t) for p, t in zip(paths, texts, strict=True)))
    digest = fingerprint.digest(*map(fingerprint.code_of, texts))
    methods = [content.get(key) for key in ("solver", "measure", "sweep", "parameters")]
    # These are names before a bracket, and whole words among the values, less the problem's keys.
    called = set(re.findall(r"(\w+)\s*\(", plain_name(repr(content))))
    called |= set(re.findall(r"'(\w+)'(?!:)", repr(methods)))
    called -= {*FUNCTIONS, "pi", "e", "t", *re.findall(r"'(\w+)':", repr(content.get("problem")))}
    return {
        name: StandIn(
            name, arguments or python.ANY_ARGUMENTS, fingerprint.digest(digest, name), source
        )
        for name, arguments in python.bindings(trees[0])
        if arguments is not None or name in called
    }
