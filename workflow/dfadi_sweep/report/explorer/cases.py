"""The index of a store, for the explorer."""

from typing import Any

import numpy as np

from dfadi_sweep.report import variables
from dfadi_sweep.report.explorer.packing import Parcel
from dfadi_sweep.tables import quantities
from dfadi_sweep.tables.results import StudyTable

_DIGITS = {15: 52, 7: 26, 4: 15}  # and the bits that hold them
_ERROR_BITS = 9


def _dimension(study: StudyTable, dim: str, parcel: Parcel) -> dict[str, Any]:
    def key(name: str) -> dict[str, Any]:
        values = study.dataset[name].values
        if values.dtype.kind not in "if":
            return {"name": name, **parcel.texts(values.tolist())}
        log = variables.scale_of(values.astype(float)) == "log"
        return {"name": name, "values": parcel.numbers(values), "log": log}

    return {
        "name": dim,
        "size": study.dataset.sizes[dim],
        "counted": variables.is_counted(study, dim),
        "keys": [key(name) for name in (dim, *variables.moving(study, dim))],
    }


def _first(study: StudyTable) -> int:
    """A sound case at the finest resolution, and near the middle."""
    rows = np.unique(variables.finest(study, variables.refining(study)))
    for candidates in (rows, np.arange(len(study.frame))):
        if (sound := candidates[study.status[candidates] == "ok"]).size:
            places = np.transpose(np.unravel_index(sound, study.shape or (1,))) + 0.5
            return int(sound[abs(places / (study.shape or 1) - 0.5).sum(axis=1).argmin()])
    return 0


def _text(study: StudyTable, names: list[str], digits: int) -> str:
    parcel, asked = Parcel(), quantities.asked(study)

    def result(name: str) -> dict[str, Any]:
        values, error = study.columns[name], quantities.error_of(study, name)
        bits = _DIGITS[digits] if (values[np.isfinite(values)] % 1).any() else 52
        return {
            "name": name,
            "asked": name in asked,
            "values": parcel.numbers(values, bits),
            "errors": None if error is None else parcel.numbers(error, _ERROR_BITS),
        }

    texts = zip(study.columns["reason"], study.columns["warnings"], strict=True)
    header = {
        "count": len(study.frame),
        "digits": digits,
        "first": _first(study),
        "dimensions": [_dimension(study, dim, parcel) for dim in variables.swept(study)],
        "refining": variables.refining(study),
        "results": [result(name) for name in names],
        "status": parcel.texts(study.standing),
        "message": parcel.texts(f"{reason}\n{warned}".strip()[:1000] for reason, warned in texts),
    }
    return parcel.text(header)


def pack(study: StudyTable, room: int) -> tuple[str, list[str]]:
    """In ``room`` characters if it can be, with a sentence on whatever that costs."""
    names = everything = [*quantities.asked(study), *quantities.housekeeping(study)]
    for digits in list(_DIGITS)[len(study.frame) > 2000 :]:
        if len(text := _text(study, names, digits)) <= room:
            break
    while len(text) > room and len(names) > 1:
        names = names[: max(len(names) * room // len(text), 1)]
        text = _text(study, names, digits)
    notes = [f"Results are rounded to {digits} digits."] * (digits < max(_DIGITS))
    if left_out := everything[len(names) :]:
        notes.append(f"Only the store and the CSV table have {', '.join(left_out)}.")
    return text, notes
