"""Batches of cases: how they are cut, and the progress file that each keeps while it runs."""

import os
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dfadi_sweep.study.cases import Task

_SHORTEST, _USUAL, _LONGEST = 0.5, 4.0, 30.0  # seconds of estimated work
_PACKS = 60  # a large study is cut into about as many batches, to keep its files few


@dataclass(frozen=True)
class Batch:
    store: str
    scratch: str
    keep_solutions: bool
    time_limit: float | None
    tasks: list[Task]
    key: str = field(default_factory=lambda: uuid.uuid4().hex[:8])

    @property
    def seconds(self) -> float:
        return sum(task.seconds for task in self.tasks)


def cut(tasks: Iterable[Task], workers: int) -> Iterator[list[Task]]:
    """The costliest first, in batches that shrink so that the workers finish together."""
    ordered = sorted(tasks, key=lambda task: -task.seconds)
    remaining = sum(task.seconds for task in ordered)
    longest = min(max(remaining / _PACKS, _USUAL), _LONGEST)
    batch: list[Task] = []
    seconds = 0.0
    for task in ordered:
        batch.append(task)
        seconds += task.seconds
        if seconds >= min(max(remaining / (2 * workers), _SHORTEST), longest):
            yield batch
            batch, remaining, seconds = [], remaining - seconds, 0.0
    if batch:
        yield batch


def overdue_reason(batch: Batch) -> str:
    return f"passed its time limit of {batch.time_limit:g} s"


class ProgressFile:
    """A file that names the case in progress, so that a worker's death is laid on that case alone.

    Dask would rerun the whole batch on other workers. The file stops that too.
    """

    def __init__(self, batch: Batch) -> None:
        self._path = Path(batch.scratch) / f"{batch.key}.progress"

    def begin(self) -> bool:
        try:
            self._path.touch(exist_ok=False)
        except FileExistsError:
            return False
        return True

    def note(self, position: int, state: str = "running") -> None:
        """``state`` is ``running``, ``overdue``, or ``starved`` while memory is running out."""
        handle = os.open(self._path, os.O_WRONLY)
        try:
            os.write(handle, f"{position:9d} {state:7}".encode())
        finally:
            os.close(handle)

    def read(self) -> tuple[int, str] | None:
        """The position of the last case begun, and its state."""
        words = self._path.read_text().split() if self._path.exists() else []
        return (int(words[0]), words[1]) if words else None
