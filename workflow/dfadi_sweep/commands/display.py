"""Showing the notes and the progress of a run on the standard error."""

import contextlib
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from dfadi_sweep.common import channel

if TYPE_CHECKING:  # Rich is imported while the workflow starts, and not before
    from rich.console import Console
    from rich.progress import Progress


def console() -> "Console":
    """Names and labels are data: they are never read as markup."""
    from rich.console import Console

    plain: Any = {"markup": False, "highlight": False, "emoji": False, "force_jupyter": False}
    return Console(stderr=True, soft_wrap=True, **plain)


class Display:
    """A bar on a terminal, and elsewhere a line now and then."""

    def __init__(self, bar: "Progress", studies: int) -> None:
        self._bar, self._studies = bar, studies
        self._task = bar.add_task("starting", total=None, count="")
        self._solved: dict[str, tuple[int, int]] = {}
        self._milestones, self._due = channel.Milestones(), 0.0

    def show(self, message: channel.Message) -> None:
        if message["kind"] == "note":
            self._bar.console.print(message["text"])
        elif message["kind"] == "progress":
            self._progress(message)
            self.refresh()

    def refresh(self) -> None:
        if time.monotonic() > self._due:
            self._bar.refresh()
            self._due = time.monotonic() + 0.1

    def _progress(self, message: channel.Message) -> None:
        task, done, total = message["task"], message.get("done", 0), message.get("total", 0)
        if task == "solving":
            self._solved[message["study"]] = done, total
            done, total = map(sum, zip(*self._solved.values(), strict=True))
            total *= len(self._solved) >= self._studies  # unknown until all are validated
        elif "study" in message:
            task += f" {message['study']}"
        count = f"{done}/{total} cases" if total else ""
        self._bar.update(self._task, description=task, count=count)
        if total:
            self._bar.update(self._task, completed=done, total=total)
        if self._bar.disable and (line := self._milestones.line(task, done, total)):
            self._bar.console.print(line)


@contextlib.contextmanager
def displaying(studies: int = 1) -> Iterator[Display]:
    """It also shows what this thread sends. ``studies`` is the number that will be solved."""
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TextColumn("{task.fields[count]}"),
        TimeElapsedColumn(),
    )
    screen = console()
    options: Any = {"transient": True, "auto_refresh": False, "disable": not screen.is_terminal}
    bar = Progress(*columns, console=screen, **options)
    display = Display(bar, studies)
    with contextlib.nullcontext() if bar.disable else bar, channel.receiving(display.show):
        yield display
