"""Checks the links of the pages outside the site, which Sphinx does not see."""

import re
from pathlib import Path


def broken(text: str, folder: Path) -> list[str]:
    targets = re.findall(r"\]\((?!https?:)([^)]+)\)", text)
    return [target for target in targets if not _exists(folder, *target.split("#"))]


def _exists(folder: Path, file: str, anchor: str = "") -> bool:
    if not (path := folder / file).exists() or not anchor:
        return path.exists()
    headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
    return anchor in (re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings)
