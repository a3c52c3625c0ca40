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

_NODES_PER_THREAD = 100_000  # below this, waking a thread costs more than it saves
_CUTS = (0, 0.75, 0.875, 1)  # of a share: one large piece, and small ones that others may take
_Replies = SimpleQueue[BaseException | None]
_count: ContextVar[Callable[[], int]] = ContextVar("threads", default=lambda: 1)


class _Helper:
    """A thread that waits for one call at a time. It wakes sooner than a pool's future."""

    def __init__(self) -> None:
        self.calls: SimpleQueue[tuple[Callable[..., None], tuple[Any, ...], _Replies]] = (
            SimpleQueue()
        )
        threading.Thread(target=self._serve, name="dfadi", daemon=True).start()

    def _serve(self) -> None:
        while True:
            self._answer(*self.calls.get())

    @staticmethod
    def _answer(kernel: Callable[..., None], arguments: tuple[Any, ...], replies: _Replies) -> None:
        try:
            kernel(*arguments)
            replies.put(None)
        except BaseException as error:
            replies.put(error)


_helper = functools.cache(lambda number: _Helper())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_helper.cache_clear)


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
        min(_count.get()(), nodes // _NODES_PER_THREAD, length) if nodes > _NODES_PER_THREAD else 1
    )
    if parts < 2:
        kernel(0, length, *arguments)
        return
    shares = []
    for part in range(parts):
        edges = sorted({int(length * (part + cut) / parts) for cut in _CUTS})
        shares.append(deque(itertools.pairwise(edges)))
    replies: _Replies = SimpleQueue()
    for part in range(1, parts):
        _helper(part).calls.put((_work, (kernel, arguments, shares, part), replies))
    _work(kernel, arguments, shares, 0)
    for error in filter(None, [replies.get() for _ in range(1, parts)]):
        raise error


def _work(
    kernel: Callable[..., None],
    arguments: tuple[Any, ...],
    shares: list[deque[tuple[int, int]]],
    own: int,
) -> None:
    """A thread's own share, then the ends of those of threads that woke late or run slowly."""
    others = (pieces.pop for pieces in shares if pieces is not shares[own])
    for take in (shares[own].popleft, *others):
        while True:
            try:
                piece = take()
            except IndexError:
                break
            kernel(*piece, *arguments)
