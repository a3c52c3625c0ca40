"""The cluster of a run: embedded, already running, or started through a batch system."""

import functools
import json
import logging
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Scheduler, SpecCluster, system

from dfadi_sweep.common import channel
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.common.layout import Output
from dfadi_sweep.compute.dispatch import Dispatcher, require_same_python
from dfadi_sweep.compute.supervisor import POOL
from dfadi_sweep.compute.supply import Supply
from dfadi_sweep.jobs.configuration import Cluster

_LOOPBACK = "127.0.0.1"
_DASHBOARD_PORT = 8787
_OWN_CLUSTER: dict[str, Any] = {
    "distributed.scheduler.allowed-failures": 0,  # the dispatcher decides what is tried again
    "distributed.worker.http.routes": [],
    "distributed.worker.memory.target": False,  # nothing to spill: solutions go to the store
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.use-file-locking": False,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}
_UNWATCHED: dict[str, Any] = {
    "distributed.scheduler.http.routes": [],
    "distributed.admin.system-monitor.interval": "5s",
}
# Its worker shares the driver's process, whose other work may keep it from answering.
_EMBEDDED: dict[str, Any] = {"distributed.scheduler.worker-ttl": None}


def dask_settings(cluster: Cluster) -> dict[str, Any]:
    """Ours, except where Dask's own configuration has a value; and ``cluster.dask`` on top."""
    if cluster.kind == "scheduler":
        return cluster.dask
    own = _OWN_CLUSTER | ({} if cluster.dashboard else _UNWATCHED)
    own |= _EMBEDDED if cluster.kind == "local" else {}
    site, unset = dask.config.collect(), object()
    return {k: v for k, v in own.items() if dask.config.get(k, unset, site) is unset} | cluster.dask


def connect(
    stack: ExitStack,
    cluster: Cluster,
    output: Output,
    client: Client | None,
    more_to_come: Callable[[], bool],
) -> Dispatcher:
    """It lasts as long as ``stack``. A given ``client`` is used instead, and is left open."""
    supply, is_foreign = Supply(), client is not None or cluster.kind == "scheduler"
    if client is None:
        settings = dask_settings(cluster)
        stack.enter_context(_logging_to(output.log("sweep")))
        stack.enter_context(
            dask.config.set({"temporary-directory": str(output.scratch)} | settings)
        )
        if cluster.kind == "scheduler":
            client = stack.enter_context(_existing(cluster))
        elif cluster.kind == "local":
            stack.callback(POOL.close)
            started = stack.enter_context(_embedded(cluster))
            client = stack.enter_context(Client(started, set_as_default=False))
        else:
            from dfadi_sweep.compute.batch_jobs import BatchJobs
            from dfadi_sweep.compute.job_script import JobTemplate

            template = JobTemplate(cluster, output.log("sweep").parent, settings)
            started = stack.enter_context(_scheduler(cluster, template.scheduler_options))
            client = stack.enter_context(Client(started, set_as_default=False))
            address = started.scheduler.contact_address or started.scheduler.address
            jobs = BatchJobs(template, address, cluster.worker_count, output.ledger, more_to_come)
            supply = stack.enter_context(closing(jobs))
    if is_foreign:
        require_same_python(client)
    if cluster.dashboard:
        channel.send("note", text=_dashboard_note(client))
    return stack.enter_context(
        closing(Dispatcher(client, supply, cluster.effective_worker_timeout))
    )


@functools.cache
def _emptied(log: Path) -> Path:
    log.write_bytes(b"")
    return log


@contextmanager
def _logging_to(log: Path) -> Iterator[None]:
    """Send Dask's messages to a file, which the first cluster of a process begins anew."""
    log.parent.mkdir(parents=True, exist_ok=True)
    logger = logging.getLogger("distributed")
    handler = logging.FileHandler(_emptied(log.resolve()))
    handler.setFormatter(logging.Formatter(dask.config.get("distributed.admin.log-format")))
    before, logger.handlers = logger.handlers, [handler]
    try:
        yield
    finally:
        logger.handlers = before
        with suppress(OSError):  # The disk may be full.
            handler.close()


def _dashboard_options(cluster: Cluster) -> dict[str, Any]:
    port = 0
    if cluster.dashboard:
        with suppress(OSError), socket.create_server((_LOOPBACK, _DASHBOARD_PORT)):
            port = _DASHBOARD_PORT
    return {"dashboard": cluster.dashboard, "dashboard_address": f"{_LOOPBACK}:{port}"}


def _dashboard_note(client: Client) -> str:
    scheduler = getattr(client.cluster, "scheduler", None)
    if isinstance(scheduler, Scheduler):
        return f"dashboard: http://{_LOOPBACK}:{scheduler.http_server.port}/status"
    return f"dashboard, if the scheduler was started with one: {client.dashboard_link}"


def _embedded(cluster: Cluster) -> Any:
    """One worker, in this process. Each of its threads has a solver process when it needs one."""
    options = _dashboard_options(cluster)
    return LocalCluster(
        n_workers=1,
        threads_per_worker=cluster.worker_count,
        processes=False,
        protocol="tcp://",
        host=_LOOPBACK,
        dashboard_address=options.pop("dashboard_address"),
        scheduler_kwargs=options,
        worker_dashboard_address=None,
        memory_limit=system.MEMORY_LIMIT,
        silence_logs=logging.INFO,
    )


def _scheduler(cluster: Cluster, options: dict[str, Any]) -> Any:
    """A scheduler alone, for batch jobs to join."""
    own = _dashboard_options(cluster)
    options = options | own if cluster.dashboard else own | options
    try:
        return SpecCluster(
            scheduler={"cls": Scheduler, "options": options},
            security=options["security"],
            silence_logs=logging.INFO,
        )
    except (TypeError, ValueError, RuntimeError) as error:
        raise Refusal(f"cluster.jobs: {error}") from None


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
