"""Keeps the manual true of the product. docs/writing.md says how a page is written."""

from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent
ROOT = DOCS.parent
IMAGES = DOCS / "images"
STYLE = DOCS / "tools/manual.mplstyle"


class Fault(Exception):
    """Something that the author of a page, or of a description in the source, has to mend."""
