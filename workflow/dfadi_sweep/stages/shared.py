"""What the jobs of one process share: the lock on each output folder, and the cluster."""

import contextlib
import ctypes
import gc
import os
import shutil
import threading
from collections import Counter
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING

from dfadi_sweep.common import channel, files, locks
from dfadi_sweep.common.errors import Halted, system_faults
from dfadi_sweep.common.layout import Output
from dfadi_sweep.compute import queues
from dfadi_sweep.compute.forkserver import resident
from dfadi_sweep.compute.supervisor import POOL
from dfadi_sweep.jobs.steps import Step

if TYPE_CHECKING:
    from distributed import Client

    from dfadi_sweep.compute.dispatch import Dispatcher
    from dfadi_sweep.jobs.configuration import Cluster

_GROWTH_BYTES = 1e8  # The heap is trimmed when it has grown by this much since the last time.
_LIBRARY_BYTES = 2.5e8  # The imported libraries take about this much, which no trim gives back.


class Shared:
    def __init__(self, client: "Client | None" = None) -> None:
        """A ``client`` takes the place of the configured cluster."""
        self.client, self.stopped = client, threading.Event()
        # Jobs take turns, except while they wait for the cluster. Neither Matplotlib nor the
        # import of packages is safe in threads.
        self.turn = threading.RLock()
        self.expected: set[Path] = set()  # The cluster is kept until these stores are swept.
        self.sweeping: set[Path] = set()
        self._folder_guard, self._cluster_guard = threading.Lock(), threading.RLock()
        self._folders: dict[Path, contextlib.ExitStack] = {}
        self._holders = Counter[Path]()
        self._connections: dict[str, Dispatcher] = {}
        self._clusters = contextlib.ExitStack()
        self._after_trim = _LIBRARY_BYTES

    @contextlib.contextmanager
    def step(self, step: Step) -> Iterator[None]:
        """Surround the work of one job, and leave its receipt if it succeeds."""
        output = step.job.output
        with system_faults(output.root), self._folder(output), files.recording() as written:
            with self._sweeping(step) if step.stage == "sweep" else self.turn:
                if self.stopped.is_set():
                    raise Halted("interrupted")
                self._give_back_memory()
                yield
            step.record(written)

    @contextlib.contextmanager
    def _folder(self, output: Output) -> Iterator[None]:
        """Keep other runs out of the folder, for as long as any job or cluster uses it."""
        key = output.root.resolve()
        with self._folder_guard:
            if not self._holders[key]:
                self._folders[key] = claim(output)
            self._holders[key] += 1
        try:
            yield
        finally:
            with self._folder_guard:
                self._holders[key] -= 1
                if not self._holders[key]:
                    self._folders.pop(key).close()

    @contextlib.contextmanager
    def _sweeping(self, step: Step) -> Iterator[None]:
        store = step.job.output.store(step.name)
        self.sweeping.add(store)
        self.expected.discard(store)
        try:
            if self.client is None and step.job.may_run_locally:
                POOL.start()  # The solver loads while the study is validated.
            yield
        except BaseException:
            self.expected.clear()  # Snakemake will start no further job.
            raise
        finally:
            self.sweeping.discard(store)
            with self._cluster_guard:
                if not (self.expected or self.sweeping):
                    self.close()

    def _give_back_memory(self) -> None:
        """What a job has freed stays with its thread's heap, where the next job cannot use it."""
        if resident(os.getpid()) > self._after_trim + _GROWTH_BYTES:
            gc.collect()
            if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
                trim(0)
            self._after_trim = resident(os.getpid())

    def cluster(self, settings: "Cluster", output: Output) -> "Dispatcher":
        """The run's cluster. The first call starts it."""
        with self.turn:
            from dfadi_sweep.compute.cluster import connect

        with self._cluster_guard:
            if self.stopped.is_set():
                raise Halted("interrupted")
            key = settings.model_dump_json()
            if key not in self._connections:
                with contextlib.ExitStack() as stack:
                    stack.enter_context(self._folder(output))  # It holds the record of batch jobs.
                    self._connections[key] = connect(
                        stack, settings, output, self.client, lambda: bool(self.expected)
                    )
                    self._clusters.push(stack.pop_all())
            return self._connections[key]

    def close(self) -> None:
        with self._cluster_guard:
            self._connections.clear()
            self._clusters.close()
            if self.client is None:
                POOL.close()


_OF_THE_PROCESS = Shared()
_CURRENT = ContextVar("shared", default=_OF_THE_PROCESS)
shared = _CURRENT.get


@contextlib.contextmanager
def on_client(client: "Client") -> Iterator[None]:
    """Let the jobs of this thread use a caller's own cluster."""
    token = _CURRENT.set(Shared(client))
    try:
        yield
    finally:
        _CURRENT.reset(token)


def claim(output: Output) -> contextlib.ExitStack:
    """Lock the folder, and clear what a killed run has left."""

    def waiting() -> None:
        channel.send("note", text=f"waiting for another run or job that is using {output.root}")

    with contextlib.ExitStack() as stack:
        stack.enter_context(locks.locked(output.store_lock, waiting))
        queues.clear_leftovers(output.ledger)
        shutil.rmtree(output.scratch, ignore_errors=True)
        output.scratch.mkdir(parents=True, exist_ok=True)
        stack.callback(shutil.rmtree, output.scratch, ignore_errors=True)
        return stack.pop_all()
