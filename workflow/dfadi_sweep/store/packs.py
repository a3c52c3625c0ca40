"""Packs: groups that hold the records and solutions of some cases, and never change.

Each pack has one writer, who drafts it outside the store and publishes it by one rename. So there
are no shared chunks, no half-written groups, and few files however many cases there are.
"""

import functools
import json
import math
import shutil
import sys
import uuid
from array import array as Packed
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from dfadi_sweep.common import files
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store.arrays import put
from dfadi_sweep.store.location import Location, for_zarr
from dfadi_sweep.study.reserved import EXCLUDED, NO_CASE

_CHUNK_BYTES = 2**16, 2**20  # up to which cases share a chunk; above which each time has its own
_STORED = ("id", "status", "reason", "warnings", "scalars", "dropped")  # of a Record
BY_SLOT = "_by_slot"  # suffix of a coordinate that differs between the cases of a pack


class _Scalars(Mapping[str, float]):
    """A quarter of the size of a dict, since cases with the same names share them."""

    __slots__ = "_positions", "_values"

    def __init__(self, given: Mapping[str, float]) -> None:
        self._positions, self._values = _positions(tuple(given)), Packed("d", given.values())

    def __getitem__(self, name: str) -> float:
        return self._values[self._positions[name]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._values)


@functools.lru_cache(maxsize=256)
def _positions(names: tuple[str, ...]) -> dict[str, int]:
    return {name: position for position, name in enumerate(names)}


@dataclass(slots=True)
class Record:
    """What the index needs of a case."""

    id: str
    status: str
    reason: str = ""
    warnings: Sequence[str] = ()
    scalars: Mapping[str, float] = field(default_factory=dict)
    has_solution: bool = False
    dropped: bool = False  # it had a solution, which the study chose not to keep
    pack: str = ""
    slot: int = -1
    version: str = ""  # of the solver, if it is not this one

    def shrink(self) -> "Record":
        """For keeping those of a whole study in memory. It can then no longer be saved."""
        self.status, self.warnings = sys.intern(self.status), tuple(map(sys.intern, self.warnings))
        self.scalars = _Scalars(self.scalars)
        return self

    def is_usable(self, with_solution: bool) -> bool:
        """Whether it spares a run its case. A failure may have been chance, so it does not."""
        return self.status != "failed" and not (with_solution and self.dropped)

    @classmethod
    def absent(cls, identity: str) -> "Record":
        """For a point of the sweep that no pack holds."""
        return cls(identity, EXCLUDED if identity == NO_CASE else "missing")


@dataclass
class Entry:
    """A case on its way into a pack."""

    record: Record
    case: str  # its resolved content
    solve_scalars: list[str] = field(default_factory=list)
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def kind(self) -> Any:
        """Entries of one kind can share a pack, padded to one shape."""
        dims = frozenset((name, dims) for name, (dims, _) in self.arrays.items())
        labels = (tuple(self.coordinates.get(name, ())) for name in ("wall", *self.discrete))
        return self.record.status == "failed", dims, *labels

    @property
    def discrete(self) -> list[str]:
        """The dimension of the solution that runs over discrete states, if it has one."""
        dims, _ = self.arrays.get("value") or self.arrays.get("density") or ((), None)
        return [dim for dim in dims if self.coordinates[dim].dtype.kind != "f"]

    def nodes(self, axis: str) -> np.ndarray:
        """Where an axis's nodes stand, as ``(times, nodes)``. A steady state has one row."""
        dims, moving = self.arrays.get(f"{axis}_at", ((), None))
        if moving is not None and dims == ("time", axis):
            return moving
        return np.tile(self.coordinates[axis], (len(self.coordinates.get("time", [0])), 1))

    def description(self) -> str:
        record = self.record
        fields = {key: getattr(record, key) for key in _STORED}
        sizes = {name: len(values) for name, values in self.coordinates.items()}
        return json.dumps(
            fields | {"sizes": sizes, "solve_scalars": self.solve_scalars, "case": self.case}
        )


def write(store: Path, scratch: Path, entries: Iterable[Entry]) -> list[Record]:
    kinds: dict[Any, list[Entry]] = {}
    for entry in entries:
        kinds.setdefault(entry.kind, []).append(entry)
    records = []
    for same in kinds.values():
        name = uuid.uuid4().hex[:20]
        try:
            _draft(scratch / name, same)
            files.sync_tree(scratch / name)
            (scratch / name).rename(store / fmt.SOLUTIONS / name)
            files.sync(store / fmt.SOLUTIONS)
        finally:
            shutil.rmtree(scratch / name, ignore_errors=True)
        for slot, entry in enumerate(same):
            entry.record.pack, entry.record.slot = name, slot
            entry.record.has_solution = bool(entry.arrays)
            records.append(entry.record)
    return records


def _draft(path: Path, entries: Sequence[Entry]) -> None:
    put(path, "record", ["slot"], np.array([entry.description() for entry in entries]))
    for name, first in entries[0].coordinates.items():
        lines = [entry.coordinates[name] for entry in entries]
        if all(np.array_equal(line, first) for line in lines):
            put(path, name, [name], first if first.size else np.full(1, np.nan))
        else:
            put(path, name + BY_SLOT, ["slot", name], _stack(lines))
    for name, (dims, _) in entries[0].arrays.items():
        values = _stack([entry.arrays[name][1] for entry in entries])
        put(path, name, ["slot", *dims], values, _chunks(dims, values))
    zarr.create_group(path, attributes={"files": fmt.manifest(path)}, zarr_format=3)


