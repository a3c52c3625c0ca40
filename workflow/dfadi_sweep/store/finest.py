"""Errors against a study's own finest level, from the stored solutions, two at a time."""

import functools
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dfadi_sweep.store import format as fmt
from dfadi_sweep.store import packs
from dfadi_sweep.store.packs import Record


def errors(
    store: Path, finest: Mapping[str, str], records: Mapping[str, Record]
) -> dict[str, float]:
    from dfadi_core.surface import interpolate

    described = functools.lru_cache(maxsize=8)(packs.descriptions)

    @functools.lru_cache(maxsize=2)
    def final(identity: str) -> tuple[np.ndarray, list[np.ndarray]]:
        record = records[identity]
        pack = store / fmt.SOLUTIONS / record.pack
        (entry,) = packs.read_entries(pack, [record.slot], items=[described(pack)[record.slot]])
        name, time = ("value", 0) if "value" in entry.arrays else ("density", -1)
        dims, values = entry.arrays[name]
        dims = tuple(dim for dim in dims if dim not in entry.discrete)
        if dims[0] != "time":  # a steady state
            return values, [entry.coordinates[dim] for dim in dims]
        return values[time], [entry.nodes(dim)[time] for dim in dims[1:]]

    result = {}
    for identity, reference in finest.items():
        usable = all(key in records and records[key].has_solution for key in (identity, reference))
        if usable and identity != reference and records[reference].status == "ok":
            fine, (values, axes) = final(reference), final(identity)
            with np.errstate(all="ignore"):
                square = (values - interpolate(*fine, axes)) ** 2
                for nodes in reversed(axes):
                    square = np.asarray(np.trapezoid(square, nodes))
            result[identity] = float(square.sum()) ** 0.5  # The sum is over any discrete states.
    return result
