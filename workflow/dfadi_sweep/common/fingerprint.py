"""Digests of the source code, so that a change of code redoes what it can affect."""

import functools
import hashlib
from collections.abc import Iterable
from pathlib import Path

import dfadi_core
from dfadi_sweep.common.layout import PACKAGE, PUBLISHED


def digest(*parts: str | bytes) -> str:
    total = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="surrogatepass") if isinstance(part, str) else part
        total.update(len(data).to_bytes(8) + data)
    return total.hexdigest()[:24]


def _of_files(paths: Iterable[Path]) -> str:
    return digest(*(path.read_bytes().replace(b"\r\n", b"\n") for path in sorted(paths)))


@functools.cache
def solver() -> str:
    """Of all the code that computes a case's numbers. It is part of every case's identity."""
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
    """Of all the code. A change rebuilds indexes, tables and reports."""
    own = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".j2", ".js", ".css")]
    return digest(solver(), _of_files(own), _of_files([PUBLISHED]))
