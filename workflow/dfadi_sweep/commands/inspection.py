"""What ``status`` and ``show`` print of a store."""

import itertools
import json
import shutil
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dfadi_sweep.common import channel, fingerprint, locks
from dfadi_sweep.common.layout import Output
from dfadi_sweep.jobs import origins
from dfadi_sweep.jobs.job import Job
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store import packs
from dfadi_sweep.store.reader import consistently
from dfadi_sweep.study.document import Document
from dfadi_sweep.study.reserved import EXCLUDED
from dfadi_sweep.tables.formats import cells
from dfadi_sweep.tables.quantities import housekeeping
from dfadi_sweep.tables.rates import rate_table
from dfadi_sweep.tables.results import StudyTable

_SHOWN = 20
_COLUMNS = 10**6  # Without a terminal a case stays on one line, for the programs that read it.
_ERRORS = ["error_l2", "error_estimate"]
_HIDDEN = ["node_count", "step_count", "mesh_size", "step_size"]


@dataclass(frozen=True)
class Subject:
    """A store, and the study file if it was asked for by that."""

    store: Path
    job: Job | None = None

    def table(self) -> tuple[StudyTable, bool]:
        """The cases of the file as it is now, and whether it has changed since its run."""
        name = self.store.stem
        if self.job is None:
            table = StudyTable(self.store)
            if document := origins.edited(self.store):
                text = (
                    f"{name}: {document.path} has changed since this run; give the file to see how"
                )
                channel.send("note", text=text)
            return table, False
        document = self.job.documents[name]
        if fmt.check_version(self.store) and self._was_run(document):
            return StudyTable(self.store), False
        from dfadi_sweep.stages.plan import Plan

        with tempfile.TemporaryDirectory(prefix="dfadi-") as folder:
            table = StudyTable(Plan(self.job.with_(keep_old=True), name).preview(Path(folder)))
        state = "has changed since the last run" if self.store.exists() else "has not been run"
        channel.send(
            "note", text=f"{document.path} {state}: `dfadi run` brings its results up to date"
        )
        return table, True

    def _was_run(self, document: Document) -> bool:
        assert self.job is not None
        stored = json.loads((fmt.attributes(self.store) or {})["study"])
        return bool(stored == document.content) and origins.has_same_tables(
            self.job, self.store.stem
        )


def status(subject: Subject) -> list[str]:
    """From the packs, which are ahead of the index during a run."""
    store = subject.store
    running = locks.is_locked(Output(store.parent).store_lock)
    (study, edited), found = consistently(store, lambda: (subject.table(), packs.inventory(store)))
    absent = "not computed yet" if running or edited else "the run was cut short"
    counts, notable = Counter[str](), dict[str, list[str]]()
    cases = zip(
        *(study.dataset[name].values.ravel() for name in ("case_id", "status")), strict=True
    )
    for position, (identity, indexed) in enumerate(cases):
        remarks = {EXCLUDED if indexed == EXCLUDED else "missing": absent}
        if record := found.records.get(identity):
            remarks = {record.status: record.reason or "it blew up"}
            remarks |= {"doubtful": "; ".join(record.warnings)} if record.warnings else {}
        elif indexed not in ("missing", EXCLUDED):
            fault = next(iter(found.damaged.values()), "its pack was deleted")
            remarks["missing"] = f"damaged: {fault}"
        counts.update(remarks.keys())
        for kind in remarks.keys() - {"ok", EXCLUDED}:
            if counts[kind] <= _SHOWN:
                label = study.file.grid.label(position)
                notable.setdefault(kind, []).append(f"  {kind}: {label}: {remarks[kind]}")
    among = ", ".join(f"{counts[kind]} {kind}" for kind in ("diverged", "doubtful") if counts[kind])
    line = (
        f"{store.stem}: {counts['ok'] + counts['diverged']} done{f' ({among})' if among else ''}, "
    )
    line += f"{counts['failed']} failed, {counts['missing']} missing"
    line += f", {counts[EXCLUDED]} excluded" if counts[EXCLUDED] else ""
    lines = [line + (" (running)" if running and counts["missing"] else "")]
    for kind in ("failed", "missing", "diverged", "doubtful"):
        lines += notable.get(kind, [])
        lines += [f"  and {counts[kind] - _SHOWN} more {kind}"] * (counts[kind] > _SHOWN)
    for version, count in Counter(study.versions).items():
        if version and not version.endswith(fingerprint.solver()):
            lines.append(f"  {count} are of another solver version, {version}")
    return lines


def show(subject: Subject, rates: bool) -> Iterator[str]:
    """The table. A row with a warning is marked, and the warning follows the table."""
    fmt.require_store(subject.store)
    study, _ = subject.table()
    table = rate_table(study) if rates else study.brief.drop(columns=_HIDDEN, errors="ignore")
    if not rates:  # What the study asked for comes before what every run reports.
        usual = [name for name in housekeeping(study) if name in table and name not in _ERRORS]
        last = [*usual, *(name for name in ["reason"] if name in table)]
        table = table[[*(name for name in table if name not in last), *last]]
    unfinished = (study.dataset["status"] == "missing").any()
    need = "the cases that are missing, " * bool(unfinished) + "a reference and a refinement"
    yield study.name if len(table) else f"{study.name}: no rates; they need {need}"
    warnings = study.dataset["warnings"].values.ravel()
    marks = ["", *("  <- doubtful" if warnings[row] else "" for row in table.index)]
    texts = zip(*cells(table, exact=study.labels, precise=study.file.derived), strict=True)
    yield from _in_parts(dict(zip(table, texts, strict=True)), study.labels, marks)
    doubtful = [row for row in np.unique(table.index) if warnings[row]]
    for row in doubtful[:_SHOWN]:
        yield f"doubtful: {study.file.grid.label(row)}: {'; '.join(warnings[row].splitlines())}"
    if len(doubtful) > _SHOWN:
        yield f"and {len(doubtful) - _SHOWN} more doubtful"


def _in_parts(
    columns: dict[str, tuple[str, ...]], labels: list[str], marks: list[str]
) -> Iterator[str]:
    """Columns that the terminal cannot hold go on below, with the labels and the marks again."""
    widths = {name: max(map(len, texts)) for name, texts in columns.items()}
    keys = [name for name in columns if name in labels]
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else _COLUMNS
    room -= max(map(len, marks))
    room = max(room - sum(widths[key] + 2 for key in keys), room // 2)
    parts, used = [list[str]()], 0
    others = (name for name in columns if name not in keys)
    for _, with_its_error in itertools.groupby(others, lambda name: name.removesuffix("_error")):
        names = list(with_its_error)
        width = sum(widths[name] + 2 for name in names)
        if parts[-1] and used + width - 2 > room:
            parts, used = [*parts, []], 0
        parts[-1], used = parts[-1] + names, used + width
    for k, part in enumerate(parts if columns else ()):
        yield from [""] * (k > 0)
        for row, mark in enumerate(marks):
            yield "  ".join(columns[name][row].rjust(widths[name]) for name in keys + part) + mark
