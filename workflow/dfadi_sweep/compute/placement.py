"""The workers and their machines: where a big case fits, and which cores are idle."""

import contextlib
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from distributed import Client, system

from dfadi_sweep.common.errors import Halted
from dfadi_sweep.compute import supervisor

LOST_SCHEDULER = (
    "lost the scheduler, or it cancelled the work. Finished cases are kept: "
    "see that it runs, and run the same command again"
)
_FOR_BIG_CASES = 0.8  # of a machine's memory. The rest is for libraries, and for small cases.


@dataclass(frozen=True)
class Worker:
    address: str
    name: str
    machine: str
    threads: int
    memory: float  # its limit
    executing: int
    paused: bool  # by Dask, at its memory limit

    @property
    def is_stalled(self) -> bool:
        return self.paused and not self.executing


@dataclass(frozen=True)
class Place:
    """Where a big batch runs."""

    worker: Worker
    claim: float  # the bytes that are set aside for it
    limit: float  # those at which it is stopped


class Machines:
    """Workers on one host pool their memory, unless ``job_of`` their names tells them apart."""

    def __init__(self, client: Client, job_of: Callable[[str], str]) -> None:
        self._client, self._job_of = client, job_of
        self.workers: dict[str, Worker] = {}
        self._machines: dict[str, list[Worker]] = {}  # without the workers that are paused
        self._installed: dict[str, float] = {}  # a machine's own memory; 0 until it has answered
        self._told: dict[str, dict[str, int]] = {}

    def survey(self) -> None:
        found = self._ask("identity", n_workers=-1)["workers"]
        self.workers = {address: self._worker(address, about) for address, about in found.items()}
        self._machines = {}
        for worker in self.workers.values():
            if not worker.paused:
                self._machines.setdefault(worker.machine, []).append(worker)

    def _ask(self, question: str, **arguments: Any) -> Any:
        try:
            return self._client.sync(getattr(self._client.scheduler, question), **arguments)
        except Exception:
            raise Halted(LOST_SCHEDULER) from None

    def _worker(self, address: str, about: Mapping[str, Any]) -> Worker:
        name = str(about["name"])
        return Worker(
            address,
            name,
            machine=f"{about['host']} {self._job_of(name)}",
            threads=about["nthreads"],
            memory=about["memory_limit"] or math.inf,
            executing=about["metrics"].get("task_counts", {}).get("executing", 0),
            paused=about["status"] != "running",
        )

    @property
    def threads(self) -> int:
        return sum(worker.threads for workers in self._machines.values() for worker in workers)

    def assigned(self) -> dict[str, list[Any]]:
        """For each worker, the keys of the tasks that it runs or has queued."""
        return dict(self._ask("processing", workers=None))

    def retire(self, addresses: list[str]) -> None:
        if addresses:
            self._ask("retire_workers", workers=addresses, close_workers=True)

    def _memory(self, machine: str) -> float:
        """What its workers may use together, or 0 while that is not known."""
        workers = self._machines[machine]
        if machine not in self._installed:
            self._installed[machine] = 0

            def note(answer: float | None) -> None:
                self._installed[machine] = answer or system.MEMORY_LIMIT

            self._call(workers[0].address, system.memory_limit, then=note)
        return min(self._installed[machine], sum(worker.memory for worker in workers))

    def place(self, need: float, taken: list[Place]) -> Place | None:
        """A free thread on the machine with the most room, if that is enough.

        A case that fits nowhere has the largest machine to itself.
        """
        sizes = {machine: self._memory(machine) for machine in self._machines}
        if not all(sizes.values()) or not sizes:
            return None
        need = min(need, _FOR_BIG_CASES * max(sizes.values()))
        room = {machine: _FOR_BIG_CASES * size for machine, size in sizes.items()}
        free = {address: worker.threads for address, worker in self.workers.items()}
        for place in taken:
            room[place.worker.machine] = room.get(place.worker.machine, 0) - place.claim
            free[place.worker.address] = free.get(place.worker.address, 0) - 1
        fit = [
            worker
            for machine, workers in self._machines.items()
            for worker in workers
            if room[machine] >= need and free[worker.address] > 0
        ]
        if not fit:
            return None
        best = max(fit, key=lambda w: (room[w.machine], free[w.address] - w.executing))
        return Place(best, need, sizes[best.machine])

    def share_idle_cores(self, places: Mapping[str, Place]) -> None:
        """Divide each machine's idle threads among its big batches, which are given by key."""
        assigned = self.assigned() if places else {}
        counts: dict[str, dict[str, int]] = {address: {} for address in self._told}
        for machine, workers in self._machines.items():
            own = [key for key, place in places.items() if place.worker.machine == machine]
            idle = sum(max(w.threads - len(assigned.get(w.address, ())), 0) for w in workers)
            for rank, key in enumerate(own):
                if extra := idle // len(own) + (rank < idle % len(own)):
                    counts.setdefault(places[key].worker.address, {})[key] = 1 + extra
        for address, threads in counts.items():
            if address in self.workers and threads != self._told.get(address):
                self._call(address, supervisor.set_threads, threads)
        self._told = {address: threads for address, threads in counts.items() if threads}

    def _call(
        self,
        address: str,
        function: Callable[..., Any],
        *arguments: Any,
        then: Callable[[Any], None] = lambda answer: None,
    ) -> None:
        """Without waiting, since a worker may be cut off. A call that fails answers None."""

        def call() -> None:
            answer = None
            with contextlib.suppress(Exception):
                answer = self._client.run(function, *arguments, workers=[address])[address]
            then(answer)

        threading.Thread(target=call, daemon=True).start()
