"""Solver processes, forked from one process that has imported and compiled everything.

Multiprocessing's own fork server will not do: a Dask worker is a daemon, which it forbids to have
children, and each child would run the user's main module again.
"""

import contextlib
import ctypes
import fcntl
import gc
import mmap
import os
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

import psutil

from dfadi_sweep.common import fingerprint, processes

SOLVER_BYTES = 200_000_000  # what a solver process takes before any case
_PARENT_DEATH_SIGNAL = 1  # an option of Linux's prctl


class SharedState(ctypes.Structure):
    """Memory that a solver process shares with its supervisor, so that neither ever waits."""

    position: int  # of the case in progress, in its batch
    deadline: float  # by time.monotonic; 0 between cases, and while it compiles
    threads: int  # that the case may use
    compile_bytes: int  # that compiling has taken, and that no memory limit counts
    _fields_ = (
        ("position", ctypes.c_int64),
        ("deadline", ctypes.c_double),
        ("threads", ctypes.c_int64),
        ("compile_bytes", ctypes.c_int64),
    )

    @classmethod
    def in_file(cls, handle: int) -> "SharedState":
        os.ftruncate(handle, ctypes.sizeof(cls))
        return cls.from_buffer(mmap.mmap(handle, ctypes.sizeof(cls)))


class Unavailable(Exception):
    """The solver cannot be loaded."""


class ForkServer:
    """From outside. It ends with this process, and the solver processes with it."""

    def __init__(self) -> None:
        environment = dict(os.environ, PYTHONPATH=os.pathsep.join(filter(None, sys.path)))
        environment.pop("MALLOC_TRIM_THRESHOLD_", None)  # a nanny's, which slows NumPy
        environment |= processes.ONE_THREAD | {"NUMBA_NUM_THREADS": "1"}
        self._control, theirs = Pipe()
        with theirs:
            self._pid = os.posix_spawn(
                sys.executable,
                [sys.executable, "-P", "-m", __name__],
                environment,
                file_actions=[(os.POSIX_SPAWN_DUP2, theirs.fileno(), 0)],
            )
        self.fingerprint = fingerprint.solver.__wrapped__()  # of the code that it is loading
        self._guard = threading.Lock()
        self._fault: str | None = None  # empty once it has loaded

    @property
    def memory(self) -> int:
        return resident(self._pid)

    def is_ready(self, seconds: float) -> bool:
        """Wait for it to load, but no longer than this."""
        with self._guard:
            if self._fault is None and self._control.poll(seconds):
                self._fault = self._control.recv()
            if self._fault:
                raise Unavailable(self._fault)
            return self._fault is not None

    def fork(self, *handles: int) -> int:
        with self._guard, _as_socket(self._control) as control:
            self._control.send(None)
            socket.send_fds(control, [b"."], handles)
            return int(self._control.recv())

    def end(self, pid: int) -> int:
        """Kill a solver process. Returns its exit code, which is negative for a signal."""
        with self._guard, contextlib.suppress(EOFError, OSError):
            self._control.send(pid)
            return int(self._control.recv())
        return -signal.SIGKILL

    def close(self) -> None:
        with self._guard:
            if not self._control.closed:
                self._control.close()
                with contextlib.suppress(OSError):
                    if self._fault != "":  # it would not listen until it has loaded
                        os.kill(self._pid, signal.SIGKILL)
                    os.waitpid(self._pid, 0)


class SolverProcess:
    def __init__(self, server: ForkServer) -> None:
        self._server, (self.pipe, theirs) = server, Pipe()
        with theirs, tempfile.TemporaryFile() as file:
            self.state = SharedState.in_file(file.fileno())
            self.pid = server.fork(theirs.fileno(), file.fileno())
        self.first_memory = server.memory  # what it has once it has touched its libraries
        self.state.compile_bytes = max(self.first_memory - SOLVER_BYTES, 0)

    @property
    def memory(self) -> int:
        return resident(self.pid)

    def end(self) -> int:
        code = self._server.end(self.pid)
        self.pipe.close()
        return code


def resident(pid: int) -> int:
    """The bytes of a process; 0 if it has ended."""
    try:
        return int(psutil.Process(pid).memory_info().rss)
    except psutil.Error:
        return 0


def _as_socket(connection: Connection) -> socket.socket:
    result = socket.socket(fileno=os.dup(connection.fileno()))
    result.setblocking(True)
    return result


def _end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PARENT_DEATH_SIGNAL, signal.SIGKILL)


def _become_solver(pipe: int, state: int) -> None:
    from dfadi_sweep.compute.solver import serve

    try:
        _end_with_parent()
        with contextlib.suppress(OSError):  # short of memory, Linux then spares the worker
            Path("/proc/self/oom_score_adj").write_text("1000")
        serve(Connection(pipe), SharedState.in_file(state))
    finally:
        os._exit(1)


def _serve(control: Connection) -> None:
    children: set[int] = set()
    try:
        while True:
            if pid := control.recv():
                os.kill(pid, signal.SIGKILL)
                children.remove(pid)
                control.send(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
                continue
            with _as_socket(control) as raw:
                handles = socket.recv_fds(raw, 1, 2)[1]
            if not (pid := os.fork()):
                control.close()
                _become_solver(*handles)
            children.add(pid)
            for handle in handles:
                os.close(handle)
            control.send(pid)
    finally:
        for pid in children:
            os.kill(pid, signal.SIGKILL)


@contextlib.contextmanager
def _ending_if_closed(control: Connection) -> Iterator[None]:
    """Compiling may take a minute, in which this process must not outlive a killed run."""
    flags = fcntl.fcntl(control, fcntl.F_GETFL)
    signal.signal(signal.SIGIO, lambda *_: os._exit(0))
    fcntl.fcntl(control, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(control, fcntl.F_SETFL, flags | os.O_ASYNC)
    if control.poll():
        os._exit(0)
    try:
        yield
    finally:
        fcntl.fcntl(control, fcntl.F_SETFL, flags)


def main() -> None:
    """The control connection is the standard input."""
    # A batch system signals every process of a job. That is for the worker to act on.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    control = Connection(os.dup(0))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    gc.disable()  # importing makes many objects and no garbage
    with contextlib.suppress(EOFError, OSError):
        try:
            with _ending_if_closed(control):
                from dfadi_sweep.compute.solver import warm_up

                warm_up()
        except Exception as error:
            control.send(f"{type(error).__name__}: {error}")
            return
        gc.freeze()  # what is loaded now stays, so collections need not walk it
        gc.enable()
        control.send("")
        _serve(control)
    os._exit(0)


if __name__ == "__main__":
    main()
