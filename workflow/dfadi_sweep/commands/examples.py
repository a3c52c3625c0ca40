"""Starting a study from one of the examples."""

import json
import re
from pathlib import Path

from dfadi_core.surface import unknown
from dfadi_sweep.common import files, layout
from dfadi_sweep.common.errors import Refusal

DEFAULT = "correlated-ou"


def examples() -> dict[str, Path]:
    return {file.stem: file for file in sorted(layout.EXAMPLES.glob("*.yaml"))}


def write_example(example: str, path: Path | None) -> Path:
    """The study takes the name of its file, so that two copies do not share a store."""
    known = examples()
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
    plain = name[0].isalpha() and name.lower() not in ("null", "true", "false")
    line = f"name: {name if plain else json.dumps(name, ensure_ascii=False)}"
    text = known[example].read_text(encoding="utf-8")
    files.write(path, re.sub(r"^name:.*", lambda _: line, text, count=1, flags=re.M))
    return path
