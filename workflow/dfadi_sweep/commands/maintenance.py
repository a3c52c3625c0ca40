"""Cleaning an output folder."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from dfadi_sweep.common.layout import Output
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store import index, packs
from dfadi_sweep.tables.results import StudyTable

_UNITS = ("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)


class Cleaning:
    """The cases of a store that its study no longer holds, and its damaged packs."""

    def __init__(self, store: Path) -> None:
        self.store, self._study = store, StudyTable(store)
        found = packs.inventory(store, effort="all")
        wanted = set(self._study.dataset["case_id"].values.ravel().tolist())
        kept = {(r.pack, r.slot) for r in found.records.values() if r.id in wanted}
        self.damaged, self.cases = list(found.damaged), 0
        self._stale_packs: dict[str, list[int]] = {}  # with the slots to keep of each
        for pack, ids in found.contents.items():
            slots = [slot for slot in range(len(ids)) if (pack, slot) in kept]
            if len(slots) < len(ids):
                self._stale_packs[pack] = slots
                self.cases += len(ids) - len(slots)

    def carry_out(self, scratch: Path) -> None:
        """Copy out what stale packs must keep, then publish an index without them."""
        scratch.mkdir(parents=True, exist_ok=True)
        for name, slots in self._stale_packs.items():
            if slots:
                pack = self.store / fmt.SOLUTIONS / name
                packs.write(self.store, scratch, packs.read_entries(pack, slots))
        without = {*self.damaged, *self._stale_packs}
        index.republish(self.store, scratch, self._study.dataset, without)


def products(output: Output, name: str) -> Iterator[Path]:
    """A study's store, and the files made from it."""
    candidates = [output.store(name), output.report(name)]
    # A name may hold dots, so `wells.v2.csv` is another study's and not a table of `wells`.
    tables = name, f"{name}.rates", f"{name}.published"
    candidates += [p for p in output.table(name, "csv").parent.glob("*") if p.stem in tables]
    candidates += [*output.declared_tables(name), *output.figures(name)]
    return (path for path in candidates if path.exists())


def forget(output: Output, name: str) -> None:
    """Delete the notes on a store that is gone."""
    for path in (output.origin(name), output.earlier_cases(name)):
        path.unlink(missing_ok=True)


def size(path: Path) -> str:
    total = sum(
        p.stat().st_size for p in (path.rglob("*") if path.is_dir() else [path]) if p.is_file()
    )
    return bytes_text(total)


def bytes_text(count: float) -> str:
    unit, size = next(pair for pair in _UNITS if count >= pair[1] or pair == _UNITS[-1])
    return f"{count / size:.{int(count < 10 * size)}f} {unit}"


def remove(path: Path, scratch: Path) -> None:
    """A folder is first moved away, so that no reader meets half of it."""
    if path.is_dir() and not path.is_symlink():
        scratch.mkdir(parents=True, exist_ok=True)
        path.rename(scratch / path.name)
        shutil.rmtree(scratch)
    else:
        path.unlink()
