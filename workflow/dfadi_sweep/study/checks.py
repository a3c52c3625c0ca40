"""What can be known to be wrong with a case without solving it."""

from dataclasses import replace

from dfadi_core import InputError
from dfadi_core.surface import check_coefficients, check_measure, check_run
from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.evaluation.template import Search
from dfadi_sweep.study.dimensions import named
from dfadi_sweep.study.reserved import BOOKKEEPING


def check(case: Case) -> None:
    if case.template:
        _check_search(case, case.template.search)
    _check_measures(case)
    if case.runs:
        check_run(case.problem, case.settings, case.reference)
    else:
        time = case.measure.thresholds.time if case.measure.thresholds else 0.0
        check_coefficients(case.problem, case.settings.stencil, [time])


def _check_search(case: Case, search: Search) -> None:
    named(search.over, "search.over")
    if case.reference == "finest":
        raise InputError("reference", "finest compares fixed cases, and cannot serve a search")
    case.objective()
    results = case.at([0.5] * len(search.over)).result_names() | BOOKKEEPING
    for name in sorted(search.result_names() & results):
        raise InputError("search.over", f"{name!r} is the name of a result: choose another")


def _check_measures(case: Case) -> None:
    measure = case.measure
    for key in ("moments", "marginals", "decay", "probes", "own"):
        if getattr(measure, key) and not case.runs:
            raise InputError(f"measure.{key}", "needs a solution: give solver.steps or a tolerance")
    if case.reference is not None and not case.runs:
        raise InputError("reference", "needs a solution: give solver.steps or a tolerance")
    if measure.own:
        others = replace(case, measure=measure.model_copy(update={"own": None})).result_names()
        for name in sorted(measure.own.keys() & (others | BOOKKEEPING)):
            raise InputError("measure.own", f"{name!r} is the name of a result: choose another")
    named(measure.probes, "measure.probes")
    check_measure(case.problem, case.settings, measure)
