"""Messages from a stage to whoever asked for it, past Snakemake and its log."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

Message = dict[str, Any]
Receiver = Callable[[Message], None]


def _print(message: Message) -> None:
    if "text" in message:
        print(message["text"], file=sys.stderr, flush=True)


_receiver: ContextVar[Receiver] = ContextVar("receiver", default=_print)


def send(kind: str, **content: Any) -> None:
    """Kinds: ``note`` and ``error`` have a ``text``, and ``progress`` has a ``task``."""
    _receiver.get()({"kind": kind, **content})


@contextlib.contextmanager
def receiving(receiver: Receiver) -> Iterator[None]:
    """Hand what this thread sends to ``receiver``."""
    token = _receiver.set(receiver)
    try:
        yield
    finally:
        _receiver.reset(token)


class MessageFile:
    """JSON lines between processes. It lies outside the output folder, whose disk may be full."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._path, self._position = folder, folder / "messages", 0

    def append(self, message: Message) -> None:
        with contextlib.suppress(OSError), self._path.open("a") as handle:
            handle.write(json.dumps(message) + "\n")

    def new_messages(self) -> list[Message]:
        with self._path.open("a+b") as handle:
            handle.seek(self._position)
            whole_lines = handle.read().rpartition(b"\n")[0]
        self._position += len(whole_lines) + bool(whole_lines)
        return [json.loads(line) for line in whole_lines.splitlines()]


class Milestones:
    """Progress for a log: one line for each tenth of a task."""

    def __init__(self) -> None:
        self._tenths: dict[str, int] = {}

    def line(self, task: str, done: int, total: int) -> str | None:
        tenths = 10 * done // total if total else 0
        if tenths <= self._tenths.get(task, 0):
            return None
        self._tenths[task] = tenths
        return f"{task}: {done}/{total} cases"
