"""The cluster of a run: embedded, already running, or started through a batch system."""

import json
import logging
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster

from dfadi_sweep.common.errors import Halted, Refusal
from dfadi_sweep.jobs.configuration import Cluster

_LOOPBACK = "127.0.0.1"
_OWN_CLUSTER: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": 100,  # progress files decide what has failed
    "distributed.scheduler.worker-ttl": None,  # dense algebra may hold the GIL for minutes
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.memory.target": False,  # nothing to spill: solutions go to the store
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.worker.multiprocessing-method": "forkserver",
}


class Connection:
    """A cluster for any number of studies. It starts no more workers than it has had cases."""

    def __init__(self, cluster: Cluster, scratch: Path, client: Client | None = None) -> None:
        """A given ``client`` is used in place of the configured cluster, and is left open."""
        self.settings, self._started, self._cases = cluster, None, 0
        self._guard = threading.Lock()
        with ExitStack() as stack:
            if client is None:
                own = _OWN_CLUSTER if cluster.kind != "scheduler" else {}
                stack.enter_context(dask.config.set(own | cluster.dask))
                if cluster.kind == "scheduler":
                    client = stack.enter_context(_existing(cluster))
                else:
                    local = cluster.kind == "local"
                    self._started = _embedded() if local else batch_cluster(cluster, scratch)
                    stack.callback(_close, self._started)
                    client = stack.enter_context(Client(self._started, set_as_default=False))
            self.client, self.close = client, stack.pop_all().close

    def workers_for(self, cases: int) -> int:
        """Start what workers these further cases can use. Returns how many there may be."""
        if self._started is None:
            return max(len(self.client.nthreads()), 1)
        most = self.settings.worker_count
        with self._guard:
            if self._cases < most:
                _scale(self._started, min(self._cases + cases, most), self.settings.kind)
                self._cases += cases
        return most


def _close(started: Any) -> None:
    with suppress(AssertionError):  # raised for jobs that were never submitted
        started.close()


def _scale(started: Any, workers: int, kind: str) -> None:
    """Wait for the workers, or for a queue to accept them; ``scale`` would only log a refusal."""

    async def submit() -> None:
        started.scale(n=workers)
        await started

    try:
        started.sync(submit)
    except (OSError, RuntimeError, ValueError) as error:
        cause = " ".join(str(error).split())
        if kind == "local":
            raise Halted(f"the workers did not start ({cause}): see logs/sweep.log") from None
        raise Refusal(f"cluster.jobs: the batch system refused a job: {cause}") from None


def _embedded() -> Any:
    return LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address=None,
        memory_limit=0,
        silence_logs=logging.INFO,
    )


def _existing(cluster: Cluster) -> Client:
    target = cluster.scheduler
    assert target is not None
    is_file = Path(target).is_file()
    if not is_file and ":" not in target:
        raise Refusal(f"scheduler {target}: is neither an address (tcp://host:port) nor a file")
    try:
        if is_file:  # Dask would wait for ever on a file that it cannot read
            target = json.loads(Path(target).read_text())["address"]
        return Client(target, timeout=cluster.connect_timeout, set_as_default=False)
    except Exception as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise Refusal(
            f"cannot reach the scheduler at {target}: {type(error).__name__}: {cause}. "
            "Check that it is running, and that the address and Dask's TLS settings match it"
        ) from None


def batch_cluster(cluster: Cluster, scratch: Path) -> Any:
    """A SLURM or PBS cluster with no jobs yet. Its traffic is encrypted with keys of its own."""
    try:
        import dask_jobqueue
    except ImportError:
        raise Refusal(
            f"a {cluster.kind} cluster needs the `cluster` extra: pip install '.[cluster]'"
        ) from None
    options: dict[str, Any] = {
        "cores": 1,
        "memory": "4GB",
        "security": True,
        "shared_temp_directory": str(scratch),
        "log_directory": str(scratch.parent.parent / "logs"),
    } | cluster.jobs
    options.setdefault("processes", options["cores"])
    listen = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
    options["scheduler_options"] = listen | options.get("scheduler_options", {})
    kind = dask_jobqueue.SLURMCluster if cluster.kind == "slurm" else dask_jobqueue.PBSCluster
    try:
        return kind(**options)
    except (TypeError, ValueError, RuntimeError) as error:
        raise Refusal(f"cluster.jobs: {error}") from None
