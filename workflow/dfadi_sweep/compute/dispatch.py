"""Handing batches to the cluster, and dealing with what comes back."""

import dataclasses
import queue
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle
from distributed import Client, Future, KilledWorker

from dfadi_sweep.common import fingerprint
from dfadi_sweep.common.errors import Halted, Refusal, out_of_memory
from dfadi_sweep.compute import memory
from dfadi_sweep.compute.batches import Batch, ProgressFile, overdue_reason
from dfadi_sweep.store import packs
from dfadi_sweep.store.packs import Entry, Record

_MOST_CRASHES = 2  # one may be chance; a case that is running at two is the cause
_UNEXPLAINED_LOSSES = 5


def _entry_point() -> Callable[..., Any]:
    """A function that travels by value, so that a worker without dfadi can still say so."""

    def dfadi_batch(payload: bytes, expected: str, marker_file: str) -> Any:
        import os
        import pickle
        import socket

        worker = f"a worker on {socket.gethostname()}"
        try:
            from dfadi_sweep.compute.worker import FINGERPRINT, run_batch
        except ImportError as error:
            return f"{worker} cannot import dfadi ({error}): install the same version there"
        if expected != FINGERPRINT:
            return (
                f"{worker} has another solver version (fingerprint {FINGERPRINT}, here "
                f"{expected}): install the same version there, and restart the workers"
            )
        if not (os.path.exists(marker_file) and os.access(os.path.dirname(marker_file), os.W_OK)):
            folder = marker_file.rsplit(os.sep, 3)[0]
            return f"{worker} cannot see or write the store in {folder}: use a shared file system"
        return run_batch(pickle.loads(payload))

    return dfadi_batch


class Dispatcher:
    """Yields records as they are saved, until every case of every batch has one."""

    def __init__(
        self, client: Client, scratch: Path, worker_timeout: float, stopped: threading.Event
    ) -> None:
        self._client, self._worker_timeout, self._stopped = client, worker_timeout, stopped
        # A worker that sees this file shares the file system.
        self._marker_file = scratch / f"{uuid.uuid4().hex}.marker"
        self._marker_file.touch()
        self._function = _entry_point()
        self._running: dict[Future, Batch] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._crashes: Counter[str] = Counter()
        self._unexplained = 0
        self._memory_kills = memory.kills()

    def submit(self, batch: Batch) -> None:
        """The costliest batch starts first, whichever study it is of."""
        arguments = cloudpickle.dumps(batch), fingerprint.solver(), str(self._marker_file)
        options = {"key": f"dfadi-{batch.key}", "priority": batch.seconds}
        future = self._client.submit(self._function, *arguments, **options)
        self._running[future] = batch
        future.add_done_callback(self._finished.put)

    def results(self, on_idle: Callable[[], None]) -> Iterator[tuple[Batch, list[Record]]]:
        """``on_idle`` is called every second that the cluster has no worker."""
        seen = time.monotonic()
        while self._running:
            if self._stopped.is_set():
                raise Halted("interrupted")
            try:
                future = self._finished.get(timeout=1)
            except queue.Empty:
                if self._has_workers():
                    seen = time.monotonic()
                elif time.monotonic() - seen > self._worker_timeout:
                    cause = f"the cluster has had no worker for {self._worker_timeout:g} s"
                    raise Halted(f"{cause}: start some, or raise cluster.worker_timeout") from None
                else:
                    on_idle()
                continue
            batch = self._running.pop(future)
            yield batch, self._collect(future, batch)

    def close(self) -> None:
        """Withdraw the batches that have not started."""
        for future in self._running:
            future.release()

    def _has_workers(self) -> bool:
        try:
            return bool(self._client.nthreads())
        except Exception as error:
            raise Halted(f"lost the scheduler ({error}): run the same command again") from None

    def _collect(self, future: Future, batch: Batch) -> list[Record]:
        if future.cancelled():
            raise Halted("lost the scheduler, or it cancelled the work: run the same command again")
        try:
            result = future.result()
        except KilledWorker:
            result = None
        finally:
            future.release()
        if isinstance(result, str):
            raise Refusal(result)
        return self._after_crash(batch) if result is None else result

    def _after_crash(self, batch: Batch) -> list[Record]:
        saved = packs.inventory(Path(batch.store), prefix=batch.key).records
        rest = [task for task in batch.tasks if task.id not in saved]
        records, last = list(saved.values()), ProgressFile(batch).read()
        if last is None:
            self._unexplained += 1
            if self._unexplained > _UNEXPLAINED_LOSSES * max(1, len(self._running)):
                raise Halted("workers keep dying before they start a case: see logs/sweep.log")
        elif (last_task := batch.tasks[last[0]]) in rest:
            rest.remove(last_task)
            self._crashes[last_task.id] += 1
            if last[1] == "overdue" or self._crashes[last_task.id] >= _MOST_CRASHES:
                reason = self._cause_of_death(batch, last[1])
                entry = Entry(Record(last_task.id, "failed", reason), last_task.text)
                records += packs.write(Path(batch.store), Path(batch.scratch), [entry])
            else:
                self._resubmit(batch, [last_task])
        if rest:
            self._resubmit(batch, rest)
        return records

    def _cause_of_death(self, batch: Batch, state: str) -> str:
        if state == "overdue":
            return overdue_reason(batch)
        if state == "starved" or memory.kills() > self._memory_kills:
            return out_of_memory("it killed its worker twice")
        return "killed its worker twice (out of memory?)"

    def _resubmit(self, batch: Batch, tasks: list[Any]) -> None:
        self.submit(dataclasses.replace(batch, tasks=tasks, key=uuid.uuid4().hex[:8]))
