"""Splitting a kernel's range between threads. Every line is computed alike in any split."""

import functools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from queue import SimpleQueue
from typing import Any

import numba

_NODES_PER_THREAD = 100_000  # below this, waking a thread costs more than it saves
_Replies = SimpleQueue[BaseException | None]
_count: ContextVar[int] = ContextVar("threads", default=1)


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
def using_threads(count: int | None) -> Iterator[None]:
    """Let kernels use ``count`` threads; ``None`` follows ``NUMBA_NUM_THREADS``."""
    token = _count.set(count or vars(numba.config)["NUMBA_NUM_THREADS"])
    try:
        yield
    finally:
        _count.reset(token)


def share(kernel: Callable[..., None], length: int, nodes: int, *arguments: Any) -> None:
    """Run ``kernel(begin, end, *arguments)`` over ``range(length)``, on ``nodes`` grid nodes."""
    parts = (
        min(_count.get(), nodes // _NODES_PER_THREAD, length) if nodes > _NODES_PER_THREAD else 1
    )
    if parts < 2:
        kernel(0, length, *arguments)
        return
    edges = [length * part // parts for part in range(parts + 1)]
    replies: _Replies = SimpleQueue()
    for k in range(1, parts):
        _helper(k).calls.put((kernel, (*edges[k : k + 2], *arguments), replies))
    kernel(0, edges[1], *arguments)
    for error in filter(None, [replies.get() for _ in range(1, parts)]):
        raise error
