"""Checks the links of the pages outside the site, which Sphinx does not see."""

import re
from pathlib import Path
from urllib.parse import urlsplit

from markdown_it import MarkdownIt


def broken(text: str, page: Path) -> list[str]:
    """Return the targets of the links and pictures in a page's text that do not exist."""
    spans = [span for token in MarkdownIt().parse(text) for span in token.children or ()]
    targets = [
        str(span.attrs[key]) for span in spans for key in ("href", "src") if key in span.attrs
    ]
    return [target for target in targets if not _exists(target, page)]


def _exists(target: str, page: Path) -> bool:
    url = urlsplit(target)
    if url.scheme:
        return True
    path = page.parent / url.path if url.path else page
    return path.exists() and (not url.fragment or url.fragment in _anchors(path))


def _anchors(page: Path) -> list[str]:
    tokens = MarkdownIt().parse(page.read_text("utf-8"))
    headings = [tokens[k + 1].content for k, one in enumerate(tokens) if one.type == "heading_open"]
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
