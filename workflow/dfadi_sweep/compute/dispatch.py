"""Handing the batches of all studies to the cluster, a few at a time, and taking in results."""

import contextlib
import functools
import pickle
import queue
import sys
import threading
import time
import uuid
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from distributed import Client, Future, KilledWorker

from dfadi_sweep.common import channel, fingerprint
from dfadi_sweep.common.errors import Halted, Refusal
from dfadi_sweep.compute.batches import Batch
from dfadi_sweep.compute.placement import LOST_SCHEDULER, Machines, Place
from dfadi_sweep.compute.retries import Attempts, Sweep, Waiting
from dfadi_sweep.compute.supervisor import Termination
from dfadi_sweep.compute.supply import Demand, Supply
from dfadi_sweep.store import packs
from dfadi_sweep.store.packs import Entry, Record

_SURVEY_SECONDS = 0.25
_STALL_SECONDS = 2.0  # longer than the age of what the scheduler knows of a worker
_LONG = 4.0  # seconds of a case beside which the wait for the next batch is nothing
_COLLECTORS = 4  # the results that are in the driver's memory at once
_MOST_LOSSES = 12  # for each batch in flight, with no case finished between them

# It travels as text, which any Python can read, so that a worker that is unfit can say why. A
# function that travels by value can crash another version of Python.
_ENTRY_POINT = """
import pickle, socket, sys

worker, found = f"a worker on {socket.gethostname()}", "%d.%d" % sys.version_info[:2]
if found != python:
    answer = other_python.format(worker, found, python)
else:
    try:
        from dfadi_sweep.compute.supervisor import supervise
    except ImportError as error:
        answer = f"{worker} cannot import dfadi ({error}): install the same version there"
    else:
        answer = supervise(*pickle.loads(arguments))
"""
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
_OTHER_PYTHON = "{} runs Python {}, and this is Python {}: use one version on the whole cluster"


def require_same_python(client: Client) -> None:
    """Of the scheduler and its present workers. One that joins later is asked with each batch."""
    try:
        found: Any = client.get_versions()
    except OSError:  # A worker is cut off.
        return
    members = {f"the scheduler at {client.scheduler.address}": found["scheduler"]}
    members |= {f"the worker at {address}": about for address, about in found["workers"].items()}
    for name, about in members.items():
        if (python := ".".join(about["host"]["python"].split(".")[:2])) != _PYTHON:
            raise Refusal(_OTHER_PYTHON.format(name, python, _PYTHON))


@dataclass(frozen=True)
class _Submission:
    """A batch that Dask has, or whose result is being saved."""

    sweep: Sweep
    batch: Batch
    attempts: Attempts
    place: Place | None
    future: Future
    finished_before: int


