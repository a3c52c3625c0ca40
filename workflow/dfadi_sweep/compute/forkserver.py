"""Getting embedded workers ready while the driver is still validating."""

import contextlib
import multiprocessing
import os
from collections.abc import Iterator
from multiprocessing import forkserver

import psutil


@contextlib.contextmanager
def preloaded_forkserver() -> Iterator[None]:
    """Start the process that workers are forked from. One import and one compilation serve all."""
    os.environ["NUMBA_NUM_THREADS"] = "1"
    multiprocessing.set_forkserver_preload(["dfadi_sweep.compute.preload"])
    forkserver.ensure_running()
    try:
        yield
    finally:
        # It would outlive a run that turned out not to need it, until its compilation ends.
        for child in psutil.Process().children(recursive=True):
            with contextlib.suppress(psutil.Error):
                if "multiprocessing.forkserver" in " ".join(child.cmdline()):
                    child.kill()
