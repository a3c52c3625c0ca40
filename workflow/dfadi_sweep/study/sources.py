"""The other files that a study reads. Faults are left for validation to report."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from dfadi_sweep.study import calls, python


def input_paths(content: Any, folder: Path) -> list[Path]:
    """Return the tables and the code of a study in ``folder``."""
    content, paths = content if isinstance(content, dict) else {}, []
    sweep = content.get("sweep")
    for given in filter(calls.is_call, sweep.values() if isinstance(sweep, dict) else ()):
        with contextlib.suppress(ValueError):
            if (call := calls.read_call(given)).name == "table":
                paths.append(folder / calls.table_file(call))
    for _, text in interpolations(content):
        with contextlib.suppress(ValueError):
            paths += [folder / name for name in files_of(text, content)]
    if isinstance(code := content.get("code"), str):
        with contextlib.suppress(ValueError):
            paths += python.with_imports(folder / calls.file_name(code, "code"))
    return list(dict.fromkeys(paths))


def interpolations(content: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the key and the text of each ``interpolate(...)``."""
    return ((key, value) for key, value in _values(content) if calls.is_interpolation(value))


def files_of(text: str, content: dict[str, Any]) -> list[str]:
    """Return the file that ``interpolate(...)`` names, or those that its parameter can name."""
    path = calls.interpolation(text)["path"]
    named = [value for key, value in _values(content) if path in key.split(".")[1:]]
    return [calls.file_name(one, "interpolate") for one in named or [calls.unquoted(path)]]


def _values(content: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield every single value under ``parameters`` and ``sweep``, with its key."""
    pending = [(key, content.get(key)) for key in ("parameters", "sweep")]
    for key, value in pending:
        if isinstance(value, dict):
            pending += [(f"{key}.{name}", item) for name, item in value.items()]
        elif isinstance(value, list):
            pending += [(key, item) for item in value]
        else:
            yield key, value
