"""What the templates show of a table or a figure, and how a page is made of them."""

import base64
import functools
import html
import io
import json
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from PIL import Image

from dfadi_sweep.report import figures
from dfadi_sweep.tables import formats, typeset
from dfadi_sweep.tables.pivot import pivots
from dfadi_sweep.tables.results import StudyTable

_MOST_ROWS = 200
_MOST_SOURCE = 20_000
_MOST_HTML = 100_000  # characters of one table
_MOST_BYTES = 2_000_000  # of a study's images, before they lose colours


def table(
    frame: pd.DataFrame, labels: Collection[str] = (), numbers: Collection[str] = ()
) -> dict[str, Any] | None:
    """``numbers`` are columns of text to be set like numbers."""
    if frame.empty:
        return None
    header, *rows = formats.cells(frame.head(_MOST_ROWS), exact=labels)
    numeric = [column.dtype.kind in "if" or name in numbers for name, column in frame.items()]
    return {"header": header, "rows": rows, "numeric": numeric, "more": len(frame) - len(rows)}


def laid_out(study: StudyTable) -> list[dict[str, str]]:
    """The study's own ``tables``. One that is too large for a page has no HTML."""
    found = []
    for pivot in pivots(study):
        text = typeset.to_html(pivot)
        text = text if len(text) <= _MOST_HTML else ""
        found.append({"title": pivot.title, "file": f"{study.name}.{pivot.name}", "html": text})
    return found


def images(store: Path, listing: Path) -> list[dict[str, Any]]:
    listed, found = figures.listed(store, listing), []
    shrink = sum(path.stat().st_size for path, _ in listed) > _MOST_BYTES
    for path, about in listed:
        with Image.open(path) as image:
            if shrink:
                image.quantize(128).save(content := io.BytesIO(), "png")
            data = base64.b64encode(content.getvalue() if shrink else path.read_bytes()).decode()
            found.append(about | {"id": f"figure-{path.stem}", "size": image.size, "data": data})
    return found


def source(text: str) -> str:
    return text if len(text) <= _MOST_SOURCE else f"{text[:_MOST_SOURCE]}\n(cut off here)"


def prose(text: str) -> str:
    """Return text as HTML, with backticks as code, and with no break at a number's exponent."""
    marked = re.sub(r"`([^`\n]+)`", r"<code>\1</code>", html.escape(text))
    return re.sub(r"-?\b\d+(\.\d+)?e[-+]\d+", r'<span class="whole">\g<0></span>', marked)


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["prose"] = prose
    return environment


def render(template: str, study: StudyTable, **content: Any) -> str:
    """``study`` gives the versions in the footer."""
    about = study.dataset.attrs
    versions, fingerprint = json.loads(about["versions"]), about["solver_fingerprint"]
    page = _templates().get_template(template)
    return page.render(content, versions=versions, fingerprint=fingerprint)
