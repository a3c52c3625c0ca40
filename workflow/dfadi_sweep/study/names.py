"""The results on accuracy, whose names give way to a study's own use of them."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from dfadi_sweep.evaluation.case import ACCURACY
from dfadi_sweep.study.model import StudyFile
from dfadi_sweep.study.reserved import DOUBTFUL, SOLVER_VERSION

_ERROR = re.compile(r"(?:at|expected|absorbed|flux)_.+_error")


def on_accuracy(file: StudyFile, names: Iterable[str]) -> set[str]:
    """Those of ``names`` that the study leaves with their built-in meaning."""
    return _built_in(file, names) - _own(file)


def displaced(file: StudyFile, names: Iterable[str]) -> set[str]:
    """Those of ``names`` that are left out, for a parameter, a swept name or a derived value."""
    return _built_in(file, names) & _own(file)


def wall_fluxes(results: Iterable[str]) -> list[str]:
    """Return the names by which a history plot knows the fluxes, from the results of a study."""
    walls = (re.fullmatch(r"absorbed_(.+)", name) for name in results if not _ERROR.fullmatch(name))
    return [f"flux_{wall[1]}" for wall in walls if wall]


def _own(file: StudyFile) -> set[str]:
    return {*file.grid.defaults, *file.grid.owners, *file.derived}


def _built_in(file: StudyFile, names: Iterable[str]) -> set[str]:
    """``at_spot_error`` is an estimate, unless a probe is called ``spot_error``."""
    measured = set(_measured([file.measure, file.solver, file.parameters, file.sweep], file))
    return {
        name
        for name in names
        if name in (*ACCURACY, DOUBTFUL, SOLVER_VERSION)
        or (_ERROR.fullmatch(name) and name not in measured)
    }


def _measured(content: Any, file: StudyFile) -> Iterator[str]:
    """The results of the probes and expectations that are written anywhere in ``content``."""
    if isinstance(content, list):
        for item in content:
            yield from _measured(item, file)
    elif isinstance(content, dict):
        for key, item in content.items():
            if prefix := {"probes": "at", "expectations": "expected"}.get(key):
                yield from (f"{prefix}_{name}" for name in _keys(item, file))
            yield from _measured(item, file)


def _keys(value: Any, file: StudyFile, depth: int = 8) -> set[str]:
    """The keys of a mapping, or of all the mappings that ``$name`` may stand for."""
    if isinstance(value, dict):
        return set(value)
    if not (isinstance(value, str) and value.startswith("$") and depth):
        return set()
    settings = [file.grid.defaults, *(s for d in file.grid.dimensions for s in d.settings)]
    return set().union(*(_keys(s.get(value[1:]), file, depth - 1) for s in settings))
