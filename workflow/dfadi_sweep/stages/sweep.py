"""Validating a study, computing the cases that are missing, and publishing its store."""

import contextlib
import importlib
import threading
from collections import Counter
from collections.abc import Callable
from typing import Any

from dfadi_sweep.common import channel
from dfadi_sweep.common.errors import Halted
from dfadi_sweep.compute.supervisor import POOL
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.configuration import Cluster, cluster_of
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.stages.plan import Plan
from dfadi_sweep.stages.shared import Shared
from dfadi_sweep.store import index

_FOR_LATER_JOBS = "pandas", "xarray", "dask.array", "matplotlib.figure", "dfadi_sweep.report.page"


def update_store(job: Job, name: str, shared: Shared) -> Counter[str]:
    """Returns the counts of the study's cases."""
    with shared.turn:
        cluster = cluster_of(job)
        index.recover(job.output.store(name))
        origins.require_own_store(job, name)
        is_embedded = shared.client is None and cluster.kind == "local"
        has_spare_core = shared.client is None and len(shared.sweeping) == 1
        has_spare_core &= job.cores != 1 and not (is_embedded and cluster.workers == 1)
        plan = Plan(job, name, _share if has_spare_core else None)
        origins.take_over(job, name)
        for note in plan.notes:
            channel.send("note", text=note)
        if plan.pending or not job.finished(name):
            plan.publish()  # so that `dfadi status` and xarray see what is still missing
    channel.send("progress", task="solving", study=name, done=0, total=len(plan.pending))
    if plan.pending:
        _compute(job, plan, cluster, shared)
        with shared.turn:
            plan.publish()
    return plan.tally()


def _share(there: Callable[[], Any], here: Callable[[], Any]) -> tuple[Any, Any]:
    """Validate half of a study here and half in a solver process.

    That process starts later, so Dask is imported here while it finishes.
    """

    def own() -> Any:
        result = here()
        importlib.import_module("dfadi_sweep.compute.cluster")
        return result

    return POOL.share(there, own)


def _compute(job: Job, plan: Plan, cluster: Cluster, shared: Shared) -> None:
    total = len(plan.pending)

    def show() -> None:
        done = total - len(plan.pending)
        channel.send("progress", task="solving", study=plan.study.name, done=done, total=total)

    channel.send("progress", task="starting workers (a first run also compiles)")
    dispatcher = shared.cluster(cluster, job.output)
    threading.Thread(target=_import_ahead, args=[plan, shared], daemon=True).start()
    show()
    try:
        with contextlib.closing(dispatcher.solve(plan.batch(), shared.stopped)) as saved:
            for records in saved:
                plan.add(records)
                show()
    except Halted:
        if not shared.stopped.is_set():
            channel.send("note", text=plan.unfinished())
        raise


def _import_ahead(plan: Plan, shared: Shared) -> None:
    """Use the time in which this process only waits for cases."""
    for module in _FOR_LATER_JOBS:
        with shared.turn:
            if plan.pending:
                importlib.import_module(module)
