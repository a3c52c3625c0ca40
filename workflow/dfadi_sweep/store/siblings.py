"""Cases that other stores of an output folder hold, and copying them."""

import itertools
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import numpy as np
import zarr

from dfadi_sweep.common import fingerprint
from dfadi_sweep.common.errors import StoreError
from dfadi_sweep.store import format as fmt
from dfadi_sweep.store import packs
from dfadi_sweep.store.packs import Record

Found = dict[str, tuple[Path, int]]  # For the identity of a case, its pack and its slot.


def find(stores: Iterable[Path], wanted: Collection[str], with_solutions: bool) -> Found:
    """Return those of the cases that one of the stores holds intact, and that have not failed."""
    found: Found = {}
    for store in stores if wanted else ():
        if any(key in wanted and key not in found for key in _identities(store)):
            for key, record in packs.inventory(store).records.items():
                if key in wanted and record.is_usable(with_solutions):
                    found.setdefault(key, (store / fmt.SOLUTIONS / record.pack, record.slot))
    return found


def _identities(store: Path) -> list[str]:
    """Return the identities in a store's index, which is quicker to read than its packs.

    A store that is damaged, or that another version of the solver wrote, has none.
    """
    try:
        root = fmt.require_store(store) or {}
    except StoreError:
        return []
    if root.get("solver_fingerprint") != fingerprint.solver() or fmt.index_damage(store):
        return []
    array = zarr.open_array(store / "case_id", mode="r", zarr_format=3)
    return list(np.ravel(array[...]).tolist())


def copy(found: Found, store: Path, scratch: Path, with_solutions: bool) -> Iterator[Record]:
    """Write the cases into packs of the store, which then does not depend on the others."""
    for pack, places in itertools.groupby(sorted(found.values()), key=lambda place: place[0]):
        slots = [slot for _, slot in places]
        entries = list(packs.read_entries(pack, slots, lambda *_: with_solutions))
        if not with_solutions:
            for entry in entries:
                entry.record.dropped |= entry.record.has_solution
            entries = [packs.Entry(entry.record, entry.case) for entry in entries]
        yield from packs.write(store, scratch, entries)
