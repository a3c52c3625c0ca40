"""The cases that failed, diverged or drew a warning, by their cause."""

import re
from typing import Any

import numpy as np

from dfadi_sweep.report.variables import describe, swept
from dfadi_sweep.tables.results import StudyTable

_MOST_CAUSES, _MOST_NAMED, _LONGEST = 20, 50, 1000
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(%(?: or more)?)?")
_HEADINGS = {
    "failed": "Failed cases",
    "missing": "Cases not computed",
    "diverged": "Diverged cases",
    "doubtful": "Doubtful cases",
}


def _merged(messages: list[str]) -> str:
    """One message for all, with the range of each number in which they differ."""
    slots = zip(*map(_NUMBER.findall, set(messages)), strict=True)

    def spanned(_: re.Match[str]) -> str:
        numbers = sorted(next(slots), key=lambda number: (float(number[0]), number))
        return " to ".join(dict.fromkeys(map("".join, (numbers[0], numbers[-1]))))

    return _NUMBER.sub(spanned, messages[0])


def _cause(study: StudyTable, messages: dict[int, str]) -> dict[str, Any]:
    rows, same = np.array(list(messages)), len(set(messages.values())) == 1
    if "error_estimate" in study.accuracy:
        rows = rows[np.argsort(-study.columns["error_estimate"][rows], kind="stable")]
    shared = [dim for dim in swept(study) if np.ptp(study.positions(dim)[rows]) == 0]
    return {
        "text": _merged(list(messages.values()))[:_LONGEST],
        "count": rows.size,
        "shared": describe(study, rows[0], shared) if rows.size > 1 else "",
        "cases": [
            (row, describe(study, row) or "the case", "" if same else messages[row][:_LONGEST])
            for row in rows[:_MOST_NAMED].tolist()
        ],
    }


def doubts(study: StudyTable) -> list[dict[str, Any]]:
    """For each status its causes: messages that differ only in their numbers count as one."""
    found = []
    for status, heading in _HEADINGS.items():
        rows = np.flatnonzero(study.standing == status)
        kinds: dict[str, dict[int, str]] = {}
        for row in rows.tolist():
            reason, warned = study.columns["reason"][row], study.columns["warnings"][row]
            for message in [reason] if reason else warned.splitlines() or [status]:
                kinds.setdefault(_NUMBER.sub("\0", message), {})[row] = message
        common = sorted(kinds.values(), key=len, reverse=True)
        causes = [_cause(study, messages) for messages in common[:_MOST_CAUSES]]
        entry = {"heading": heading, "status": status, "count": rows.size}
        found += [entry | {"causes": causes, "more": len(kinds) - len(causes)}] * bool(causes)
    return found
