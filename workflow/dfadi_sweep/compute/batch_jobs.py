"""Keeping as many SLURM or PBS jobs as there is work for.

Dask's adaptive scaling does not notice a job that ends before its worker connects, and would
resubmit one that always fails for ever.
"""

import contextlib
import math
import re
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dfadi_sweep.common.errors import Halted, Refusal
from dfadi_sweep.compute import queues
from dfadi_sweep.compute.job_script import JobTemplate
from dfadi_sweep.compute.placement import Machines
from dfadi_sweep.compute.supply import Demand, Supply

_ROUNDS = 3  # of jobs that end with no case finished, before the run stops
_LOOK_SECONDS = 1.0, 30.0  # between two listings of the queue: after a change, and at most
_RETURN_SECONDS = 15.0  # in which a nanny replaces a worker
_START_SECONDS = 600.0  # in which a running job must bring its first worker
_RETRY_SECONDS = 60.0  # after the queue has refused one more job
_REMINDER_SECONDS = 600.0
_SPARE_SECONDS = 2.0, 120.0  # for which idle jobs are kept: usually, and if a study is to come
_WALLTIME = re.compile(r"DUE TO TIME LIMIT|walltime \S+ exceeded|job killed: walltime")
_TIME_IS_UP = "reached its walltime"


@dataclass
class _Job:
    id: str
    finished_before: int
    known_by: float  # when a listing must have it, even one that a site serves from a cache
    workers: list[str] = field(default_factory=list)
    due: float = math.inf  # when it counts as dead, if it has no worker by then


