"""The thresholds and spectra of a case's generators."""

import math

import numpy as np

from dfadi_core import analysis
from dfadi_core.surface import generators, slowest_rate
from dfadi_sweep.evaluation.case import THRESHOLDS, Case, Thresholds


def analyse(case: Case) -> dict[str, float]:
    problem, stencil = case.problem, case.settings.stencil
    assert stencil is not None
    scalars = {}
    if wanted := case.measure.thresholds:
        matrices = generators(problem, stencil, of_jumps=wanted.of == "jumps", time=wanted.time)
        scalars = _thresholds(matrices, wanted)
        if wanted.of == "directions" and problem.crossed and problem.initial:
            scalars["central_window"] = analysis.central_window(
                problem, stencil=stencil, time=wanted.time
            )
    if case.measure.spectrum:
        scalars["lambda_slow"] = slowest_rate(problem, stencil)
    return scalars


def _thresholds(matrices: list[np.ndarray], wanted: Thresholds) -> dict[str, float]:
    """The most restrictive over the matrices of all lines."""
    scalars = {}
    for name, factor in THRESHOLDS.items():
        steps = [analysis.threshold(matrix, factor) for matrix in matrices]
        scalars[name] = max(steps)
        if wanted.digits and 0 < max(steps) < math.inf:
            deciding = matrices[steps.index(max(steps))]
            scalars[f"certified_{name}"] = analysis.certify(deciding, factor, wanted.digits)[1]
    lower, upper = zip(*(analysis.window(m, "crank-nicolson") for m in matrices), strict=True)
    scalars |= {"gamma_minus": max(lower), "gamma_plus": min(upper)}
    scalars["worst_entry"] = min(analysis.worst_entry(matrix, "pade02") for matrix in matrices)
    if wanted.bounds:
        bounds = map(analysis.a_priori_bounds, matrices)
        scalars |= max(bounds, key=lambda bound: bound["gamma_r_bound"])
    return scalars