class Dispatcher:
    """One thread keeps all the state. Other threads send it calls."""

    def __init__(self, client: Client, supply: Supply, worker_timeout: float) -> None:
        self._client, self._supply, self._worker_timeout = client, supply, worker_timeout
        self._machines = Machines(client, supply.job_of)
        self._sweeps: list[Sweep] = []
        self._submitted: dict[str, _Submission] = {}
        self._finished = self._losses = 0  # batches; and losses since the last of them
        self._had_worker = time.monotonic()
        self._stalled: dict[str, float] = {}  # since when
        self._empty_task: Future | None = None
        self._calls: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._collectors = ThreadPoolExecutor(_COLLECTORS)
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def solve(self, whole: Batch, stopped: threading.Event) -> Generator[list[Record], None, None]:
        """Yields records as they are saved, until every case has one."""
        sweep = Sweep(whole)
        self._calls.put(lambda: self._sweeps.append(sweep))
        try:
            while sweep.unfinished:
                if stopped.is_set():
                    raise Halted("interrupted")
                with contextlib.suppress(queue.Empty):
                    match sweep.inbox.get(timeout=0.5):
                        case Exception() as error:
                            raise error
                        case str(text):
                            channel.send("note", text=text)
                        case None:
                            channel.send("progress", task="waiting for workers")
                        case records:
                            sweep.unfinished -= len(records)
                            yield records
        finally:
            self._calls.put(lambda: self._drop(sweep))

    def close(self) -> None:
        self._calls.put(None)
        self._thread.join(1)
        self._collectors.shutdown(wait=False, cancel_futures=True)

    def _serve(self) -> None:
        due = 0.0
        while True:
            try:
                with contextlib.suppress(queue.Empty):
                    if (call := self._calls.get(timeout=_SURVEY_SECONDS / 5)) is None:
                        return
                    call()
                if (now := time.monotonic()) > due:
                    self._survey()
                    due = now + min(max(_SURVEY_SECONDS, 10 * (time.monotonic() - now)), 5)
                self._fill()
            except Exception as error:
                due = time.monotonic() + _SURVEY_SECONDS
                for sweep in list(self._sweeps):
                    sweep.inbox.put(error)
                    self._drop(sweep)

    def _drop(self, sweep: Sweep) -> None:
        if sweep in self._sweeps:
            self._sweeps.remove(sweep)
        for key in [
            key for key, submission in self._submitted.items() if submission.sweep is sweep
        ]:
            self._submitted.pop(key).future.release()

    @property
    def _places(self) -> dict[str, Place]:
        return {
            key: submission.place for key, submission in self._submitted.items() if submission.place
        }

    def _survey(self) -> None:
        machines, now = self._machines, time.monotonic()
        machines.survey()
        for key, place in self._places.items():
            if place.worker.address not in machines.workers:
                self._conclude(key, None)
        self._withdraw_from_stalled(now)
        machines.share_idle_cores(self._places)
        demand: Demand = [
            (1, submission.place.claim if submission.place else 0)
            for submission in self._submitted.values()
        ]
        demand += [(len(w.backlog.tasks), w.claim) for sweep in self._sweeps for w in sweep.waiting]
        for note in self._supply.tend(demand, machines, self._finished):
            for sweep in self._sweeps[:1]:
                sweep.inbox.put(note)
        if not self._sweeps or not all(w.is_stalled for w in machines.workers.values()):
            self._had_worker, self._empty_task = now, None
        elif now - self._had_worker > self._worker_timeout:
            raise Halted(self._without_workers())
        else:
            self._sweeps[0].inbox.put(None)
            # An adaptive cluster starts a worker only for a task, and big cases wait for a worker.
            self._empty_task = self._empty_task or self._client.submit(int, pure=False)

    def _without_workers(self) -> str:
        cause = f"the cluster has had no worker for {self._worker_timeout:g} s"
        if paused := len(self._machines.workers):
            return (
                f"{cause}, apart from {paused} that Dask has paused at the memory limit: "
                "raise that limit, or restart the workers"
            )
        return f"{cause}: {self._supply.explain_absence()}, or raise cluster.worker_timeout"

    def _withdraw_from_stalled(self, now: float) -> None:
        """A paused worker keeps the tasks that it has queued, and starts none of them."""
        stalled = (address for address, w in self._machines.workers.items() if w.is_stalled)
        self._stalled = {address: self._stalled.get(address, now) for address in stalled}
        if late := [a for a, since in self._stalled.items() if now - since > _STALL_SECONDS]:
            assigned = self._machines.assigned()
            keys = {key for address in late for key in assigned.get(address, ())}
            keys |= {key for key, place in self._places.items() if place.worker.address in late}
            for key in keys & self._submitted.keys():
                if not self._submitted[key].future.done():
                    submission = self._submitted.pop(key)
                    submission.future.release()
                    submission.sweep.add(submission.batch.tasks, submission.attempts)

    def _fill(self) -> None:
        """Submit the costliest cases that can start, whichever study they are of.

        Those that were lost come last: one that ends every worker must not hold up the others.
        """
        threads = self._machines.threads
        window = threads + max(threads // 2, 1)  # so that a worker has its next batch at hand
        unplaced: set[float] = set()
        while len(self._submitted) < window:
            options = [(s, w) for s in self._sweeps for w in s.waiting if w.claim not in unplaced]
            if not options:
                return
            sweep, waiting = max(options, key=lambda option: _priority(option[1]))
            place = None
            if waiting.claim:
                if not (place := self._machines.place(waiting.claim, [*self._places.values()])):
                    unplaced.add(waiting.claim)
                    continue
            elif len(self._submitted) >= threads > 0 and waiting.backlog.tasks[0].seconds > _LONG:
                return  # it would wait behind one case, while another worker may fall idle
            self._submit(sweep, waiting, place)

    def _submit(self, sweep: Sweep, waiting: Waiting, place: Place | None) -> None:
        workers = max(self._machines.threads, self._supply.threads, 1)
        batch, key = sweep.settings.of(waiting.backlog.cut(workers)), f"dfadi-{uuid.uuid4().hex}"
        if not waiting.backlog.tasks:
            sweep.waiting.remove(waiting)
        arguments = key, pickle.dumps(batch), fingerprint.solver(), place.limit if place else 0
        scope = {"python": _PYTHON, "other_python": _OTHER_PYTHON, "source": _ENTRY_POINT}
        future = self._client.submit(
            eval,
            "exec(source) or answer",
            scope | {"arguments": pickle.dumps(arguments)},
            key=key,
            priority=batch.seconds,
            workers=[place.worker.address] if place else None,
        )
        submission = _Submission(sweep, batch, waiting.attempts, place, future, self._finished)
        self._submitted[key] = submission
        future.add_done_callback(lambda _: self._calls.put(functools.partial(self._fetch, key)))

    def _fetch(self, key: str) -> None:
        def collect(submission: _Submission) -> None:
            try:
                outcome = _collect(submission)
            except Exception as error:
                outcome = error
            self._calls.put(functools.partial(self._conclude, key, outcome))

        if key in self._submitted:
            self._collectors.submit(collect, self._submitted[key])

    def _conclude(self, key: str, outcome: list[Record] | Termination | Exception | None) -> None:
        """None stands for the loss of the worker."""
        if not (submission := self._submitted.pop(key, None)):
            return
        submission.future.release()
        sweep, batch, attempts, failure = (
            submission.sweep,
            submission.batch,
            submission.attempts,
            None,
        )
        match outcome:
            case Exception():
                raise outcome
            case Termination():
                failure = sweep.after_termination(batch, attempts, outcome)
            case None:
                self._losses += 1
                self._machines.survey()  # or the next batch could be placed on the same worker
                failure = sweep.after_loss(
                    batch, attempts, submission.finished_before == self._finished
                )
                if failure:
                    self._supply.rule_out_walltime()
                if self._losses > _MOST_LOSSES * (len(self._submitted) + 2):
                    raise Halted("workers keep dying before they finish a case: see their logs")
            case records:
                sweep.after_saving(batch, attempts, records)
                sweep.inbox.put(records)
        if outcome is not None:
            self._finished, self._losses = self._finished + 1, 0
        if failure:
            sweep.inbox.put(_save(batch, [failure]))


def _priority(waiting: Waiting) -> tuple[bool, float]:
    return not waiting.attempts.lost, waiting.backlog.tasks[0].seconds


def _save(batch: Batch, entries: list[Entry]) -> list[Record]:
    return packs.write(Path(batch.store), Path(batch.scratch), entries)


def _collect(submission: _Submission) -> list[Record] | Termination | Exception | None:
    try:
        answer = submission.future.result()
    except KilledWorker:
        return None
    except CancelledError:
        return Halted(LOST_SCHEDULER)
    if isinstance(answer, str):
        return Refusal(answer)
    if isinstance(answer, Termination):
        return answer
    answer = pickle.loads(answer)
    return _save(submission.batch, answer) if isinstance(answer[0], Entry) else list(answer)
