"""The sweep stage: validate a study, compute the cases that are missing, publish its store."""

import contextlib
from collections import Counter
from collections.abc import Callable

from dfadi_sweep.common import channel
from dfadi_sweep.common.errors import Halted
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.configuration import Cluster, cluster_of
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.stages.plan import Plan
from dfadi_sweep.stages.shared import Shared
from dfadi_sweep.store import index


def sweep(job: Job, name: str, shared: Shared, meanwhile: Callable[[], None]) -> Counter[str]:
    """Returns the counts of its cases. ``meanwhile`` is called before it waits for the cluster."""
    with shared.turn:
        cluster = cluster_of(job)
        index.recover(job.output.store(name))
        origins.require_own_store(job, name)
        plan = Plan(job, name, shared.has_spare_core(job, own_sweeps=1))
        origins.take_over(job, name)
        for note in plan.notes:
            channel.send("note", text=note)
        if plan.pending or not job.finished(name):
            plan.publish()  # so that `dfadi status` and xarray see what is still missing
    channel.send("progress", task="solving", study=name, done=0, total=len(plan.pending))
    if plan.pending:
        _compute(job, plan, cluster, shared, meanwhile)
        with shared.turn:
            plan.publish()
    return plan.tally()


def _compute(
    job: Job, plan: Plan, cluster: Cluster, shared: Shared, meanwhile: Callable[[], None]
) -> None:
    total = len(plan.pending)

    def show() -> None:
        done = total - len(plan.pending)
        channel.send("progress", task="solving", study=plan.study.name, done=done, total=total)

    channel.send("progress", task="starting workers (a first run also compiles)")
    dispatcher = shared.cluster(cluster, job.output)
    meanwhile()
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
