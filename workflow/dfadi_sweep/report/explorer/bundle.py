"""All that the explorer needs in a page: Plotly's script, its own, and the data."""

import base64
import functools
import hashlib
import importlib.util
from pathlib import Path
from typing import Any

from dfadi_sweep.report.explorer import cases, previews
from dfadi_sweep.report.explorer.packing import packed
from dfadi_sweep.tables.results import StudyTable

_SCRIPTS = ("data.js", "plots.js", "table.js", "address.js", "downloads.js", "main.js")
_LEAST_ROOM, _MOST_FOR_SOLUTIONS = 200_000, 5_000_000


def _allowed(script: bytes) -> str:
    """The page's policy lets no script run but those that it names."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}'"


@functools.cache
def scripts() -> dict[str, str]:
    """Plotly's Python package is only where its script comes from, and is not imported."""
    spec = importlib.util.find_spec("plotly")
    if not (spec and spec.origin):
        raise ModuleNotFoundError("a report needs the package plotly: pip install plotly")
    library = (Path(spec.origin).parent / "package_data/plotly.min.js").read_bytes()
    own = "".join((Path(__file__).parent / name).read_text("utf-8") for name in _SCRIPTS)
    policy = f"{_allowed(library)} {_allowed(own.encode())}"
    return {"library": packed(library, 3), "script": own, "policy": policy}


def explorer(study: StudyTable, room: int) -> dict[str, Any]:
    """What its template needs, in about ``room`` characters."""
    room = max(room - sum(map(len, scripts().values())), 2 * _LEAST_ROOM)
    index, notes = cases.pack(study, room - _LEAST_ROOM)
    room = min(max(room - len(index), _LEAST_ROOM), _MOST_FOR_SOLUTIONS)
    solutions, more = previews.pack(study, room)
    return scripts() | {"cases": index, "solutions": solutions, "notes": notes + more}
