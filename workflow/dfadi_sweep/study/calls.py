"""The syntax of ``linspace(0, 1, num=5)`` and its like. Nothing here is evaluated."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from dfadi_core.surface import unknown

RANGES = ("linspace", "geomspace", "logspace", "arange")
GENERATORS = (*RANGES, "table", "sobol")

_START = re.compile(rf"(?<![\w.])({'|'.join(GENERATORS)})\s*\(")
_INTERPOLATE = re.compile(r"\s*(interpolate)\s*\(")
_KEYWORD = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)
_QUOTES = dict.fromkeys("\N{LEFT DOUBLE QUOTATION MARK}\N{RIGHT DOUBLE QUOTATION MARK}", '"')
_QUOTES |= dict.fromkeys("\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}", "'")
QUOTED = r""""[^"]*"|'[^']*'"""
_TOKEN = re.compile(rf"{QUOTED}|[][(),]")


@dataclass(frozen=True)
class Call:
    """``before name(*arguments, **keywords) after``, each part as it was written."""

    name: str
    arguments: list[str]
    keywords: dict[str, str]
    before: str
    after: str

    def bind(self, names: Sequence[str], options: Sequence[str] = ()) -> dict[str, str]:
        """The arguments by name. ``options`` can only be given by name."""
        if len(self.arguments) > len(names):
            raise ValueError(
                f"{self.name} takes ({', '.join(names)}), not {len(self.arguments)} values: "
                "write a decimal point, not a decimal comma, and give options by name"
            )
        bound = dict(zip(names, self.arguments, strict=False))
        for name in self.keywords:
            if name not in (*names, *options):
                raise ValueError(f"{self.name}: {unknown('argument', name, [*names, *options])}")
            if name in bound:
                raise ValueError(f"{self.name}: {name} is given twice")
        return bound | self.keywords


def straight(text: str) -> str:
    """With the curly quotes of a word processor made straight."""
    return text.translate(str.maketrans(_QUOTES))


def unquoted(text: str) -> str:
    return text[1:-1] if re.fullmatch(QUOTED, text) else text


def is_call(value: Any) -> bool:
    return isinstance(value, str) and bool(_START.search(value)) and not is_interpolation(value)


def is_interpolation(value: Any) -> bool:
    return isinstance(value, str) and _INTERPOLATE.match(value) is not None


def is_cut(text: str, in_sweep: bool) -> bool:
    """Whether this is the start of a call that YAML ended at a comma."""
    is_start = is_interpolation(text) or (in_sweep and is_call(text))
    return is_start and text.count("(") > text.count(")")


def _marks(text: str) -> Iterator[tuple[int, str]]:
    """The commas between the arguments that ``text`` starts with, and the bracket after them."""
    depth = 0
    for token in _TOKEN.finditer(text):
        depth += (token[0] in ("(", "[")) - (token[0] in (")", "]"))
        if depth < 0 or (depth == 0 and token[0] == ","):
            yield token.start(), token[0]


def read_call(text: str) -> Call:
    """The first call in a text for which ``is_call`` or ``is_interpolation`` holds."""
    text = straight(text)
    start = _INTERPOLATE.match(text) or _START.search(text)
    assert start
    rest, pieces, position = text[start.end() :], [], 0
    for at, mark in _marks(rest):
        pieces.append(rest[position:at].strip())
        position = at + 1
        if mark != ",":
            break
    if rest[:position][-1:] != ")":
        raise ValueError(f"the brackets of {text[:80]!r} do not match")
    arguments: list[str] = []
    keywords: dict[str, str] = {}
    for piece in pieces if pieces[-1] else pieces[:-1]:
        found = _KEYWORD.fullmatch(piece)
        if found and found[1] in keywords:
            raise ValueError(f"{start[1]}: {found[1]} is given twice")
        if found:
            keywords[found[1]] = found[2]
        elif keywords:
            raise ValueError(
                f"{start[1]}: {piece[:40]!r} needs a name, as it follows a named value"
            )
        else:
            arguments.append(piece)
    return Call(
        start[1], arguments, keywords, text[: start.start()].strip(), rest[position:].strip()
    )


def table_file(call: Call) -> str:
    """The path in ``table("quotes.csv")``."""
    return file_name(unquoted(call.bind(["path"], ["decimal"]).get("path", "")), call.name)


def interpolation(text: str) -> dict[str, str]:
    """The arguments of ``interpolate("vol.csv", method="linear")``, each as it was written."""
    if (call := read_call(text)).after:
        raise ValueError("interpolate(...) is the whole value of a parameter, which you then call")
    return {"path": ""} | call.bind(["path", "method", "outside"], ["decimal"])


def file_name(path: Any, function: str) -> str:
    if not (path and isinstance(path, str)) or "\0" in path:
        raise ValueError(f'name the file, as in {function}("quotes.csv")')
    if "://" in path:
        raise ValueError(f"{path}: a table must be a file, not a URL")
    return path.replace("\\", "/")
