"""Looking into an output folder, and cleaning it."""

import shutil
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dfadi_sweep.common.layout import Output
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store import index, packs
from dfadi_sweep.store.reader import consistently
from dfadi_sweep.tables.results import StudyTable


@dataclass
class Status:
    counts: Counter[str]
    unsuccessful: list[tuple[str, str, str]]  # a case's label, its status, and why


def status(store: Path, running: bool) -> Status:
    """From the packs, which are ahead of the index during a run."""

    def read() -> Status:
        study, found = StudyTable(store), packs.inventory(store)
        counts, unsuccessful = Counter[str](), []
        cases = zip(
            *(study.dataset[name].values.ravel() for name in ("case_id", "status")), strict=True
        )
        for position, (identity, indexed) in enumerate(cases):
            state, reason = "missing", "not computed yet" if running else "the run was cut short"
            if record := found.records.get(identity):
                state, reason = record.status, record.reason or "it blew up"
            elif indexed != "missing":
                reason = f"damaged: {next(iter(found.damaged.values()), 'its pack was deleted')}"
            counts[state] += 1
            if state != "ok":
                unsuccessful.append((study.file.grid.label(position), state, reason))
        return Status(counts, unsuccessful)

    return consistently(store, read)


class Cleaning:
    """The cases of a store that its study no longer holds, and its damaged packs."""

    def __init__(self, store: Path) -> None:
        self.store, self._study = store, StudyTable(store)
        found = packs.inventory(store, effort="all")
        wanted = set(self._study.dataset["case_id"].values.ravel().tolist())
        self._kept = {(r.pack, r.slot) for r in found.records.values() if r.id in wanted}
        self.damaged = list(found.damaged)
        self.cases, self._stale_packs = 0, []
        for pack in fmt.packs(store):
            if pack.name not in found.damaged:
                stale = sum((r.pack, r.slot) not in self._kept for r in packs.records(pack))
                self.cases += stale
                self._stale_packs += [pack] * bool(stale)

    def carry_out(self, scratch: Path) -> None:
        """Copy out what stale packs must keep, then publish an index without them."""
        scratch.mkdir(parents=True, exist_ok=True)
        for pack in self._stale_packs:
            items = enumerate(packs.descriptions(pack))
            kept = [
                packs.read_entry(pack, k, item) for k, item in items if (pack.name, k) in self._kept
            ]
            packs.write(self.store, scratch, kept)
        without = {*self.damaged, *(pack.name for pack in self._stale_packs)}
        index.republish(self.store, scratch, self._study.dataset, without)


def products(output: Output, name: str) -> Iterator[Path]:
    """A study's store, and the files made from it."""
    candidates = [output.store(name), output.report(name)]
    for folder in (output.table(name, "csv").parent, output.figure(name, "png").parent):
        candidates += [p for p in folder.glob("*") if name in (p.stem, p.stem.rpartition(".")[0])]
    return (path for path in candidates if path.exists())


def size(path: Path) -> str:
    total = sum(
        p.stat().st_size for p in (path.rglob("*") if path.is_dir() else [path]) if p.is_file()
    )
    return f"{total / 1e6:.1f} MB"


def remove(path: Path, scratch: Path) -> None:
    """A folder is first moved away, so that no reader meets half of it."""
    if path.is_dir() and not path.is_symlink():
        scratch.mkdir(parents=True, exist_ok=True)
        path.rename(scratch / path.name)
        shutil.rmtree(scratch)
    else:
        path.unlink()
