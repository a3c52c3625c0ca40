"""A progress bar over the solves of one run."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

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


def tracker(count: int, sizes: Iterable[int]) -> Callable[[int], None]:
    """Takes how many steps of one solve are done. Its bar replaces that of the solve before."""
    if (bar := _bar.get()) is None:
        return lambda done: None
    for task in bar.task_ids:
        bar.remove_task(task)
    task = bar.add_task(f"{' x '.join(map(str, sizes))} nodes, {count} steps", total=count)
    return lambda done: bar.update(task, completed=done)
