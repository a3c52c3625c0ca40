"""A progress bar over the solves of one run."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

Item = TypeVar("Item")
_bar: "ContextVar[Progress | None]" = ContextVar("progress", default=None)


@contextmanager
def showing_progress(wanted: bool) -> Iterator[None]:
    if not wanted:
        yield
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def tracked(steps: Iterable[Item], count: int, sizes: Iterable[int]) -> Iterable[Item]:
    """The steps of one solve, on a grid of these sizes. Its bar replaces that of the one before."""
    if (bar := _bar.get()) is None:
        return steps
    for task in bar.task_ids:
        bar.remove_task(task)
    return bar.track(
        steps, count, description=f"{' x '.join(map(str, sizes))} nodes, {count} steps"
    )
