"""YAML as people save it: any usual encoding, no surprising types, and bounded in size."""

import contextlib
import pickle
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

from dfadi_core import InputError
from dfadi_sweep.common import fingerprint
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.study import calls
from dfadi_sweep.study.reading import MINUS, SEVERAL_NUMBERS, SPACES, decode, read_bytes
from dfadi_sweep.study.sources import input_paths

MAX_DEPTH = 32
MAX_ALIASES = 10_000
MAX_VALUES = 1_000_000  # with every alias written out

_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_COMMA = "write a decimal point, not a decimal comma (or put a space after the comma)"


@dataclass(frozen=True)
class Document:
    path: Path
    content: Any
    data: bytes  # the file's bytes, then a digest of each that it reads: any edit changes it
    notes: list[str]
    text: str = ""
    objects: dict[str, Any] = field(default_factory=dict)  # A mapping's, by their names in it.


def load(file: Path, known_as: Path | None = None) -> Document:
    """Messages name the file ``known_as``, if that is given, and its tables count from there."""
    path = known_as or file
    try:
        data = read_bytes(file)
        text, guessed = decode(data)
        builder = _Builder(text.translate(SPACES))
        content = builder.document()
    except ValueError as error:
        raise Refusal(f"{path}: {error}") from None
    except yaml.YAMLError as error:
        raise Refusal(f"{path}: {_explain(error, text)}") from None
    notes = [f"{path}: {note}" for note in builder.notes]
    if guessed and ascii(content) != repr(content):
        notes.append(f"{path}: not UTF-8, so read as Windows-1252; check its accented names")
    for table in input_paths(content, path.parent):
        with contextlib.suppress(ValueError):
            data += fingerprint.digest(read_bytes(table)).encode()
    return Document(path, content, data, notes, text)


def load_mapping(file: Path, known_as: Path) -> Document:
    """Load what ``dfadi_sweep.run`` has just saved of a mapping, with its functions and arrays."""
    document = load(file, known_as)
    digests, objects = pickle.loads(file.with_suffix(".pickle").read_bytes())
    return replace(document, data=document.data + digests.encode(), objects=objects)


def _explain(error: yaml.YAMLError, text: str) -> str:
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return f"not a text file in YAML: {' '.join(str(error).split())}"
    line = "".join(text.splitlines()[mark.line : mark.line + 1])
    hint = "; indent with spaces, not tabs" if "\t" in line else ""
    return f"line {mark.line + 1}: not valid YAML: {getattr(error, 'problem', '')}{hint}"


def _scalar(event: Any) -> Any:
    """As in YAML 1.2: y, n, on and no stay text, 1e-3 is a number, and 010 is ten."""
    if event.style:
        return event.value
    number = event.value.translate(MINUS)
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number)
    if event.value.lower() in (".nan", ".inf", "+.inf", "-.inf"):
        return float(event.value.replace(".", ""))
    return _WORDS.get(event.value.lower(), event.value)


