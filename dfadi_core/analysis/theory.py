"""The measures of a problem's operator, which need no solve: thresholds and the spectral gap."""

import math

import numpy as np

from dfadi_core.analysis.certificate import certify
from dfadi_core.analysis.eigenpairs import slowest_eigenpairs
from dfadi_core.analysis.matrices import dense_jumps, line_generators, plain_equation
from dfadi_core.analysis.region import central_window
from dfadi_core.analysis.spectra import a_priori_bounds, slow_eigenvalue
from dfadi_core.analysis.thresholds import threshold, window, worst_entry
from dfadi_core.equation.equation import Equation
from dfadi_core.errors import InputError
from dfadi_core.runs.discretise import system_of
from dfadi_core.spec.measure import THRESHOLDS, Measure, Thresholds
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import MAX_DENSE, Settings
from dfadi_core.system.system import System


def operator_measures(problem: Problem, settings: Settings, measure: Measure) -> dict[str, float]:
    if not (measure.thresholds or measure.spectrum):
        return {}
    equation, scalars = plain_equation(problem, settings.stencil, with_reentry=True), {}
    if wanted := measure.thresholds:
        time = wanted.time
        if wanted.of == "jumps":
            scalars = _thresholds([dense_jumps(equation, time)], wanted)
        else:
            scalars = _thresholds(line_generators(equation, equation.axes, time), wanted)
            if problem.crossed and problem.initial:
                scalars["central_window"] = central_window(
                    problem, stencil=settings.stencil, time=time
                )
    if measure.spectrum:
        scalars["lambda_slow"] = _slowest_rate(equation, settings)
    return scalars


def _slowest_rate(equation: Equation, settings: Settings) -> float:
    """Return the spectral gap, or the leading rate if mass is not conserved."""
    if any("open" in axis.boundary for axis in equation.problem.axes.values()):
        steady = equation.problem.model_copy(update={"horizon": math.inf, "source": None})
        equation = system_of(steady, settings)[0].equation
    problem, (mesh, *others) = equation.problem, equation.grid.meshes
    if not (others or mesh.size > MAX_DENSE or problem.reentry or problem.states):
        (matrix,) = line_generators(equation, equation.axes, 0.0)
        jumps = dense_jumps(equation, 0.0)[mesh.inside, mesh.inside] if problem.jumps else 0.0
        return slow_eigenvalue(matrix + jumps)
    loses = (equation.grid.exits or any(equation.discount_range(0.0))) and not problem.reentry
    rate = -float(slowest_eigenpairs(System(equation), 2)[0][0 if loses else 1].real)
    if abs(rate) < 1e-10 * max(equation.relaxation_rates(0.0)):
        raise InputError("generator", "its slow eigenvalue is lost in round-off")
    return rate


def _thresholds(matrices: list[np.ndarray], wanted: Thresholds) -> dict[str, float]:
    """The most restrictive over the matrices of all lines."""
    scalars = {}
    for name, factor in THRESHOLDS.items():
        steps = [threshold(matrix, factor) for matrix in matrices]
        scalars[name] = max(steps)
        if wanted.digits and 0 < max(steps) < math.inf:
            deciding = matrices[steps.index(max(steps))]
            scalars[f"certified_{name}"] = certify(deciding, factor, wanted.digits)[1]
    lower, upper = zip(*(window(m, "crank-nicolson") for m in matrices), strict=True)
    scalars |= {"gamma_minus": max(lower), "gamma_plus": min(upper)}
    scalars["worst_entry"] = min(worst_entry(matrix, "pade02") for matrix in matrices)
    if wanted.bounds:
        bounds = map(a_priori_bounds, matrices)
        scalars |= max(bounds, key=lambda bound: bound["gamma_r_bound"])
    return scalars