class BatchJobs(Supply):
    def __init__(
        self,
        template: JobTemplate,
        scheduler: str,
        workers: int,
        ledger: Path,
        more_to_come: Callable[[], bool],
    ) -> None:
        self._template, self._scheduler, self._ledger = template, scheduler, ledger
        self._most, self._more_to_come = math.ceil(workers / template.workers), more_to_come
        self.threads = self._most * template.threads
        self._jobs: dict[str, _Job] = {}  # by the name of their workers
        self._stuck = queues.recorded(ledger)  # jobs that could not be cancelled
        self._submitted = self._finished = self._unproductive = 0
        self._name = self._last_end = ""
        self._changed = self._listed = self._needed_all = self._refused = self._told = -math.inf
        self._guard, self._closed = threading.Lock(), False
        self._watchdog = queues.Watchdog(template.kind)

    def job_of(self, worker_name: str) -> str:
        return found[0] if (found := re.match(r"job\d+", worker_name)) else ""

    def tend(self, demand: Demand, machines: Machines, finished: int) -> list[str]:
        template, now = self._template, time.monotonic()
        if finished > self._finished:
            self._finished, self._unproductive = finished, 0
        share = (n * min(max(1 / template.threads, b / template.memory), 1) for n, b in demand)
        wanted = min(math.ceil(sum(share) - 1e-9), self._most)
        notes = list(self._notice_ends(machines, now))
        if wanted >= len(self._jobs):
            self._needed_all = now
        elif now - self._needed_all > _SPARE_SECONDS[self._more_to_come()]:
            self._release(len(self._jobs) - wanted, machines)
        allowed = min(wanted, _ROUNDS * wanted - self._unproductive)
        if wanted and allowed <= 0 and not self._jobs:
            raise self._failure(f"{self._unproductive} batch jobs in a row ended")
        if machines.workers or not self._jobs:
            self._told = now
        elif now - self._told > _REMINDER_SECONDS:
            self._told = now
            notes.append(f"still waiting for {len(self._jobs)} batch jobs to start")
        return notes + list(self._submit(allowed - len(self._jobs), now))

    def _notice_ends(self, machines: Machines, now: float) -> Iterator[str]:
        workers: dict[str, list[str]] = {}
        for worker in machines.workers.values():
            if not worker.is_stalled:
                workers.setdefault(self.job_of(worker.name), []).append(worker.address)
        for name, job in self._jobs.items():
            if job.workers and name not in workers:
                job.due, self._changed = now + _RETURN_SECONDS, now
            job.workers = workers.get(name, [])
        absent = {name: job for name, job in self._jobs.items() if not job.workers}
        pause = min(max((now - self._changed) / 4, _LOOK_SECONDS[0]), _LOOK_SECONDS[1])
        if not absent or now - self._listed < pause:
            return
        self._listed = now
        listed = queues.listing(self._template.kind, [job.id for job in absent.values()])
        for name, job in absent.items():
            if listed and job.id in listed:
                job.known_by = now
                job.due = min(job.due, now + _START_SECONDS if listed[job.id].running else math.inf)
            gone = listed is not None and job.id not in listed
            gone = gone and (now >= job.known_by or bool(self._logs(job)))
            if gone or now > job.due:
                self._last_end = f"job {job.id} {self._cause(job, gone)}"
                self._unproductive += job.finished_before == self._finished
                self._changed = now
                self._cancel([name])
                yield f"batch {self._last_end}"

    def _logs(self, job: _Job) -> list[Path]:
        folder, number = self._template.logs, job.id.partition("@")[0]
        return sorted({*folder.glob(f"*-{number}.*"), *folder.glob(f"{number}.*")})

    def _cause(self, job: _Job, gone: bool) -> str:
        folder, paths, text = self._template.logs, self._logs(job), ""
        for path in paths:
            with contextlib.suppress(OSError):
                text += path.read_text(errors="replace")
        if _WALLTIME.search(text):
            return _TIME_IS_UP
        what = "ended" if gone else "has no worker"
        if not paths:
            return f"{what}, and left no log: check that the nodes can write to {folder}"
        lines = [line.strip() for line in text.splitlines() if line.strip()]
        last = [line for line in lines if " - INFO - " not in line][-2:]
        return f"{what}: {' '.join(last or lines[-1:])[-400:]} (see {paths[0]})"

    def _failure(self, what: str) -> Halted:
        remedy = ". A case may need longer: raise cluster.jobs.walltime"
        return Halted(
            f"{what} before any case was finished; {self._last_end}"
            f"{remedy if self._last_end.endswith(_TIME_IS_UP) else ''}. Finished cases are kept"
        )

    def explain_absence(self) -> str:
        ids = ", ".join(job.id for job in self._jobs.values())
        state = f"batch jobs {ids} have not started" if ids else self._last_end
        return f"{state}. Ask for smaller jobs or another queue"

    def rule_out_walltime(self) -> None:
        if self._last_end.endswith(_TIME_IS_UP):
            raise self._failure("batch jobs keep ending")

    def _release(self, count: int, machines: Machines) -> None:
        """Those that still wait in the queue go first. One with a batch stays."""
        assigned = machines.assigned()
        idle = [name for name, job in self._jobs.items() if not any(map(assigned.get, job.workers))]
        names = sorted(idle, key=lambda name: bool(self._jobs[name].workers))[:count]
        machines.retire([address for name in names for address in self._jobs[name].workers])
        self._cancel(names)

    def _submit(self, count: int, now: float) -> Iterator[str]:
        if now - self._refused < _RETRY_SECONDS:
            return
        ids: list[str] = []
        while len(ids) < count and time.monotonic() < now + 2:
            name = f"job{self._submitted}"
            script = self._template.job(self._scheduler, name).job_script()
            names = re.findall(r"^#(?:SBATCH (?:-J|--job-name)|PBS -N)[ =]*(.*)$", script, re.M)
            with self._guard:
                if self._closed:
                    return
                try:
                    ids.append(queues.submit(self._template.kind, script))
                except queues.QueueError as error:
                    text = f"cluster.jobs: the batch system refused a job: {error}"
                    if not self._submitted:
                        raise Refusal(text) from None
                    self._refused, self._last_end = now, text
                    self._unproductive += not self._jobs
                    yield f"{text}; trying again later"
                    break
                self._jobs[name] = _Job(ids[-1], self._finished, now + _LOOK_SECONDS[1])
                self._submitted, self._changed = self._submitted + 1, now
                self._name = "".join(names[-1:]).strip("'\" ")
                self._record()
        if ids:
            yield f"submitted batch job{'s' * (len(ids) > 1)} {', '.join(ids)}"

    def _cancel(self, names: list[str]) -> None:
        with self._guard:
            jobs = [self._jobs.pop(name) for name in names if name in self._jobs]
            if jobs:
                self._stuck += queues.cancel(self._template.kind, [job.id for job in jobs])
                self._record()

    def _record(self) -> None:
        ids = self._stuck + [job.id for job in self._jobs.values()]
        self._watchdog.tell(ids)
        queues.record(self._ledger, self._template.kind, self._name, ids)

    def close(self) -> None:
        with self._guard:
            self._closed = True
        with contextlib.closing(self._watchdog):
            self._cancel(list(self._jobs))
