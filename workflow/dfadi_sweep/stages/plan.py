"""One study's cases, held against what its store already has."""

from collections import Counter

from dfadi_sweep.common import channel
from dfadi_sweep.compute.batches import Batch, cut
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.store import finest, index, packs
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
