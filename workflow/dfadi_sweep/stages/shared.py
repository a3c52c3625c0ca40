"""What the stages of one run share: the lock on each output folder, and the cluster."""

import contextlib
import shutil
import threading
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from dfadi_sweep.common import channel, locks
from dfadi_sweep.common.errors import Halted
from dfadi_sweep.common.layout import Output
from dfadi_sweep.compute import queues
from dfadi_sweep.jobs.job import Job

if TYPE_CHECKING:
    from distributed import Client

    from dfadi_sweep.compute.dispatch import Dispatcher
    from dfadi_sweep.jobs.configuration import Cluster


class Shared:
    def __init__(self, client: "Client | None" = None) -> None:
        """A ``client`` takes the place of the configured cluster."""
        self.stopped = threading.Event()
        # Stages take turns, except while they wait for the cluster. Neither Matplotlib nor the
        # import of packages is safe in threads.
        self.turn = threading.RLock()
        self._client = client
        self._folder_guard, self._cluster_guard = threading.Lock(), threading.RLock()
        self._folders: dict[Path, contextlib.ExitStack] = {}
        self._holders = Counter[Path]()
        self._connections: dict[str, Dispatcher] = {}
        self._clusters = contextlib.ExitStack()
        self._sweeping = self._swept = self._expected = 0

    def has_spare_core(self, job: Job, own_sweeps: int = 0) -> bool:
        """Whether a stage may fork: not in a caller's own process, nor beside another's sweep."""
        is_alone = self._client is None and self._sweeping == own_sweeps
        return is_alone and 1 not in (job.cores, job.workers)

    @contextlib.contextmanager
    def folder(self, output: Output) -> Iterator[None]:
        """Keep other runs out of the folder, for as long as any stage or cluster uses it."""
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
                    stack.enter_context(self.folder(output))  # it holds the record of batch jobs
                    self._connections[key] = connect(
                        stack, settings, output, self._client, self._awaits_sweeps
                    )
                    self._clusters.push(stack.pop_all())
            return self._connections[key]

    def _awaits_sweeps(self) -> bool:
        return self._swept + self._sweeping < self._expected

    @contextlib.contextmanager
    def sweeping(self, expected: bool, sweeps: int) -> Iterator[None]:
        """After the last of the ``sweeps`` that are expected, the cluster is given up."""
        with self._folder_guard:
            self._sweeping, self._expected = self._sweeping + 1, sweeps
        try:
            yield
        finally:
            with self._folder_guard:
                self._sweeping -= 1
                self._swept += expected
            threading.Thread(target=self._close_if_idle, args=[sweeps], daemon=True).start()

    def _close_if_idle(self, sweeps: int) -> None:
        with self._cluster_guard:
            if self._swept >= sweeps and not self._sweeping:
                self.close()

    def close(self) -> None:
        with self._cluster_guard:
            self._connections.clear()
            self._clusters.close()


def claim(output: Output) -> contextlib.ExitStack:
    """Lock the folder, and clear what a killed run has left."""

    def waiting() -> None:
        channel.send("note", text=f"waiting for another run that is using {output.root}")

    with contextlib.ExitStack() as stack:
        stack.enter_context(locks.locked(output.store_lock, waiting))
        queues.clear_leftovers(output.ledger)
        shutil.rmtree(output.scratch, ignore_errors=True)
        output.scratch.mkdir(parents=True, exist_ok=True)
        stack.callback(shutil.rmtree, output.scratch, ignore_errors=True)
        return stack.pop_all()
