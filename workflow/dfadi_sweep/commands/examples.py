"""Starting a study from one of the examples, or from one of the paper's."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

from dfadi_core.surface import unknown
from dfadi_sweep.common import files, layout
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.report.paper.contents import TABLES
from dfadi_sweep.study.document import load

DEFAULT = "correlated-ou"


def examples() -> dict[str, Path]:
    return {file.stem: file for file in sorted(layout.EXAMPLES.glob("*.yaml"))}


def _of_the_paper() -> dict[str, Path]:
    return {file.stem: file for file in sorted(layout.PAPER.glob("*.yaml"))}


def listing() -> Iterator[str]:
    """A line for each example, and then for each of the paper's studies, by its table."""
    for name, file in examples().items():
        yield f"{name:25} {file.read_text(encoding='utf-8').splitlines()[0].lstrip('# ')}"
    yield "\nThe studies of the paper:"
    studies = {name: load(file).content for name, file in _of_the_paper().items()}
    for table in (*TABLES, None):
        number = TABLES[table].partition(".")[0] if table else "no table"
        for name, study in studies.items():
            if study.get("published") == table:
                yield f"{name:25} {number}: {study['title']}"


def write_example(example: str, path: Path | None) -> Path:
    """The study takes the name of its file, so that two copies do not share a store."""
    known = examples() | _of_the_paper()
    if path is None and example.endswith((".yaml", ".yml")):
        path = Path(example)
        example = path.stem if path.stem in known else DEFAULT
    if example not in known:
        raise Refusal(unknown("example", example, known))
    path = path or Path()
    path = path / f"{example}.yaml" if path.is_dir() else path
    if path.exists():
        raise Refusal(f"{path}: exists already; give another file name")
    name = re.sub(r"^\W+|\W+$", "", re.sub(r"[^\w .+=-]", "-", path.stem)[:60]) or example
    if name in _of_the_paper():  # `dfadi reproduce` writes the store of that name.
        name += "-copy"
    plain = name[0].isalpha() and name.lower() not in ("null", "true", "false")
    line = f"name: {name if plain else json.dumps(name, ensure_ascii=False)}"
    text = known[example].read_text(encoding="utf-8")
    files.write(path, re.sub(r"^name:.*", lambda _: line, text, count=1, flags=re.M))
    return path
