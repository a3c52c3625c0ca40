"""What runs in a solver process: batches of cases, saved as packs or handed back."""

import contextlib
import math
import os
import pickle
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from numba.core import event

from dfadi_core import ConvergenceError, InputError
from dfadi_core.surface import Started, place_of, step_together
from dfadi_core.surface import warm_up as warm_up
from dfadi_sweep.common.errors import out_of_memory
from dfadi_sweep.compute.batches import Batch
from dfadi_sweep.compute.forkserver import SharedState, resident
from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.evaluation.run import evaluate, start
from dfadi_sweep.store import packs
from dfadi_sweep.store.packs import Entry, Record
from dfadi_sweep.study.cases import Task

_SAVE_SECONDS = 30.0
_SAVE_BYTES = 2**27
_SEND_BYTES = 2**25
# So many cases are set up, then stepped, then finished. The code of each phase stays in the cache.
_AT_ONCE = 32


def serve(pipe: Connection, state: SharedState) -> None:
    """Each request is a batch, or else a function to call."""
    while True:
        request = pickle.loads(pipe.recv_bytes())
        answer = run_batch(request, state) if isinstance(request, Batch) else request()
        pipe.send_bytes(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))


def run_batch(batch: Batch, state: SharedState) -> list[Record] | list[Entry]:
    """Solve cases until it is time to save. The driver hands out the others again.

    Returns their records; or, if they cannot be saved from here, the cases for the driver to save.
    """
    shares_folder = os.path.exists(batch.marker)
    most = _SAVE_BYTES if shares_folder else _SEND_BYTES
    entries: list[Entry] = []
    began, largest = time.monotonic(), 0
    for entry in _entries(batch, state):
        entries.append(entry)
        largest = max(largest, sum(values.nbytes for _, values in entry.arrays.values()))
        if time.monotonic() - began > _SAVE_SECONDS or largest * len(entries) > most:
            break
    if shares_folder:
        with contextlib.suppress(OSError):  # if the driver fails too, it says why
            return packs.write(Path(batch.store), Path(batch.scratch), entries)
    return entries


@dataclass
class _Ready:
    """A case that is about to be solved."""

    task: Task
    text: str
    case: Case | None
    started: Started | None = None
    seconds: float = 0.0  # the time that it has taken so far


def _entries(batch: Batch, state: SharedState) -> Iterator[Entry]:
    """Yield the cases in their order. The small ones among the next few take their steps together.

    Those steps belong to no single case, so they have no time limit. They take milliseconds.
    """
    for first in range(0, len(batch.tasks), _AT_ONCE):
        some = [_Ready(task, *task.unpacked()) for task in batch.tasks[first : first + _AT_ONCE]]
        for state.position, ready in enumerate(some, first):
            # A case that cannot start meets its fault again when it is solved.
            with _timed(batch.time_limit, state) as clock, contextlib.suppress(Exception):
                ready.started = start(ready.case) if ready.case else None
            ready.seconds = clock.seconds
        with _timed(None, state) as clock:
            step_together(started := [ready.started for ready in some if ready.started])
        share = clock.seconds / max(len(started), 1)
        for state.position in range(first, first + len(some)):
            ready = some.pop(0)
            ready.seconds = ready.seconds + share if ready.started else 0.0
            yield _attempt(ready, batch, state)


def _attempt(ready: _Ready, batch: Batch, state: SharedState) -> Entry:
    task, text, case, least = ready.task, ready.text, ready.case, math.inf
    try:
        if case is None:
            with _timed(batch.time_limit if task.written else None, state):  # It may run code.
                case = Case.from_text(text, task.written)
        for _ in range(case.repeat):
            with _timed(batch.time_limit, state) as clock:
                outcome = evaluate(case, lambda: max(state.threads, 1), ready.started)
            least = min(least, max(outcome.scalars["wall_time"] - clock.stopped, 0))
        for name in case.own_results(task.written.swept if task.written else ()):
            if name in outcome.scalars:
                raise InputError("measure.own", f"{name!r} is also swept: rename one")
    except MemoryError as error:
        return Entry(Record(task.id, "failed", out_of_memory(error)), text)
    except (Exception, SystemExit) as error:
        expected = isinstance(error, InputError | ConvergenceError)
        reason = (str(error) if expected else f"{type(error).__name__}: {error}") + place_of(error)
        return Entry(Record(task.id, "failed", reason), text)
    outcome.scalars["wall_time"] = ready.seconds + least
    record = Record(task.id, outcome.status, "", outcome.notes, outcome.scalars)
    if batch.keep_solutions:
        return Entry(record, text, outcome.solve_scalars, outcome.arrays, outcome.coordinates)
    record.dropped = bool(outcome.arrays)
    return Entry(record, text)


@dataclass(eq=False)
class _Clock(event.Listener):
    """It stops while Numba compiles or loads a kernel, which is no work of the case.

    Nor is the memory that this takes the case's.
    """

    state: SharedState
    deadline: float
    stopped: float = 0.0  # for so many seconds
    depth: int = 0
    since: float = 0.0
    memory: int = 0
    began: float = field(default_factory=time.monotonic)

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began - self.stopped

    def on_start(self, event: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            self.since, self.state.deadline = time.monotonic(), 0
            self.memory = resident(os.getpid())

    def on_end(self, event: Any) -> None:
        self.depth -= 1
        if not self.depth:
            self.state.compile_bytes += max(resident(os.getpid()) - self.memory, 0)
            self.stopped += time.monotonic() - self.since
            self.state.deadline = self.deadline + self.stopped


@contextlib.contextmanager
def _timed(limit: float | None, state: SharedState) -> Iterator[_Clock]:
    """Post the time at which the supervisor is to kill this process."""
    clock = _Clock(state, time.monotonic() + (limit or math.inf))
    state.deadline = clock.deadline
    try:
        with event.install_listener("numba:compiler_lock", clock):
            yield clock
    finally:
        state.deadline = 0
