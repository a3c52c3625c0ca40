"""Splitting a kernel's range between threads. Every line is computed alike in any split."""

import functools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numba

_NODES_PER_THREAD = 100_000  # below this, waking a thread costs more than it saves
_count: ContextVar[int] = ContextVar("threads", default=1)


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="dfadi")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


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
    parts = min(_count.get(), nodes // _NODES_PER_THREAD, length)
    if parts < 2:
        kernel(0, length, *arguments)
        return
    edges = [length * part // parts for part in range(parts + 1)]
    others = [_pool().submit(kernel, *edges[k : k + 2], *arguments) for k in range(1, parts)]
    kernel(0, edges[1], *arguments)
    for other in others:
        other.result()
