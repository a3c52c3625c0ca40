"""The parts of pages that are made from the source, between two comments that name them."""

import re
from pathlib import Path

import yaml

from docs.tools import ROOT, Fault, interface, keys

SECTION = re.compile(r"^<!-- generated: ([^\n]*) -->\n.*?^<!-- end -->$", re.M | re.S)


def requests(pages: list[Path], kind: str) -> list[list[str]]:
    """Return the arguments of every generated section of one kind."""
    found = (request.split() for page in pages for request in SECTION.findall(page.read_text()))
    return [words[1:] for words in found if words[0] == kind]


def fill(text: str, pages: list[Path]) -> str:
    def section(match: re.Match[str]) -> str:
        match match[1].split():
            case ["keys", *words]:
                body = keys.reference(words, requests(pages, "keys"))
            case ["python", module]:
                body = interface.python(module)
            case ["commands"]:
                body = interface.commands()
            case ["file", path, language]:
                body = f"```{language}\n{(ROOT / path).read_text()}```"
            case ["paper-tables"]:
                body = _paper_tables()
            case ["paper-studies"]:
                body = _further_studies()
            case _:
                raise Fault(f"nothing generates {match[1]!r}")
        return f"<!-- generated: {match[1]} -->\n{body}\n<!-- end -->"

    return SECTION.sub(section, text)


def _experiments() -> list[dict[str, str]]:
    listed = yaml.safe_load((ROOT / "config/config.yaml").read_text())["experiments"]
    return [yaml.safe_load((ROOT / "config" / path).read_text()) for path in listed]


def _paper_tables() -> str:
    from dfadi_sweep.report.paper.contents import MAPS, TABLES

    studies = _experiments()
    rows = ["| table of the paper | study, in `config/paper/` | command |", "|---|---|---|"]
    rows.append(f"| {MAPS} | none; it follows from the maps' formulas | any of those below |")
    for table, title in TABLES.items():
        names = [study["name"] for study in studies if study.get("published") == table]
        files = ", ".join(f"`{name}.yaml`" for name in names)
        rows.append(f"| {title} | {files} | `dfadi reproduce {' '.join(names)}` |")
    return "\n".join(rows)


def _further_studies() -> str:
    others = [study for study in _experiments() if "published" not in study]
    rows = [f"| `{study['name']}` | {study['title']} |" for study in others]
    return "\n".join(["| study | subject |", "|---|---|", *rows])
