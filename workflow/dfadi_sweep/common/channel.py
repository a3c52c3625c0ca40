"""Messages from a stage to the command that started the workflow, past Snakemake and its log."""

import contextlib
import json
import os
import sys
from pathlib import Path
from typing import Any

CHANNEL = "DFADI_CHANNEL"  # a file of JSON lines, outside the output folder, whose disk may be full
DRIVER = "DFADI_DRIVER"  # the process whose end must end the stages too


def send(kind: str, **content: Any) -> None:
    """Kinds: progress, note, error and tally."""
    if CHANNEL in os.environ:
        with contextlib.suppress(OSError), open(os.environ[CHANNEL], "a") as handle:
            handle.write(json.dumps({"kind": kind, **content}) + "\n")
    if "text" in content:
        with contextlib.suppress(OSError):
            print(content["text"], file=sys.stderr, flush=True)


class Listener:
    def __init__(self, path: Path) -> None:
        self.path, self._position = path, 0
        path.touch()

    def new_messages(self) -> list[dict[str, Any]]:
        with self.path.open("rb") as handle:
            handle.seek(self._position)
            whole_lines = handle.read().rpartition(b"\n")[0]
        self._position += len(whole_lines) + bool(whole_lines)
        return [json.loads(line) for line in whole_lines.splitlines()]
