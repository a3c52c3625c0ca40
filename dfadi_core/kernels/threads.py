"""Splitting a kernel's range between threads. Every line is computed alike in any split."""

import functools
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from queue import SimpleQueue
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from dfadi_core.kernels.compiler import kernel as compiled

NODES_PER_THREAD = 100_000  # Below this, waking a thread costs more than it saves.
_CUTS = (0, 0.875, 1)  # A thread's share is one large piece, and a small one that others may take.
# A waiting thread yields its core at most so often before it sleeps, and so often after a message
# has come. Each time takes less than a microsecond.
_POLLS, _LINGER = 20_000, 30
_count: ContextVar[Callable[[], int]] = ContextVar("threads", default=lambda: 1)
_sched_yield: Any = numba.types.ExternalFunction("sched_yield", numba.types.intc())


@compiled
def _poll(posted: NDArray[np.int64], wanted: int) -> None:
    """Wait without the GIL, for a limited time, until ``wanted`` messages have been posted."""
    for _ in range(_POLLS):
        if posted[0] >= wanted:
            break
        _sched_yield()
    for _ in range(_LINGER):  # The sender still holds the GIL, and to wait for that is to sleep.
        _sched_yield()


class _Mailbox:
    """A queue whose reader stays awake for some milliseconds, as those of OpenMP do.

    A core that has gone to sleep can take longer to wake than a kernel takes to run.
    """

    def __init__(self) -> None:
        self._queue: SimpleQueue[Any] = SimpleQueue()
        self._posted, self._taken = np.zeros(1, np.int64), 0

    def put(self, item: Any) -> None:
        self._queue.put(item)
        self._posted[0] += 1

    def get(self) -> Any:
        self._taken += 1
        if self._queue.empty() and hasattr(os, "sched_yield"):
            _poll(self._posted, self._taken)
        return self._queue.get()


class _Worker:
    """A thread that waits for one call at a time."""

    def __init__(self) -> None:
        self.calls = _Mailbox()
        threading.Thread(target=self._serve, name="dfadi", daemon=True).start()

    def _serve(self) -> None:
        while True:
            self._answer(*self.calls.get())

    @staticmethod
    def _answer(arguments: tuple[Any, ...], claim: threading.Lock, replies: _Mailbox) -> None:
        if not claim.acquire(blocking=False):  # The caller has done all the work meanwhile.
            return
        try:
            _work(*arguments)
            replies.put(None)
        except BaseException as error:
            replies.put(error)


_worker = functools.cache(lambda number: _Worker())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_worker.cache_clear)


@contextmanager
def using_threads(count: int | Callable[[], int] | None) -> Iterator[None]:
    """Let kernels use ``count`` threads; ``None`` follows ``NUMBA_NUM_THREADS``.

    A function is asked at every call of a kernel, so that a run can take up cores that fall idle.
    """
    given: Any = count or vars(numba.config)["NUMBA_NUM_THREADS"]
    token = _count.set(given if callable(given) else lambda: given)
    try:
        yield
    finally:
        _count.reset(token)


def share(kernel: Callable[..., None], length: int, nodes: int, *arguments: Any) -> None:
    """Run ``kernel(begin, end, *arguments)`` over ``range(length)``, on ``nodes`` grid nodes."""
    parts = (
        1
        if nodes < 2 * NODES_PER_THREAD
        else min(_count.get()(), nodes // NODES_PER_THREAD, length)
    )
    if parts < 2:
        kernel(0, length, *arguments)
        return
    shares = [*map(deque, _pieces(length, parts))]
    replies, claims = _Mailbox(), [threading.Lock() for _ in range(1, parts)]
    for part, claim in enumerate(claims, 1):
        _worker(part).calls.put(((kernel, arguments, shares, part), claim, replies))
    _work(kernel, arguments, shares, 0)
    # A thread that has not begun by now has nothing left to do, and is not waited for.
    begun = [claim for claim in claims if not claim.acquire(blocking=False)]
    for error in filter(None, [replies.get() for _ in begun]):
        raise error


@functools.lru_cache(maxsize=64)
def _pieces(length: int, parts: int) -> list[list[tuple[int, int]]]:
    """Return the ranges in each thread's share."""
    edges = ({int(length * (part + cut) / parts) for cut in _CUTS} for part in range(parts))
    return [[*itertools.pairwise(sorted(own))] for own in edges]


def bound(
    kernel: Callable[..., None], length: int, nodes: int, *arguments: Any
) -> Callable[[], None]:
    """Return the call that ``share`` would make, for making it later or many times."""
    if nodes < 2 * NODES_PER_THREAD:
        return functools.partial(kernel, 0, length, *arguments)
    return functools.partial(share, kernel, length, nodes, *arguments)


def _work(
    kernel: Callable[..., None],
    arguments: tuple[Any, ...],
    shares: list[deque[tuple[int, int]]],
    own: int,
) -> None:
    """Do a thread's own share, then take pieces from threads that woke late or run slowly."""
    others = (pieces.pop for pieces in shares if pieces is not shares[own])
    for take in (shares[own].popleft, *others):
        while True:
            try:
                piece = take()
            except IndexError:
                break
            kernel(*piece, *arguments)
