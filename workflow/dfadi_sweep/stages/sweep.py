"""The sweep stage: validate every study, compute the cases that are missing, publish the stores."""

import json
import shutil
from collections import Counter
from pathlib import Path

from dfadi_sweep.common import channel, files
from dfadi_sweep.compute.batches import Batch, cut
from dfadi_sweep.jobs.configuration import Cluster
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.store import finest, index, packs
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store.packs import Record
from dfadi_sweep.study.cases import expand
from dfadi_sweep.study.model import read_study

_SHOWN = 10


class Plan:
    """One study's cases, held against what its store already has."""

    def __init__(self, job: Job, name: str) -> None:
        self.study, self._source = read_study(job.documents[name]), job.source(name)
        self.store, self._scratch = job.output.store(name).resolve(), job.output.scratch.resolve()
        found = packs.inventory(self.store)
        # A failure may have been chance, so it is tried again; its old record goes with the damage.
        self._obsolete = {*found.damaged, *found.failures}
        self._keep = self.study.file.keep == "solutions"
        self._records = {
            identity: record
            for identity, record in found.records.items()
            if record.status != "failed" and not (self._keep and record.dropped)
        }
        self._cases = expand(self.study, self._records)
        self.pending = set(self._cases.tasks)
        self.generation = ""
        for note in (
            *self._cases.notes,
            *(f"{fault}: recomputing" for fault in found.damaged.values()),
        ):
            channel.send("note", text=note)

    def batches(self, workers: int) -> list[Batch]:
        settings = str(self.store), str(self._scratch), self._keep, self.study.file.time_limit
        return [Batch(*settings, tasks) for tasks in cut(self._cases.tasks.values(), workers)]

    def add(self, records: list[Record]) -> None:
        self._records |= {record.id: record for record in records}
        self.pending -= {record.id for record in records}

    def _rows(self) -> list[Record]:
        return [self._records.get(key) or Record(key, "missing") for key in self._cases.ids]

    def publish(self) -> None:
        wanted = self._cases.finest if not self.pending else {}
        errors = finest.errors(self.store, wanted, self._records) if wanted else {}
        arguments = self.study, self._rows(), self._source, errors, self._obsolete
        self.generation = index.publish(self.store, self._scratch, *arguments)

    def tally(self) -> Counter[str]:
        rows, grid = self._rows(), self.study.file.grid
        failed = [(position, row) for position, row in enumerate(rows) if row.status == "failed"]
        for position, row in failed[:_SHOWN]:
            channel.send(
                "note", text=f"{self.study.name} {grid.label(position)}: failed: {row.reason}"
            )
        computed = sum(row.id in self._cases.tasks for row in rows) - len(failed)
        return Counter(
            computed=computed,
            reused=len(rows) - computed - len(failed),
            failed=len(failed),
            diverged=sum(row.status == "diverged" for row in rows),
            warned=sum(bool(row.warnings) and row.status == "ok" for row in rows),
        )


def sweep(job: Job, cluster: Cluster, receipt: Path) -> None:
    output = job.output
    tally: Counter[str] = Counter(computed=0, reused=0, failed=0)
    generations, plans = {}, []
    channel.send("progress", task="validating")
    for name in job.documents:
        index.recover(output.store(name))
        if generation := job.finished(name):
            generations[name] = generation
            tally["reused"] += (fmt.attributes(output.store(name) / fmt.SOLUTIONS) or {})["cases"]
        else:
            plans.append(Plan(job, name))
    shutil.rmtree(output.scratch, ignore_errors=True)
    output.scratch.mkdir(parents=True, exist_ok=True)
    try:
        _compute(plans, cluster, output.scratch.resolve())
    finally:
        shutil.rmtree(output.scratch, ignore_errors=True)
    for plan in plans:
        generations[plan.study.name] = plan.generation
        tally.update(plan.tally())
    for old in receipt.parent.glob(f"{receipt.stem.rpartition('-')[0]}-*.json"):
        old.unlink()
    files.write(receipt, json.dumps({"generations": generations, "tally": tally}))
    channel.send("tally", **tally)


def _compute(plans: list[Plan], cluster: Cluster, scratch: Path) -> None:
    total = sum(len(plan.pending) for plan in plans)
    for plan in plans:
        plan.publish()  # so that `dfadi status` and xarray see what is still missing
    if not total:
        return
    from dfadi_sweep.compute.cluster import connect, worker_count
    from dfadi_sweep.compute.dispatch import Dispatcher

    def show(task: str) -> None:
        channel.send(
            "progress", task=task, total=total, done=total - sum(len(p.pending) for p in plans)
        )

    show("starting workers (a first run also compiles)")
    with connect(cluster, scratch, total) as client:
        workers = (
            max(len(client.nthreads()), 1) if cluster.kind == "scheduler" else worker_count(cluster)
        )
        dispatcher = Dispatcher(client, scratch, cluster.effective_worker_timeout)
        by_store = {str(plan.store): plan for plan in plans}
        batches = [batch for plan in plans for batch in plan.batches(workers)]
        for batch in sorted(batches, key=lambda batch: -batch.seconds):
            dispatcher.submit(batch)
        show("solving")
        for batch, records in dispatcher.results(on_idle=lambda: show("waiting for workers")):
            plan = by_store[batch.store]
            plan.add(records)
            show("solving")
            if not plan.pending:
                plan.publish()
