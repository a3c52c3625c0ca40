"""Getting embedded workers ready while the driver is still validating."""

import multiprocessing
import os
from multiprocessing import forkserver


def start() -> None:
    """Start the process that workers are forked from. One import and one compilation serve all."""
    os.environ["NUMBA_NUM_THREADS"] = "1"
    multiprocessing.set_forkserver_preload(["dfadi_sweep.compute.preload"])
    forkserver.ensure_running()
