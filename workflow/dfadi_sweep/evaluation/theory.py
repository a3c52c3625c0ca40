"""The thresholds and spectra of a case's generators."""

import math
from typing import Any

from dfadi_core import analysis
from dfadi_core.analysis.matrices import dense_jumps, discretise, line_generators
from dfadi_core.arrays import Array
from dfadi_sweep.evaluation.case import THRESHOLDS, Case, Thresholds


def analyse(case: Case) -> dict[str, float]:
    assert case.settings.stencil is not None
    equation = discretise(case.problem, case.settings.stencil)
    scalars = {}
    if wanted := case.measure.thresholds:
        if wanted.of == "jumps":
            matrices = [dense_jumps(equation, wanted.time)]
        else:
            matrices = line_generators(equation, equation.axes, wanted.time)
        scalars = _thresholds(matrices, wanted)
        if wanted.of == "directions" and case.problem.crossed and case.problem.initial:
            where: dict[str, Any] = {"stencil": case.settings.stencil, "time": wanted.time}
            scalars["central_window"] = analysis.central_window(case.problem, **where)
    if case.measure.spectrum:
        (matrix,) = line_generators(equation, equation.axes, 0.0)
        if case.problem.jumps:
            inside = equation.grid.meshes[0].inside
            matrix = matrix + dense_jumps(equation, 0.0)[inside, inside]
        scalars["lambda_slow"] = analysis.slow_eigenvalue(matrix)
    return scalars


def _thresholds(matrices: list[Array], wanted: Thresholds) -> dict[str, float]:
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
