"""Starting processes with one thread each, and leaving none behind."""

import contextlib
import os
import threading
import time
from collections.abc import Callable
from typing import NoReturn

import psutil

# Each worker has one core. Besides, a fork can hang once a library has started threads.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
GRACE_SECONDS = 4.0  # A run that is ended has this long to cancel its batch jobs.


def kill_descendants(pid: int) -> None:
    with contextlib.suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with contextlib.suppress(psutil.Error):
                child.kill()


def leave(status: int, tidy: Callable[[], None]) -> NoReturn:
    """End this process and its descendants, whatever its threads are doing."""
    thread = threading.Thread(target=tidy, daemon=True)
    thread.start()
    thread.join(GRACE_SECONDS)
    kill_descendants(os.getpid())
    os._exit(status)


def end_with(pid: int, tidy: Callable[[], None]) -> None:
    """Leave as soon as another process has ended."""

    def watch() -> None:
        with contextlib.suppress(psutil.NoSuchProcess):
            other = psutil.Process(pid)
            while other.is_running() and other.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.25)
        leave(1, tidy)

    threading.Thread(target=watch, daemon=True).start()
