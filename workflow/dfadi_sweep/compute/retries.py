"""A study's cases on their way through the cluster, and what becomes of those that are lost."""

import dataclasses
import math
import queue
from collections.abc import Iterable
from dataclasses import dataclass

from dfadi_sweep.compute.batches import BIG, Backlog, Batch, by_size
from dfadi_sweep.compute.supervisor import Termination
from dfadi_sweep.store.packs import Entry, Record
from dfadi_sweep.study.cases import Task

_PARTS = 4  # into which a lost batch is cut, to find a case that takes its whole worker with it
_LOSSES_TO_ISOLATE = 2  # After so many a case runs alone,
_LOSSES_TO_FAIL = 4  # and after so many it fails.


@dataclass(frozen=True)
class Attempts:
    """What has happened to some cases."""

    crashed: bool = False  # their solver process died
    lost: bool = False  # their worker left, as at a walltime, which says nothing against them
    losses: int = 0  # such losses during which no case at all was finished

    @property
    def runs_alone(self) -> bool:
        """With a machine's memory to themselves, so that another death can be theirs alone."""
        return self.crashed or self.losses >= _LOSSES_TO_ISOLATE


@dataclass(frozen=True, eq=False)
class Waiting:
    backlog: Backlog
    attempts: Attempts

    @property
    def claim(self) -> float:
        """The bytes to set aside for a batch; 0 if it can go anywhere."""
        if self.attempts.runs_alone:
            return math.inf
        return self.backlog.memory if self.backlog.memory >= BIG else 0


class Sweep:
    """The cases of one study that have no record yet, apart from those with a worker."""

    def __init__(self, whole: Batch) -> None:
        self.settings, self.unfinished = whole.of([]), len(whole.tasks)
        self.waiting: list[Waiting] = []
        # For the study's own thread: records, a note, None while there is no worker, or an error.
        self.inbox: queue.SimpleQueue[list[Record] | str | Exception | None] = queue.SimpleQueue()
        self.add(whole.tasks, Attempts())

    def add(self, tasks: Iterable[Task], attempts: Attempts, most: float = math.inf) -> None:
        self.waiting += [Waiting(Backlog(group, most), attempts) for group in by_size(tasks)]

    def after_saving(self, batch: Batch, attempts: Attempts, records: list[Record]) -> None:
        """A batch may end early. The estimates of its other cases are then corrected."""
        done, rest = batch.tasks[: len(records)], batch.tasks[len(records) :]
        took = sum(record.scalars.get("wall_time", 0) for record in records)
        pace = max(took / batch.of(done).seconds, 1)
        self.add(
            (dataclasses.replace(task, seconds=pace * task.seconds) for task in rest), attempts
        )

    def after_termination(
        self, batch: Batch, attempts: Attempts, termination: Termination
    ) -> Entry | None:
        """Returns the failure of the case in progress, if it has had its chances."""
        # Apart, so that the cases that had finished cannot be lost to a later one again.
        self.add(batch.tasks[: termination.position], attempts)
        self.add(batch.tasks[termination.position + 1 :], attempts)
        task = batch.tasks[termination.position]
        if termination.final:
            return _failure(task, f"{termination.reason} of {batch.time_limit:g} s")
        if attempts.crashed:
            return _failure(task, termination.reason)
        self.add([task], dataclasses.replace(attempts, crashed=True))
        return None

    def after_loss(self, batch: Batch, attempts: Attempts, unproductive: bool) -> Entry | None:
        """Likewise, when the whole worker is gone."""
        attempts = dataclasses.replace(attempts, lost=True, losses=attempts.losses + unproductive)
        if attempts.losses >= _LOSSES_TO_FAIL and len(batch.tasks) == 1:
            reason = "killed its worker again and again (out of memory?), or outlasts any worker"
            return _failure(batch.tasks[0], reason)
        self.add(batch.tasks, attempts, math.ceil(len(batch.tasks) / _PARTS))
        return None


def _failure(task: Task, reason: str) -> Entry:
    return Entry(Record(task.id, "failed", reason), task.text)