def _chunks(dims: tuple[str, ...], values: np.ndarray) -> tuple[int, ...]:
    """Zarr spends as long on any chunk as on a small solve, so small cases share one."""
    count, size = len(values), values[0].nbytes
    if dims[0] == "time" and size > _CHUNK_BYTES[1]:
        return 1, 1, *values.shape[2:]
    chunks = math.ceil(count / max(_CHUNK_BYTES[0] // size, 1))
    return math.ceil(count / chunks), *values.shape[1:]  # even, since the last one is padded


def _stack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    if len(arrays) == 1 and arrays[0].size:
        return arrays[0][None]
    shape = np.max([array.shape for array in arrays], axis=0, initial=1)
    if all(array.shape == tuple(shape) for array in arrays):
        return np.stack(arrays)
    stacked = np.full(
        (len(arrays), *shape), np.nan, np.result_type(float, *{a.dtype for a in arrays})
    )
    for target, array in zip(stacked, arrays, strict=True):
        target[tuple(map(slice, array.shape))] = array
    return stacked


def descriptions(pack: Location, slots: Sequence[int] | None = None) -> list[dict[str, Any]]:
    texts = np.asarray(zarr.open_array(for_zarr(pack / "record"), mode="r", zarr_format=3)[:])
    return [json.loads(text) for text in (texts if slots is None else texts[slots]).tolist()]


def _record(item: dict[str, Any], pack: Path, slot: int) -> Record:
    fields = {key: item[key] for key in _STORED}
    return Record(**fields, has_solution=bool(item["sizes"]), pack=sys.intern(pack.name), slot=slot)


def read_entries(
    pack: Path,
    slots: Sequence[int],
    wanted: Callable[[str, tuple[str, ...]], bool] = lambda name, dims: True,
    items: Sequence[dict[str, Any]] | None = None,
) -> Iterator[Entry]:
    """The cases of these slots, with only the arrays whose name and dimensions are ``wanted``.

    ``items`` are their descriptions, if those have been read.
    """
    first, last = min(slots), max(slots) + 1
    span = slice(first, last) if 2 * len(slots) > last - first else None
    found = {}
    for name, array in zarr.open_group(pack, mode="r", zarr_format=3).arrays():
        dims = tuple(map(str, getattr(array.metadata, "dimension_names", ())))
        if dims[0] != "slot":
            found[name] = dims, [np.asarray(array[:])] * len(slots)
        elif name.endswith(BY_SLOT) or (name != "record" and wanted(name, dims[1:])):
            values = np.asarray(array[span] if span else array.oindex[np.array(slots)])
            rows = [values[slot - first] for slot in slots] if span else list(values)
            found[name] = dims[1:], rows
    for k, (slot, item) in enumerate(zip(slots, items or descriptions(pack, slots), strict=True)):
        sizes = item["sizes"]
        entry = Entry(_record(item, pack, slot), item["case"], item["solve_scalars"])
        for name, (dims, rows) in found.items():
            values = rows[k][tuple(slice(sizes[dim]) for dim in dims)]
            if name.removesuffix(BY_SLOT) in sizes:
                entry.coordinates[name.removesuffix(BY_SLOT)] = values
            else:
                entry.arrays[name] = dims, values
        entry.coordinates = {name: entry.coordinates[name] for name in sizes}
        yield entry


@dataclass
class Inventory:
    """The best record of every case in a store's intact packs."""

    records: dict[str, Record] = field(default_factory=dict)
    damaged: dict[str, str] = field(default_factory=dict)  # pack: fault
    failures: list[str] = field(default_factory=list)  # packs that hold failed cases only
    contents: dict[str, list[str]] = field(default_factory=dict)  # pack: the ids of its cases

    def add(self, found: Iterable[Record]) -> None:
        def rank(record: Record) -> tuple[bool, bool]:
            return record.status != "failed", record.has_solution

        for record in found:
            if record.id not in self.records or rank(record) >= rank(self.records[record.id]):
                self.records[record.id] = record


def _written(pack: Path) -> int:
    """When its files were, as its manifest has it."""
    manifest = (fmt.attributes(pack) or {}).get("files") or {}
    return max((modified for _, _, modified in manifest.values()), default=0)


def inventory(store: Path, effort: str = "changed", without: Collection[str] = ()) -> Inventory:
    result = Inventory()
    for pack in sorted(fmt.packs(store), key=_written):  # of two equal records, the later counts
        if pack.name in without:
            continue
        if fault := fmt.pack_damage(pack, effort):
            result.damaged[pack.name] = fault
            continue
        found = [_record(item, pack, k).shrink() for k, item in enumerate(descriptions(pack))]
        result.add(found)
        result.contents[pack.name] = [record.id for record in found]
        if found[0].status == "failed":
            result.failures.append(pack.name)
    return result
