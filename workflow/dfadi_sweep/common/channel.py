"""Messages from a stage to whoever asked for it, past Snakemake and its log."""

import contextlib
import sys
import traceback
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from dfadi_sweep.common.errors import Refusal

Message = dict[str, Any]
Receiver = Callable[[Message], None]


def _print(message: Message) -> None:
    if message["kind"] != "error" and (text := _PRINTED.text(message)):
        print(text, file=sys.stderr, flush=True)


_everything: Receiver = _print
_receiver: ContextVar[Receiver] = ContextVar("receiver", default=lambda sent: _everything(sent))


def send_all_to(receiver: Receiver) -> None:
    """Hand what any thread of this process sends to ``receiver``, and not to the standard error."""
    global _everything
    _everything = receiver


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


@contextlib.contextmanager
def logged(log: Path) -> Iterator[None]:
    """Also write what this thread sends to a log, and send any exception as an error."""
    outer, milestones = _receiver.get(), Milestones()

    def write(text: str, mode: str = "a") -> None:
        with contextlib.suppress(OSError), log.open(mode, errors="replace") as handle:
            handle.write(text)

    def receive(message: Message) -> None:
        if text := milestones.text(message):
            write(f"{text}\n")
        outer(message)

    write("", "w")
    with receiving(receive):
        try:
            yield
        except Refusal as refusal:
            send("error", text=str(refusal), exit=refusal.status)
            raise
        except Exception as error:
            write(traceback.format_exc())
            send("error", text=f"{type(error).__name__}: {error} (see {log})", exit=1)
            raise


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

    def text(self, message: Message) -> str | None:
        """What a log says of a message."""
        if "total" not in message:
            return message.get("text")
        return self.line(f"{message['task']} {message['study']}", message["done"], message["total"])


_PRINTED = Milestones()
