"""What runs in a thread of a Dask worker: it hands a batch to a solver process, and watches that.

So a case can hold the GIL, exhaust its memory or crash, and the worker and its other cases go on.
"""

import contextlib
import logging
import pickle
import signal
import socket
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from dfadi_sweep.common.errors import memory_kills, out_of_memory
from dfadi_sweep.compute.forkserver import SOLVER_BYTES, ForkServer, SolverProcess, Unavailable

_LOG = logging.getLogger("distributed.dfadi")  # It writes where Dask does.
_LOOK_SECONDS = 0.05
_SUSPENDED_SECONDS = 2.0  # between two looks: the whole job stood still, and its case with it
_IDLE_SECONDS = 60.0  # after which a worker that outlives the run is rid of its solver processes
_MOST_GROWTH = 2**27  # bytes; a solver process that keeps more after a batch is not used again
_JOB_END_SECONDS = 0.5  # in which the kill that ends a whole job also reaches this process


@dataclass(frozen=True)
class Termination:
    """Of a solver process, while it worked on the case at ``position``."""

    position: int
    reason: str
    final: bool = False  # another try would end alike


class _Pool:
    """The solver processes of this worker."""

    def __init__(self) -> None:
        self._guard = threading.RLock()
        self._server: ForkServer | None = None
        self._idle: list[SolverProcess] = []
        self._users, self._timer = 0, threading.Timer(0, self.close)

    def start(self) -> ForkServer:
        """Begin to load the solver, unless that has begun."""
        with self._guard:
            self._server = self._server or ForkServer()
            return self._server

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        with self._guard:
            self._users += 1
            self._timer.cancel()
        try:
            yield
        finally:
            with self._guard:
                self._users -= 1
                if not self._users:
                    self._timer = threading.Timer(_IDLE_SECONDS, self.close)
                    self._timer.daemon = True
                    self._timer.start()

    def take(self, key: str) -> SolverProcess:
        with self._guard:
            while self._idle:
                if not (process := self._idle.pop()).pipe.poll():
                    return process
                process.end()  # it was killed while it waited
        for _ in range(3):
            server = self.start()
            try:
                while not server.is_ready(_LOOK_SECONDS):
                    _leave_if_unwanted(key)
                process = SolverProcess(server)
            except (EOFError, OSError) as error:
                cause = str(error) or "its process ends at once, perhaps for want of memory"
                self._discard(server)
            else:
                _LOG.info("started solver process %d", process.pid)
                return process
        raise Unavailable(cause)

    def share(self, there: Callable[[], Any], here: Callable[[], Any]) -> tuple[Any, Any]:
        """Call ``there`` in a solver process and ``here`` in this thread, at the same time.

        This thread calls both if the solver fails, or has not loaded by the time ``here`` ends.
        """
        answers, too_late = [], threading.Event()

        def ask() -> None:
            with contextlib.suppress(Exception), self.in_use():
                while not (server := self.start()).is_ready(_LOOK_SECONDS):
                    if too_late.is_set():
                        return
                process = SolverProcess(server)
                try:
                    process.pipe.send(there)
                    answers.append(pickle.loads(process.pipe.recv_bytes()))
                finally:
                    process.end()

        thread = threading.Thread(target=ask, daemon=True)
        thread.start()
        try:
            own = here()
        finally:
            too_late.set()
        thread.join()
        return answers[0] if answers else there(), own

    def give_back(self, process: SolverProcess) -> None:
        with self._guard:
            self._idle.append(process)

    def _discard(self, server: ForkServer) -> None:
        with self._guard:
            server.close()
            if self._server is server:
                self._server = None

    def close(self) -> None:
        with self._guard:
            if self._server and not self._users:
                while self._idle:
                    self._idle.pop().end()
                self._discard(self._server)


POOL = _Pool()
_THREADS: dict[str, int] = {}  # by the key of a batch


def set_threads(counts: dict[str, int]) -> None:
    """The driver calls this as cores fall idle, or are needed again."""
    _THREADS.clear()
    _THREADS.update(counts)


def _worker() -> Any:
    from distributed import get_worker

    return get_worker()


def _leave_if_unwanted(key: str) -> None:
    """Dask cannot stop a thread whose task is withdrawn, or whose worker closes."""
    from distributed import Reschedule

    worker = _worker()
    withdrawn = getattr(worker.state.tasks.get(key), "state", "") == "cancelled"
    if withdrawn or worker.status.name in ("closing", "closed"):
        raise Reschedule


def supervise(key: str, payload: bytes, expected: str, memory: float) -> bytes | Termination | str:
    """What the solver process returns, or how it died; or why this worker is unfit.

    ``expected`` is the driver's fingerprint. ``memory`` is the bytes that the batch may take; with
    0, the worker's own limit.
    """
    worker, memory = f"a worker on {socket.gethostname()}", memory or _own_limit()
    with POOL.in_use():
        if (found := POOL.start().fingerprint) != expected:
            return (
                f"{worker} has another solver version (fingerprint {found}, here {expected}): "
                "install the same version there, and restart the workers"
            )
        if memory < SOLVER_BYTES:
            return (
                f"{worker} may use {memory / 1e6:.0f} MB of memory, and the solver takes "
                f"{SOLVER_BYTES / 1e6:.0f} MB before any case: raise its --memory-limit"
            )
        try:
            process = POOL.take(key)
        except Unavailable as error:
            return f"{worker} cannot load the solver ({error})"
        answer = None
        try:
            kills = memory_kills()
            with contextlib.suppress(EOFError, OSError):
                answer = _watch(process, key, payload, memory)
        finally:
            if isinstance(answer, bytes) and process.memory - process.first_memory < _MOST_GROWTH:
                POOL.give_back(process)
            else:
                code = process.end()
        return answer or Termination(process.state.position, _cause_of_death(code, kills))


def _own_limit() -> float:
    return float(_worker().memory_manager.memory_limit or "inf")


def _watch(process: SolverProcess, key: str, payload: bytes, memory: float) -> bytes | Termination:
    state = process.state
    state.position, state.threads = 0, _THREADS.get(key, 1)
    process.pipe.send_bytes(payload)
    now, suspended = time.monotonic(), defaultdict[int, float](float)
    while not process.pipe.poll(_LOOK_SECONDS):
        _leave_if_unwanted(key)
        state.threads = _THREADS.get(key, 1)
        position, gap, now = state.position, time.monotonic() - now, time.monotonic()
        suspended[position] += gap * (gap > _SUSPENDED_SECONDS)
        if 0 < state.deadline < now - suspended[position] and position == state.position:
            return Termination(position, "passed its time limit", final=True)
        if process.memory - state.compile_bytes > memory and state.deadline:
            cause = f"it needs more than the {memory / 1e6:.0f} MB that its workers may use"
            return Termination(position, f"{out_of_memory(cause)}, or raise their memory limit")
    return process.pipe.recv_bytes()


def _cause_of_death(code: int, kills_before: int) -> str:
    if code != -signal.SIGKILL:
        cause = signal.strsignal(-code) if code < 0 else f"exit status {code}"
        return f"killed its worker process twice ({cause})"
    time.sleep(_JOB_END_SECONDS)
    if memory_kills() > kills_before:
        return out_of_memory("the system killed it")
    return "killed its worker process twice (out of memory?)"
