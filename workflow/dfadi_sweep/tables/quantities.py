"""What a study asked for, as opposed to what every run reports, and the errors of both."""

import numpy as np

from dfadi_sweep.study.resolution import words
from dfadi_sweep.study.titles import HOUSEKEEPING
from dfadi_sweep.tables.results import StudyTable


def _estimate(study: StudyTable, name: str) -> str | None:
    """The column that holds the solver's estimate of this result's error."""
    return error if (error := f"{name}_error") in study.accuracy else None


def _numbers(study: StudyTable) -> list[str]:
    return [
        name
        for name, column in study.columns.items()
        if name not in study.swept and column.dtype.kind == "f" and not np.isnan(column).all()
    ]


def housekeeping(study: StudyTable) -> list[str]:
    own = set(_numbers(study)) - set(study.file.derived)
    return [name for name in HOUSEKEEPING if name in own]


def asked(study: StudyTable) -> list[str]:
    """What the study plots; its probes, expectations and derived values; the other measures."""
    numbers = _numbers(study)
    others = {*housekeeping(study), *(_estimate(study, name) for name in numbers)}
    plotted = {name for plot in study.file.plots for name in plot.y}
    return sorted((n for n in numbers if n not in others), key=lambda name: name not in plotted)


def _inputs(study: StudyTable, expression: str, derived: dict[str, str]) -> set[str]:
    """The solver's results in an expression, also through the derived values before it."""
    found = set()
    for name in words(expression):
        if name in derived:
            earlier = dict(list(derived.items())[: list(derived).index(name)])
            found |= _inputs(study, derived[name], earlier)
        elif name in study.columns and name not in study.swept:
            found.add(name)
    return found


def error_of(study: StudyTable, expression: str) -> np.ndarray | None:
    """The sum of the changes that each input's estimated error makes, either way.

    There is none unless every result in the expression has an estimate.
    """
    estimates = {n: _estimate(study, n) for n in _inputs(study, expression, study.file.derived)}
    if not estimates or None in estimates.values():
        return None
    if expression in estimates:
        return study.columns[str(estimates[expression])]

    def with_changed(changed: dict[str, np.ndarray]) -> np.ndarray:
        for name, text in study.file.derived.items():
            if changed.keys() & words(text):
                changed[name] = study.evaluate(text, **changed)
        return study.evaluate(expression, **changed)

    centre, total = study.evaluate(expression), np.zeros(len(study.frame))
    with np.errstate(all="ignore"):
        for name, column in estimates.items():
            value, error = study.columns[name], study.columns[str(column)]
            down, up = (abs(with_changed({name: value + s * error}) - centre) for s in (-1, 1))
            total += np.fmax(down, up)
    return total
