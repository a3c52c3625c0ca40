"""Evidence that a worker died for want of memory, which the worker itself cannot report."""

import contextlib
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path

import psutil

_COUNTERS = "/proc/vmstat", "/sys/fs/cgroup/memory.events"
_NEARLY_ALL = 0.85  # a nanny ends its worker at 0.95 of the limit
_SECONDS = 0.1


def kills() -> int:
    """A count that rises when Linux kills a process of this machine to free memory."""
    total = 0
    for name in _COUNTERS:
        with contextlib.suppress(OSError):
            total += sum(map(int, re.findall(r"^oom_kill (\d+)", Path(name).read_text(), re.M)))
    return total


def _limit() -> int:
    """That of the Dask worker, or else that of the machine, its container or its batch job."""
    from distributed import get_worker, system

    with contextlib.suppress(ValueError):
        if limit := get_worker().memory_manager.memory_limit:
            return int(limit)
    return int(system.MEMORY_LIMIT)


@contextlib.contextmanager
def watch(on_shortage: Callable[[], None]) -> Iterator[None]:
    """Call ``on_shortage`` again and again while this process is close to its limit."""
    process, limit, done = psutil.Process(), _limit(), threading.Event()

    def look() -> None:
        while not done.wait(_SECONDS):
            with contextlib.suppress(OSError):
                if process.memory_info().rss > _NEARLY_ALL * limit:
                    on_shortage()

    threading.Thread(target=look, daemon=True).start()
    try:
        yield
    finally:
        done.set()
