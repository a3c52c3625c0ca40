"""Refusing a measure that a problem cannot have, without a solve or Numba."""

import math

from dfadi_core.equation.validation import final_ends
from dfadi_core.errors import InputError, unknown
from dfadi_core.spec.measure import Measure, require_linear_and_autonomous
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import MAX_DENSE, Settings


def check_measure(problem: Problem, settings: Settings, measure: Measure) -> None:
    for key in ("moments", "marginals", "decay"):
        if getattr(measure, key) and problem.backward:
            raise InputError(f"measure.{key}", "needs a density, and so a forward problem")
    if measure.decay and measure.decay.of not in settings.expectations:
        cause = unknown("expectation", measure.decay.of, settings.expectations)
        raise InputError("measure.decay.of", cause)
    if measure.decay and problem.steady:
        raise InputError("measure.decay", "a steady state has no time: use `spectrum`")
    for name, point in measure.probes.items():
        ends = final_ends(problem)
        if len(point) != len(ends) or not all(
            a <= x <= b for x, (a, b) in zip(point, ends, strict=True)
        ):
            raise InputError(f"measure.probes.{name}", "expected a point inside the domain")
    if measure.thresholds:
        problem.require_without("a threshold", "reentry", "obstacle", "events", "regions", "states")
    for key in ("spectrum", "modes"):
        if getattr(measure, key):
            require_linear_and_autonomous(problem, f"measure.{key}")
    of_jumps = measure.thresholds and measure.thresholds.of == "jumps"
    if of_jumps and not problem.jumps:
        raise InputError("measure.thresholds.of", "the problem has no jumps")
    if (measure.thresholds or measure.spectrum) and not problem.has_nodes:
        raise InputError("measure", "thresholds and spectra need `nodes` on every axis")
    sizes = [axis.size for axis in problem.axes.values()]
    if measure.thresholds and (math.prod if of_jumps else max)(sizes) > MAX_DENSE:
        raise InputError("measure", f"thresholds are dense: at most {MAX_DENSE} nodes")
