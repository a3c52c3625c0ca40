"""One study's cases, held against what its store already has."""

import dataclasses
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from dfadi_sweep.common import channel
from dfadi_sweep.compute.batches import Batch
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.jobs.steps import Step
from dfadi_sweep.stages.history import History
from dfadi_sweep.store import finest, index, packs, siblings
from dfadi_sweep.store.packs import Record
from dfadi_sweep.study.cases import Share, expand, names_alike
from dfadi_sweep.study.model import read_study
from dfadi_sweep.study.reserved import NO_CASE

_SHOWN = 10
_QUIET_SECONDS = 1.0  # a validation that is shorter shows no progress


class Plan:
    """Making one changes nothing on disk."""

    def __init__(self, job: Job, name: str, share: Share | None = None) -> None:
        self.study, self._job = read_study(job.documents[name]), job
        self.store, self._scratch = job.output.store(name).resolve(), job.output.scratch.resolve()
        self._found, self._history = packs.inventory(self.store), History(job, name, self.study)
        self.keeps_solutions = self.study.file.keep == "solutions"
        usable = {
            identity: record
            for identity, record in self._found.records.items()
            if record.is_usable(self.keeps_solutions)
        }
        self._old = {
            identity: dataclasses.replace(usable[stored], version=version)
            for identity, (stored, version) in self._history.earlier.items()
            if stored in usable
        }
        self._records = self._old | usable if job.keeps_old else usable
        # The results that a forced run replaces stay in view until it has.
        finished = () if name in (job.force or ()) else self._records
        self.cases = expand(self.study, finished, _validation_progress(name), share)
        wanted = () if name in (job.force or ()) else self.cases.tasks
        self._elsewhere = siblings.find(_lenders(job, name), wanted, self.keeps_solutions)
        for identity in self._elsewhere:
            del self.cases.tasks[identity]
        self.pending = set(self.cases.tasks)
        if pair := names_alike(self.study.file, self.cases):
            cause = f"{pair[0]!r} and {pair[1]!r} differ only in case"
            if job.output.ignores_case:
                raise self.study.refusal(
                    f"{cause}, which the disk of {job.out} ignores: rename one"
                )
            self.cases.notes.append(
                f"{self.study.document.path}: {cause}: the store cannot be copied to a disk that "
                "ignores case, as those of macOS and Windows do"
            )

    @property
    def notes(self) -> list[str]:
        return [*self.cases.notes, *(f"{f}: recomputing" for f in self._found.damaged.values())]

    def reasons(self) -> Counter[str]:
        """Why the cases that are pending must be computed."""
        held = set(self.cases.ids)
        before = [row for row in self._history.rows if row.status != "missing"]
        statuses = {row.id: row.status for row in before}
        replaced = {row.label for row in before if row.id not in held}

        def reason(position: int, identity: str) -> str:
            record = self._found.records.get(identity)
            if identity in self._records:
                return "forced"
            if identity in self._old:
                return "of another solver version"
            if (record.status if record else statuses.get(identity)) == "failed":
                return "failed"
            if record or self._history.earlier.get(identity, [""])[0] in self._found.records:
                return "stored without their solutions"
            if identity in statuses:
                return "damaged"
            return "changed" if self.study.file.grid.label(position) in replaced else "new"

        return Counter(
            reason(*case) for case in enumerate(self.cases.ids) if case[1] in self.pending
        )

    def batch(self) -> Batch:
        """All the cases that are to be computed."""
        limit, marker = self.study.file.time_limit, self._scratch / f"{uuid.uuid4().hex}.marker"
        marker.touch()
        settings = str(self.store), str(self._scratch), self.keeps_solutions, limit
        return Batch(*settings, str(marker), list(self.cases.tasks.values()))

    def add(self, records: list[Record]) -> None:
        self._records |= {record.id: record.shrink() for record in records}
        self.pending -= {record.id for record in records}

    def unfinished(self) -> str:
        positions = [k for k, key in enumerate(self.cases.ids) if key in self.pending]
        labels = "; ".join(map(self.study.file.grid.label, positions[:3]))
        more = f"; and {len(positions) - 3} more" * (len(positions) > 3)
        return f"{self.study.name}: not finished: {labels}{more}"

    def _rows(self, records: Mapping[str, Record]) -> list[Record]:
        return [records.get(key) or Record.absent(key) for key in self.cases.ids]

    def publish(self) -> None:
        """Replace the index. Damaged packs go, and so do those that hold nothing of use."""
        self._history.save()
        without = {*self._found.damaged, *self._found.failures}
        if self._elsewhere:
            if not self.store.exists():
                self._write(self.store, self._scratch, self._records, without)
            copies = siblings.copy(self._elsewhere, self.store, self._scratch, self.keeps_solutions)
            self.add(list(copies))
            self._elsewhere = {}
        if not self.pending:
            done = (self._records[key] for key in self.cases.tasks)
            again = {record.id for record in done if record.status != "failed"}
            without |= {pack for pack, ids in self._found.contents.items() if again.issuperset(ids)}
        self._write(self.store, self._scratch, self._records, without)

    def preview(self, folder: Path) -> Path:
        """The index that the stored cases give this study, as a store without solutions."""
        failed = {k: record for k, record in self._found.records.items() if k in self.pending}
        self._write(folder / self.store.name, folder, failed | self._records, set())
        return folder / self.store.name

    def _write(
        self, store: Path, scratch: Path, records: Mapping[str, Record], without: set[str]
    ) -> None:
        rows = self._rows(records)
        wanted = self.cases.finest if not self.pending or store != self.store else {}
        errors = finest.errors(self.store, wanted, records) if wanted else {}
        errors = {records[key].id: error for key, error in errors.items()}
        source = self._job.source(self.study.name, any(row.version for row in rows))
        index.publish(store, scratch, self.study, rows, source, errors, without)

    def tally(self) -> Counter[str]:
        grid, all_rows = self.study.file.grid, self._rows(self._records)
        failed = [
            (position, row) for position, row in enumerate(all_rows) if row.status == "failed"
        ]
        for position, row in failed[:_SHOWN]:
            channel.send(
                "note", text=f"{self.study.name} {grid.label(position)}: failed: {row.reason}"
            )
        rows = [row for row in all_rows if row.id != NO_CASE]
        for name in sorted(self.cases.awaited) if len(failed) < len(rows) else ():
            if not any(name in row.scalars for row in rows):
                text = f"{self.study.document.path}: no measure has returned {name}, so it is NaN"
                channel.send("note", text=text)
        computed = sum(row.id in self.cases.tasks for row in rows) - len(failed)
        return Counter(
            computed=computed,
            reused=len(rows) - computed - len(failed),
            failed=len(failed),
            diverged=sum(row.status == "diverged" for row in rows),
            warned=sum(bool(row.warnings) and row.status == "ok" for row in rows),
            old=sum(bool(row.version) for row in rows),
            excluded=len(all_rows) - len(rows),
        )


def _lenders(job: Job, name: str) -> Iterator[Path]:
    """The other stores of the folder, except those that this run writes at the same time."""
    for store in job.output.stores():
        other = store.stem
        if other not in job.documents or (
            other != name
            and Step(job, "sweep", other).receipt().get("run") != job.run
            and job.finished(other)
        ):
            yield store


def _validation_progress(name: str) -> Callable[[int, int], None]:
    due, shown = time.monotonic() + _QUIET_SECONDS, False

    def report(done: int, total: int) -> None:
        nonlocal due, shown
        if time.monotonic() > due or (shown and done == total):
            channel.send("progress", task="validating", study=name, done=done, total=total)
            due, shown = time.monotonic() + 0.2, True

    return report
