"""The steps at which every factor of DF-ADI is nonnegative."""

import math

import numpy as np

from dfadi_core.analysis.matrices import AnyProblem, line_generators, plain_equation
from dfadi_core.analysis.thresholds import TOLERANCE, window
from dfadi_core.equation.start import initial_density
from dfadi_core.errors import InputError
from dfadi_core.spec.methods import Map


def central_window(problem: AnyProblem, *, stencil: str = "df-face", time: float = 0.0) -> float:
    """The largest ``dt`` for which ``(I + dt/2 A_xy) p0 >= -1e-12``: the paper's Theta.

    Parameters
    ----------
    problem : Problem or mapping
        With ``nodes`` and, if it has a cross term, ``initial``.
    stencil : str
        As for ``solve``.
    time : float
        At which the coefficients are taken.

    Returns
    -------
    float
        Infinity if there is no cross term.

    Examples
    --------
    >>> from dfadi_core import analysis
    >>> axis = {"min": -4, "max": 4, "nodes": 21}
    >>> start = {"gaussian": {"mean": [0, 0], "covariance": [[1, 0], [0, 1]]}}
    >>> problem = {"axes": {"x": axis, "y": axis}, "drift": [0, 0], "initial": start,
    ...            "covariance": [[1, 0.5], [0.5, 1]]}
    >>> round(analysis.central_window(problem), 2)
    0.15
    """
    equation = plain_equation(problem, stencil)
    cross, initial = equation.cross(time), equation.problem.initial
    if cross is None:
        return math.inf
    if initial is None:
        raise InputError("problem.initial", "the central window is that of a start: give one")
    start = initial_density(initial, equation.grid)[0]
    slope = cross.apply(start, np.empty_like(start), 0.5)
    falling = slope < -1e-300
    return float(((start[falling] + TOLERANCE) / -slope[falling]).min(initial=math.inf))


def admissible_steps(
    problem: AnyProblem, factor: Map = "pade02", *, stencil: str = "df-face", time: float = 0.0
) -> tuple[float, float]:
    """The ends of the admissible region of ``dt``; it is empty if the first exceeds the second.

    The jump factor is taken to be the exponential, which needs no condition.

    Parameters
    ----------
    problem : Problem or mapping
        With ``nodes`` and, if it has a cross term, ``initial``.
    factor : str or RationalMap
        The map r: pade02, crank-nicolson, backward-euler, exponential, or one's own.
    stencil : str
        As for ``solve``.
    time : float
        At which the coefficients are taken.

    Returns
    -------
    lower, upper : float

    Examples
    --------
    >>> from dfadi_core import analysis
    >>> axis = {"min": -4, "max": 4, "nodes": 21}
    >>> start = {"gaussian": {"mean": [0, 0], "covariance": [[1, 0], [0, 1]]}}
    >>> problem = {"axes": {"x": axis, "y": axis}, "drift": [0, 0], "initial": start,
    ...            "covariance": [[1, 0.5], [0.5, 1]]}
    >>> [round(end, 2) for end in analysis.admissible_steps(problem, "backward-euler")]
    [0.0, 0.15]
    """
    equation = plain_equation(problem, stencil)
    matrices = line_generators(equation, equation.axes, time)
    lower, upper = zip(*(window(matrix, factor) for matrix in matrices), strict=True)
    substeps = 2 if len(equation.axes) > 1 or equation.problem.jumps else 1
    central = central_window(equation.problem, stencil=stencil, time=time)
    return substeps * max(lower), min(substeps * min(upper), central)
