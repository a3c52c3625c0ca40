"""The slowest rate of decay of a whole problem, in any number of axes."""

from typing import Any

import numpy as np
from scipy.sparse import linalg

from dfadi_core.analysis.matrices import dense_jumps, discretise, line_generators
from dfadi_core.analysis.spectra import slow_eigenvalue
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.errors import ConvergenceError, InputError
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import MAX_DENSE
from dfadi_core.system.resolvent import Resolvent
from dfadi_core.system.system import System

_MODES = {1: 24, 2: 24, 3: 10}  # that are found, by the number of axes


def slowest_rate(problem: Problem, stencil: str) -> float:
    """The spectral gap; or the leading rate, negative for growth, if mass is not conserved."""
    equation = discretise(problem, stencil)
    meshes = equation.grid.meshes
    if len(meshes) > 1 or meshes[0].size > MAX_DENSE:
        return _by_arnoldi(equation)
    (matrix,) = line_generators(equation, equation.axes, 0.0)
    if problem.jumps:
        matrix = matrix + dense_jumps(equation, 0.0)[meshes[0].inside, meshes[0].inside]
    return slow_eigenvalue(matrix)


def _by_arnoldi(equation: Equation) -> float:
    """The least real part among the modes nearest to zero, from the resolvent's largest."""
    grid, (lowest, highest) = equation.grid, equation.discount_range(0.0)
    shift = (0.5 * min(filter(None, equation.relaxation_rates(0.0)), default=1.0)) - min(lowest, 0)
    resolvent = Resolvent(System(equation))

    def apply(x: Any) -> Array:
        inside = grid.off_walls(np.array(x).reshape(grid.shape))
        return grid.off_walls(resolvent(inside, 0.0, 1 / shift)).ravel()

    start = grid.off_walls(np.random.default_rng(0).uniform(size=grid.shape)).ravel()
    count = min(_MODES[len(grid.meshes)], np.count_nonzero(start) - 2)
    operator = linalg.LinearOperator((start.size,) * 2, apply, dtype=float)
    try:
        values = linalg.eigs(operator, max(count, 1), v0=start, tol=1e-9, return_eigenvectors=False)
    except linalg.ArpackError:
        raise ConvergenceError("the slowest modes were not found") from None
    rates = np.sort((shift * (1 / values - 1)).real)
    slowest = float(rates[0 if grid.walls or lowest or highest else 1])
    if abs(slowest) < 1e-10 * shift:
        raise InputError("generator", "its slow eigenvalue is lost in round-off")
    return slowest
