"""A study's cases on their way through the cluster, and what becomes of those that are lost."""

import dataclasses
import math
import queue
from collections.abc import Iterable
from dataclasses import dataclass

from dfadi_sweep.compute.batches import BIG, Backlog, Batch, by_size
from dfadi_sweep.compute.supervisor import Death
from dfadi_sweep.store.packs import Entry, Record
from dfadi_sweep.study.cases import Task

_PARTS = 4  # into which a lost batch is cut, to find a case that takes its whole worker with it
_SUSPECT, _GUILTY = 2, 4  # the strikes after which a case runs alone, and after which it fails


@dataclass(frozen=True)
class Past:
    """What has happened to some cases."""

    crashed: bool = False  # their solver process died
    lost: bool = False  # their worker left, as at a walltime, which says nothing against them
    strikes: int = 0  # such losses during which no case at all was finished

    @property
    def runs_alone(self) -> bool:
        """With a machine's memory to themselves, so that another death can be theirs alone."""
        return self.crashed or self.strikes >= _SUSPECT


@dataclass(frozen=True, eq=False)
class Waiting:
    backlog: Backlog
    past: Past

    @property
    def claim(self) -> float:
        """The bytes to set aside for a batch; 0 if it can go anywhere."""
        if self.past.runs_alone:
            return math.inf
        return self.backlog.memory if self.backlog.memory >= BIG else 0


class Sweep:
    """The cases of one study that have no record yet, apart from those with a worker."""

    def __init__(self, whole: Batch) -> None:
        self.settings, self.unfinished = whole.of([]), len(whole.tasks)
        self.waiting: list[Waiting] = []
        # For the study's own thread: records, a note, None while there is no worker, or an error.
        self.inbox: queue.SimpleQueue[list[Record] | str | Exception | None] = queue.SimpleQueue()
        self.add(whole.tasks, Past())

    def add(self, tasks: Iterable[Task], past: Past, most: float = math.inf) -> None:
        self.waiting += [Waiting(Backlog(group, most), past) for group in by_size(tasks)]

    def after_saving(self, batch: Batch, past: Past, records: list[Record]) -> None:
        """A batch may end early. The estimates of its other cases are then corrected."""
        done, rest = batch.tasks[: len(records)], batch.tasks[len(records) :]
        took = sum(record.scalars.get("wall_time", 0) for record in records)
        pace = max(took / batch.of(done).seconds, 1)
        self.add((dataclasses.replace(task, seconds=pace * task.seconds) for task in rest), past)

    def after_death(self, batch: Batch, past: Past, death: Death) -> Entry | None:
        """Returns the failure of the case in progress, if it has had its chances."""
        # Apart, so that the cases that had finished cannot be lost to a later one again.
        self.add(batch.tasks[: death.position], past)
        self.add(batch.tasks[death.position + 1 :], past)
        task = batch.tasks[death.position]
        if death.final:
            return _failure(task, f"{death.reason} of {batch.time_limit:g} s")
        if past.crashed:
            return _failure(task, death.reason)
        self.add([task], dataclasses.replace(past, crashed=True))
        return None

    def after_loss(self, batch: Batch, past: Past, fruitless: bool) -> Entry | None:
        """Likewise, when the whole worker is gone."""
        past = dataclasses.replace(past, lost=True, strikes=past.strikes + fruitless)
        if past.strikes >= _GUILTY and len(batch.tasks) == 1:
            reason = "killed its worker again and again (out of memory?), or outlasts any worker"
            return _failure(batch.tasks[0], reason)
        self.add(batch.tasks, past, math.ceil(len(batch.tasks) / _PARTS))
        return None


def _failure(task: Task, reason: str) -> Entry:
    return Entry(Record(task.id, "failed", reason), task.text)
