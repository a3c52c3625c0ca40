"""What the Snakemake rules call: ``python -m dfadi_sweep.stages.stage NAME JOB [RECEIPT]``."""

import contextlib
import gc
import json
import os
import signal
import sys
import threading
import time
from pathlib import Path

import psutil

from dfadi_sweep.common import channel, files
from dfadi_sweep.common.errors import Refusal, from_os_error
from dfadi_sweep.jobs.job import Job


def _end_with_driver() -> None:
    """If the command is killed outright, nothing of its run may go on."""
    with contextlib.suppress(psutil.NoSuchProcess):
        driver = psutil.Process(int(os.environ[channel.DRIVER]))
        while driver.is_running() and driver.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.25)
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
    os._exit(1)


def _run(name: str, job: Job, receipt: Path | None) -> None:
    if name == "sweep":
        from dfadi_sweep.compute.forkserver import preloaded_forkserver
        from dfadi_sweep.jobs.configuration import cluster_of

        assert receipt is not None
        cluster = cluster_of(job)
        with preloaded_forkserver() if cluster.kind == "local" else contextlib.nullcontext():
            from dfadi_sweep.stages.sweep import sweep

            sweep(job, cluster, receipt)
    elif name == "report":
        from dfadi_sweep.report.page import write_report

        channel.send("progress", task="writing the report")
        write_report(job)
    else:
        from dfadi_sweep.tables import aggregate

        {"tabulate": aggregate.tabulate, "compare": aggregate.compare}[name](job)


def main(name: str, job_text: str, receipt: str | None = None) -> int:
    job = Job(**json.loads(job_text))
    target = Path(receipt).resolve() if receipt else None
    os.chdir(job.directory)
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"  # inherited by the embedded workers, one to a core
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if channel.DRIVER in os.environ:
        threading.Thread(target=_end_with_driver, daemon=True).start()

    def waiting() -> None:
        channel.send("note", text=f"waiting for another run that is using {job.out}")

    try:
        try:
            with files.locked(job.output.store_lock, waiting, shared=name != "sweep"):
                _run(name, job, target)
        except OSError as error:
            raise from_os_error(error, job.out) from error
    except Refusal as refusal:
        channel.send("error", text=str(refusal), status=refusal.status)
        return refusal.status
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    status = main(*sys.argv[1:])
    gc.freeze()  # the collection at exit would take longer than a small study
    sys.exit(status)
