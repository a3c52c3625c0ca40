"""What runs on a worker: a batch of cases, saved as packs."""

import ctypes
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dfadi_core import ConvergenceError, InputError
from dfadi_core.surface import warm_up
from dfadi_sweep.common import fingerprint
from dfadi_sweep.common.errors import out_of_memory
from dfadi_sweep.compute import memory
from dfadi_sweep.compute.batches import Batch, ProgressFile, overdue_reason
from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.evaluation.run import evaluate
from dfadi_sweep.store import packs
from dfadi_sweep.store.packs import Entry, Record
from dfadi_sweep.study.cases import Task

FINGERPRINT = fingerprint.solver()  # of the code as it was loaded, whatever is edited later
_SAVE_SECONDS = 30.0
_SAVE_BYTES = 2**27
_GRACE_SECONDS = 10.0


class _Overdue(BaseException):
    """Not an Exception, so that no library on the way takes it for its own."""


def run_batch(batch: Batch) -> list[Record] | None:
    """The records of the batch, or None if a worker has died on it and the driver must decide."""
    progress = ProgressFile(batch)
    if not progress.begin():
        return None
    warm_up()  # compiling counts neither in a case's wall time nor against its limit
    records: list[Record] = []
    entries: list[Entry] = []
    saved, largest = time.monotonic(), 0
    position = 0
    with memory.watch(on_shortage=lambda: progress.note(position, "starved")):
        for position, task in enumerate(batch.tasks):
            progress.note(position)
            entries.append(_attempt(task, batch, progress, position))
            largest = max(largest, sum(values.nbytes for _, values in entries[-1].arrays.values()))
            due = time.monotonic() - saved > _SAVE_SECONDS or largest * len(entries) > _SAVE_BYTES
            if due or position == len(batch.tasks) - 1:
                records += packs.write(Path(batch.store), Path(batch.scratch), entries, batch.key)
                entries, saved, largest = [], time.monotonic(), 0
    return records


def _attempt(task: Task, batch: Batch, progress: ProgressFile, position: int) -> Entry:
    try:
        case = Case.from_text(task.text)
        with _deadline(batch.time_limit, progress, position):
            outcome = evaluate(case)
    except _Overdue:
        return Entry(Record(task.id, "failed", overdue_reason(batch)), task.text)
    except MemoryError as error:
        return Entry(Record(task.id, "failed", out_of_memory(error)), task.text)
    except Exception as error:
        expected = isinstance(error, InputError | ConvergenceError)
        reason = str(error) if expected else f"{type(error).__name__}: {error}"
        return Entry(Record(task.id, "failed", reason), task.text)
    record = Record(task.id, outcome.status, "", outcome.notes, outcome.scalars)
    if batch.keep_solutions:
        return Entry(record, task.text, outcome.solve_scalars, outcome.arrays, outcome.coordinates)
    record.dropped = bool(outcome.arrays)
    return Entry(record, task.text)


@contextmanager
def _deadline(seconds: float | None, progress: ProgressFile, position: int) -> Iterator[None]:
    """Interrupt this thread when the time is up. If compiled code holds it, end the process."""
    if seconds is None:
        yield
        return
    thread, done, guard = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()
    interrupt = ctypes.pythonapi.PyThreadState_SetAsyncExc

    def watch() -> None:
        done.wait(seconds)
        with guard:
            if not done.is_set():
                interrupt(thread, ctypes.py_object(_Overdue))
        if not done.wait(_GRACE_SECONDS):
            progress.note(position, "overdue")
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        try:
            with guard:
                done.set()
                interrupt(thread, None)
        finally:
            done.set()
