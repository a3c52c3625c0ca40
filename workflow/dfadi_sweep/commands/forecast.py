"""A dry run: which cases would be computed and why, and roughly at what cost. It writes nothing."""

import functools
from collections import Counter
from collections.abc import Iterator

from dfadi_sweep.commands.launch import announce
from dfadi_sweep.commands.maintenance import bytes_text
from dfadi_sweep.common import channel
from dfadi_sweep.common.errors import Refusal
from dfadi_sweep.jobs.configuration import cluster_of
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.stages.plan import Plan
from dfadi_sweep.store.format import check_version
from dfadi_sweep.store.reader import consistently
from dfadi_sweep.study.cases import Task
from dfadi_sweep.study.reserved import NO_CASE

_WORKER_BYTES = 250e6  # with its libraries loaded
_RECORD_BYTES = 2e3
_START_SECONDS = 4.0  # starting the workers, and writing the tables and the report


def forecast(job: Job, names: list[str]) -> Iterator[str]:
    cluster = cluster_of(job)
    for name in names:
        check_version(job.output.store(name))
    announce(job, [name for name in names if not job.finished(name)])
    tasks: list[Task] = []
    disk, total = 0.0, Counter[str]()
    for name in names:
        plan = consistently(job.output.store(name), functools.partial(Plan, job, name))
        for note in plan.notes:
            channel.send("note", text=note)
        reasons, excluded = plan.reasons(), plan.cases.ids.count(NO_CASE)
        counts = {
            "run": reasons.total(),
            "reused": len(plan.cases.ids) - excluded - reasons.total(),
        }
        why = ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())
        yield (
            f"{name}: {counts['run']} case{'s' * (counts['run'] != 1)} would run"
            f"{f' ({why})' if why else ''}, "
            f"{counts['reused']} reused{f', {excluded} excluded' if excluded else ''}"
        )
        own = plan.cases.tasks.values()
        disk += sum(_RECORD_BYTES + task.disk * plan.keeps_solutions for task in own)
        tasks += own
        total.update(counts, excluded=excluded)
    if tasks:
        known = cluster.kind != "scheduler"
        workers = min(cluster.worker_count, len(tasks)) if known else 1
        seconds = [task.seconds for task in tasks]
        wall = _START_SECONDS + max(sum(seconds) / workers, max(seconds))
        memory = _WORKER_BYTES + max(task.memory for task in tasks)
        yield (
            f"roughly: time {_time_text(wall)} on {workers} worker{'s' * (workers > 1)}, "
            f"memory {bytes_text(memory)} a worker, disk {bytes_text(disk)}"
        )
    left_out = f", {total['excluded']} excluded" if total["excluded"] else ""
    yield (
        f"dry run: {total['run']} to compute, {total['reused']} to reuse{left_out}; "
        "nothing was written"
    )
    if tasks and cluster.kind == "local" and memory > 2 * _WORKER_BYTES:
        from distributed.system import MEMORY_LIMIT

        if memory > MEMORY_LIMIT:
            raise Refusal(
                f"the largest case needs about {bytes_text(memory)} of memory, and this machine "
                f"has {bytes_text(MEMORY_LIMIT)}: use fewer nodes or output times, or a cluster"
            )


def _time_text(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"
