"""Batches of cases, and how they are cut from what a study still lacks."""

import dataclasses
import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from dfadi_sweep.study.cases import Task

_SHORTEST, _USUAL, _LONGEST = 0.5, 4.0, 30.0  # seconds of estimated work
_PACKS = 60  # a large study is cut into about as many batches, to keep its files few
BIG = 48e6  # bytes. A case that takes more is placed by its memory, and gains from threads.


@dataclass(frozen=True)
class Batch:
    store: str
    scratch: str
    keep_solutions: bool
    time_limit: float | None
    marker: str  # a file by which a worker knows that it sees the driver's folder
    tasks: list[Task]

    @property
    def seconds(self) -> float:
        return sum(task.seconds for task in self.tasks)

    def of(self, tasks: Iterable[Task]) -> "Batch":
        return dataclasses.replace(self, tasks=list(tasks))


class Backlog:
    """Cases that wait, the costliest first.

    A batch is cut only when it can start, so that its size suits the workers of that moment.
    """

    def __init__(self, tasks: Iterable[Task], most: float = math.inf) -> None:
        """``most`` limits the cases of one batch."""
        self.tasks = deque(sorted(tasks, key=lambda task: -task.seconds))
        self.memory = max(task.memory for task in self.tasks)
        self._seconds, self._most = sum(task.seconds for task in self.tasks), most
        self._longest = min(max(self._seconds / _PACKS, _USUAL), _LONGEST)

    def cut(self, workers: int) -> list[Task]:
        """The next batch. They shrink, so that the workers finish together."""
        wanted = min(max(self._seconds / (2 * workers), _SHORTEST), self._longest)
        batch: list[Task] = []
        seconds = 0.0
        while self.tasks and seconds < wanted and len(batch) < self._most:
            batch.append(self.tasks.popleft())
            seconds += batch[-1].seconds
        self._seconds -= seconds
        return batch


def by_size(tasks: Iterable[Task]) -> list[list[Task]]:
    """The small cases together, and the big ones in groups within a factor of two in memory."""
    groups: dict[int, list[Task]] = {}
    for task in tasks:
        groups.setdefault(int(task.memory / BIG).bit_length(), []).append(task)
    return list(groups.values())