class _Builder:
    """Builds plain values from parser events, so that limits apply before anything is large."""

    def __init__(self, text: str) -> None:
        self._events: Iterator[Any] = yaml.parse(
            text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)
        )
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, depth
        self._values = self._aliases = self._deepest = 0
        self.notes: list[str] = []

    def document(self) -> Any:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        found = [self._value(next(self._events), "", 0) for _ in starts]
        found = [content for content in found if content is not None]
        if len(found) != 1:
            raise InputError("", "holds several YAML documents" if found else "is empty")
        return found[0]

    def _value(self, event: Any, key: str, depth: int) -> Any:
        line = f"line {event.start_mark.line + 1}"
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(key, f"{line}: alias *{event.anchor} has no anchor before it")
            value, size, height = self._anchors[event.anchor]
            self._aliases += 1
            self._count(size, depth + height, key)
            return value
        if event.tag is not None:
            raise InputError(key, f"{line}: YAML tags are not supported")
        before, outer, self._deepest = self._values, self._deepest, depth
        self._count(1, depth, key)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
            if not event.style and SEVERAL_NUMBERS.fullmatch(event.value.translate(MINUS)):
                self.notes.append(
                    f"{key}: {line}: {event.value[:40]} is read as arithmetic, and so as one "
                    "number. Put commas between the values of a list"
                )
            if not event.style and calls.is_cut(event.value, key.startswith("sweep")):
                hint = "inside [...] or {...}, put it in quotes"
                raise InputError(key, f"{line}: {event.value[:40]}... is not closed: {hint}")
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(key, depth)
        else:
            value = self._mapping(key, depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before, self._deepest - depth
        self._deepest = max(outer, self._deepest)
        return value

    def _count(self, values: int, depth: int, key: str) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise InputError(key, f"a file may nest {MAX_DEPTH} levels")
        if self._aliases > MAX_ALIASES:
            raise InputError(key, f"a file may use {MAX_ALIASES:,} aliases")
        if self._values > MAX_VALUES:
            raise InputError(
                key, f"a file may hold {MAX_VALUES:,} values, with aliases written out"
            )

    def _sequence(self, key: str, depth: int) -> list[Any]:
        items: list[Any] = []
        previous, glued, spaced = None, None, False
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            if _is_split_number(previous, event):
                glued = glued or (previous, event)
                spaced |= len(event.value) > 1 and re.match("0[0-9]", event.value) is not None
            else:
                spaced |= (
                    previous is not None and event.start_mark.column > previous.end_mark.column + 1
                )
            items.append(self._value(event, f"{key}[{len(items)}]", depth + 1))
            previous = event
        if glued and spaced:  # [0,5, 1,5] would silently be four numbers
            raise _comma_error(key, *glued)
        return items

    def _mapping(self, key: str, depth: int) -> dict[str, Any]:
        items: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        previous, inner = None, key
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            line = f"line {event.start_mark.line + 1}"
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(key, f"{line}: a key must be plain text")
            name, start = event.value, next(self._events)
            if getattr(start, "value", None) == "" and _is_split_number(previous, event):
                raise _comma_error(inner, previous, event)
            inner, previous = f"{key}.{name}" if key else name, start
            if name in items:
                raise InputError(inner, f"{line}: duplicate key {name!r}")
            value = self._value(start, inner, depth + 1)
            if name != "<<":
                items[name] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise InputError(inner, f"{line}: only mappings can be merged")
                merged = source | merged
        return merged | items


def _is_split_number(first: Any, second: Any) -> bool:
    """Whether two scalars are digits with nothing but a comma between them."""
    return bool(
        all(isinstance(event, yaml.ScalarEvent) and not event.style for event in (first, second))
        and second.start_mark.line == first.end_mark.line
        and second.start_mark.column == first.end_mark.column + 1
        and re.search(r"(?<![\w.])[0-9]+$", first.value)
        and re.match(r"[0-9]+(?![0-9.])", second.value)
    )


def _comma_error(key: str, first: Any, second: Any) -> InputError:
    return InputError(
        key, f"line {first.start_mark.line + 1}: {first.value},{second.value}: {_COMMA}"
    )


def study_name(document: Document) -> str:
    """The name of the study's store and files, which cannot lead out of the output folder."""
    if not isinstance(document.content, dict):
        raise Refusal(f"{document.path}: expected a mapping with `problem` and `solver`")
    name = document.content.get("name")
    name = document.path.stem if name is None else name
    name = unicodedata.normalize("NFC", name) if isinstance(name, str) else name
    pattern = r"\w([\w .+=-]*\w)?"
    if (
        isinstance(name, list | dict)
        or not re.fullmatch(pattern, str(name))
        or len(str(name).encode()) > 120
    ):
        raise Refusal(
            f"{document.path}: name: {str(name)[:60]!r} cannot be a file name; use up to 120 "
            "letters, digits and inner spaces or - _ . + ="
        )
    return str(name)
