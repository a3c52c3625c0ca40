"""What can be known to be wrong with a case without solving it."""

import math

from dfadi_core import InputError
from dfadi_core.surface import MAX_DENSE, check_coefficients, check_run, final_ends, unknown
from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.study.dimensions import named


def check(case: Case) -> None:
    _check_measures(case)
    if case.runs:
        check_run(case.problem, case.settings, case.reference)
    else:
        time = case.measure.thresholds.time if case.measure.thresholds else 0.0
        check_coefficients(case.problem, case.settings.stencil, [time])


def _check_measures(case: Case) -> None:
    problem, measure = case.problem, case.measure
    for key in ("moments", "marginals", "decay", "probes"):
        if getattr(measure, key) and not case.runs:
            raise InputError(f"measure.{key}", "needs a solution: give solver.steps or a tolerance")
        if getattr(measure, key) and problem.backward and key != "probes":
            raise InputError(f"measure.{key}", "needs a density, and so a forward problem")
    if case.reference is not None and not case.runs:
        raise InputError("reference", "needs a solution: give solver.steps or a tolerance")
    if measure.decay and measure.decay.of not in case.settings.expectations:
        cause = unknown("expectation", measure.decay.of, case.settings.expectations)
        raise InputError("measure.decay.of", cause)
    if measure.decay and problem.steady:
        raise InputError("measure.decay", "a steady state has no time: use `spectrum`")
    for name, point in named(measure.probes, "measure.probes").items():
        ends = final_ends(problem)
        if len(point) != len(ends) or not all(
            a <= x <= b for x, (a, b) in zip(point, ends, strict=True)
        ):
            raise InputError(f"measure.probes.{name}", "expected a point inside the domain")
    if measure.spectrum and problem.depends_on_time():
        raise InputError("measure.spectrum", "needs coefficients without t")
    if measure.thresholds or measure.spectrum:
        problem.require_without("a threshold or a spectrum", "reentry", "obstacle", "events")
    of_jumps = measure.thresholds and measure.thresholds.of == "jumps"
    if of_jumps and not problem.jumps:
        raise InputError("measure.thresholds.of", "the problem has no jumps")
    if (measure.thresholds or measure.spectrum) and not problem.has_nodes:
        raise InputError("measure", "thresholds and spectra need `nodes` on every axis")
    sizes = [axis.size for axis in problem.axes.values()]
    if measure.thresholds and (math.prod if of_jumps else max)(sizes) > MAX_DENSE:
        raise InputError("measure", f"thresholds are dense: at most {MAX_DENSE} nodes")
