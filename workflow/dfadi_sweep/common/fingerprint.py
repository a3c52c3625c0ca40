"""Digests of the source code, so that a change of code redoes what it can affect."""

import functools
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

import dfadi_core
from dfadi_sweep.common import layout
from dfadi_sweep.common.layout import PACKAGE

_STRING_OR_COMMENT = re.compile(
    r"""( \#.*
        | "{3} (?: [^"\\]++ | \\[\s\S] | "(?!"") )*+ "{3} | " (?: [^"\\]++ | \\[\s\S] )*+ "
        | '{3} (?: [^'\\]++ | \\[\s\S] | '(?!'') )*+ '{3} | ' (?: [^'\\]++ | \\[\s\S] )*+ '
    )""",
    re.VERBOSE,
)
_END_OF_LINE = re.compile(r" *[#\n]")


def digest(*parts: str | bytes) -> str:
    total = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="surrogatepass") if isinstance(part, str) else part
        total.update(len(data).to_bytes(8) + data)
    return total.hexdigest()[:24]


@functools.cache
def code_of(source: str) -> str:
    """Python source without its comments, docstrings and empty lines.

    A syntax tree would take ten times as long, and would differ between versions of Python.
    """
    source = f"\n{source}\n"
    code, depth, position = [], 0, 0
    for found in _STRING_OR_COMMENT.finditer(source):
        before, position = source[position : found.start()], found.end()
        depth += sum(map(before.count, "([{")) - sum(map(before.count, ")]}"))
        start = before.removesuffix("r").rstrip(" ")
        begins_statement = not depth and start.endswith("\n") and not start.endswith("\\\n")
        if found[0].startswith("#"):
            code.append(before)
        elif begins_statement and _END_OF_LINE.match(source, position):
            code.append(start)
        else:
            code += [before, found[0].replace("\n", "\\n")]
    lines = "".join([*code, source[position:]]).split("\n")
    return "\n".join(filter(None, map(str.rstrip, lines)))


def _of_files(paths: Iterable[Path]) -> str:
    texts = ((path.suffix, path.read_text(encoding="utf-8")) for path in sorted(paths))
    return digest(*(code_of(text) if suffix == ".py" else text for suffix, text in texts))


@functools.cache
def solver() -> str:
    """A digest of the code that computes a case's numbers. It is part of every case's identity."""
    core = Path(dfadi_core.__file__).parent.rglob("*.py")
    return digest(_of_files(core), _of_files((PACKAGE / "evaluation").glob("*.py")))


@functools.cache
def release() -> str:
    """The number of the installed release."""
    import importlib.metadata

    try:
        return importlib.metadata.version("dfadi")
    except importlib.metadata.PackageNotFoundError:
        return "0"


def solver_version() -> str:
    """The release and the solver's fingerprint, as in ``1.0.0+8c1f...``."""
    return f"{release()}+{solver()}"


@functools.cache
def pipeline() -> str:
    """A digest of all the code. A change rebuilds indexes, tables and reports."""
    own = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".j2", ".js", ".css")]
    of_paper = layout.published(), layout.published_setups()
    return digest(solver(), _of_files(own), _of_files(filter(Path.exists, of_paper)))
