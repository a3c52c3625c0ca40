"""The parts of pages that are made from the source, between two comments that name them."""

import re
from pathlib import Path

import yaml

from docs.tools import ROOT, Fault, interface, keys

_OPENING = "<!-- generated: "
_END = "<!-- end -->"
_SECTION = re.compile(rf"^{_OPENING}([^\n]*) -->\n.*?^{_END}$", re.M | re.S)


def selections(pages: list[Path]) -> list[keys.Selection]:
    """Return what each section of keys in these pages asks for."""
    texts = (page.read_text("utf-8") for page in pages)
    requests = (request.split() for text in texts for request in _SECTION.findall(text))
    return [keys.Selection.read(words) for kind, *words in requests if kind == "keys"]


def blanked(text: str) -> str:
    """Return the page with empty lines in place of its generated sections."""
    return _SECTION.sub(lambda section: "\n" * section[0].count("\n"), text)


def fill(text: str, pages: list[Path]) -> str:
    """Return the page with each of its generated sections made afresh."""
    if len(_SECTION.findall(text)) != len(re.findall(f"^{_OPENING}", text, re.M)):
        raise Fault(f"a generated section lacks its {_END}")
    return _SECTION.sub(lambda old: f"{_OPENING}{old[1]} -->\n{_body(old[1], pages)}\n{_END}", text)


def _body(request: str, pages: list[Path]) -> str:
    match request.split():
        case ["keys", *words]:
            return keys.reference(keys.Selection.read(words), selections(pages))
        case ["python", module]:
            return interface.python(module)
        case ["commands"]:
            return interface.commands()
        case ["file", path, language] if (ROOT / path).is_file():
            return f"```{language}\n{(ROOT / path).read_text('utf-8')}```"
        case ["paper-tables"]:
            return _paper_tables()
        case ["further-studies"]:
            return _further_studies()
    raise Fault(f"nothing generates `{request}`")


def _experiments() -> list[dict[str, str]]:
    listed = yaml.safe_load((ROOT / "config/config.yaml").read_bytes())["experiments"]
    return [yaml.safe_load((ROOT / "config" / path).read_bytes()) for path in listed]


def _paper_tables() -> str:
    from dfadi_sweep.report.paper.contents import MAPS as TITLE_OF_TABLE_1
    from dfadi_sweep.report.paper.contents import TABLES

    studies = _experiments()
    rows = ["| table of the paper | study, in `config/paper/` | command |", "|---|---|---|"]
    rows.append(f"| {TITLE_OF_TABLE_1} | none; it follows from formulas | any of those below |")
    for table, title in TABLES.items():
        names = [study["name"] for study in studies if study.get("published") == table]
        files = ", ".join(f"`{name}.yaml`" for name in names)
        rows.append(f"| {title} | {files} | `dfadi reproduce {' '.join(names)}` |")
    return "\n".join(rows)


def _further_studies() -> str:
    others = [study for study in _experiments() if "published" not in study]
    rows = [f"| `{study['name']}` | {study['title']} |" for study in others]
    return "\n".join(["| study | subject |", "|---|---|", *rows])
