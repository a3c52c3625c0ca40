"""Solutions to measure errors against."""

import math
from typing import TYPE_CHECKING

import numpy as np

from dfadi_core.analysis.matrices import AnyProblem, plain_equation
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.jumps.series import poisson_weights
from dfadi_core.equation.singular import as_point_values
from dfadi_core.equation.standard import standard_problem
from dfadi_core.equation.start import gaussian, start_on
from dfadi_core.equation.terminal import terminal_on
from dfadi_core.errors import ConvergenceError
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.jumps import Merton
from dfadi_core.spec.linear import LinearModel
from dfadi_core.spec.problem import Problem, as_problem
from dfadi_core.spec.settings import Settings
from dfadi_core.system.system import System

if TYPE_CHECKING:
    import xarray as xr

_MAX_SUBSTEPS = 10**6


def exact_gaussian(problem: AnyProblem) -> "xr.DataArray":
    """The density at the horizon for affine drift and state-free noise, as if there were no walls.

    With Merton jumps, and a drift that ignores the axes, it is the Poisson mixture.

    Parameters
    ----------
    problem : Problem or mapping
        With ``nodes``, a ``horizon``, and a Gaussian or a point as ``initial``.

    Returns
    -------
    xarray.DataArray
        Over the axes.

    Examples
    --------
    >>> from dfadi_core import analysis
    >>> problem = {"axes": {"x": {"min": -5, "max": 5, "nodes": 101}}, "drift": "-x",
    ...            "covariance": 2, "initial": {"point": 1}, "horizon": 1}
    >>> density = analysis.exact_gaussian(problem)
    >>> print(f"{(density * density.x).integrate('x').item():.3f}")  # exp(-1)
    0.368
    """
    problem = as_problem(problem)
    problem.require_without("the exact Gaussian", "regions")
    grid = Grid(problem := standard_problem(problem)[0])
    return grid.labelled(gaussian_at_horizon(problem, grid), "density")


def exact_in_time(problem: AnyProblem, *, stencil: str = "central4") -> "xr.DataArray":
    """``exp(T L) p0`` on the problem's own mesh (for a backward problem, the value at time 0).

    Parameters
    ----------
    problem : Problem or mapping
        With ``nodes``, a start and a ``horizon``; without ``t`` or given boundary values.
    stencil : str
        As for ``solve``.

    Returns
    -------
    xarray.DataArray
        Over the axes. It has the error of the stencil, and none from time steps.

    Examples
    --------
    >>> from dfadi_core import analysis
    >>> problem = {"axes": {"x": {"min": -5, "max": 5, "nodes": 101}}, "drift": "-x",
    ...            "covariance": 2, "initial": {"point": 1}, "horizon": 1}
    >>> error = analysis.exact_in_time(problem) - analysis.exact_gaussian(problem)
    >>> bool(abs(error).max() < 1e-3)
    True
    """
    equation = plain_equation(problem, stencil)
    name = "value" if equation.problem.backward else "density"
    return equation.grid.labelled(semi_discrete(equation), name)


def gaussian_at_horizon(problem: Problem, grid: Grid) -> Array:
    """Integrates ``m' = A m + b`` and ``S' = A S + S A^T + C`` to round-off."""
    from scipy.integrate import solve_ivp

    model, size = LinearModel(problem), len(problem.axes)
    fixed = None if problem.depends_on_time() else model.at(0.0)

    def slope(time: float, state: Array) -> Array:
        matrix, offset, noise = fixed or model.at(time)
        product = matrix @ state[size:].reshape(size, size)
        return np.append(matrix @ state[:size] + offset, product + product.T + noise)

    start = np.append(*model.start.moments())
    path = solve_ivp(slope, (0, model.horizon), start, "DOP853", rtol=1e-13, atol=1e-16)
    mean, covariance = path.y[:size, -1], path.y[size:, -1].reshape(size, size)
    if not path.success or np.linalg.eigvalsh(covariance)[0] <= 0:
        raise ConvergenceError("the exact Gaussian has no density at the horizon")
    if not isinstance(law := problem.jumps, Merton):
        return gaussian(mean, covariance, grid)
    shift, spread = np.zeros(size), np.zeros(size)
    jumping = [problem.names.index(name) for name in law.axes or problem.names]
    shift[jumping], spread[jumping] = law.mean, law.std
    weights = poisson_weights(float(law.intensity({})) * model.horizon)
    density = np.zeros(grid.shape)
    for count, weight in enumerate(weights):
        density += weight * gaussian(
            mean + count * shift, covariance + count * np.diag(spread**2), grid
        )
    return density


def semi_discrete(equation: Equation, settings: Settings | None = None) -> Array:
    """Taylor series over substeps short enough that no term is large: independent of any scheme.

    With the ``settings`` of a run, a payoff is smoothed as it is in that run.
    """
    problem, grid, system = equation.problem, equation.grid, System(equation)
    problem.require_autonomous()
    assert problem.horizon is not None
    if problem.terminal:
        values = grid.with_ghosts(terminal_on(grid.real, problem, settings or Settings())[1])
        values = grid.off_walls(values * grid.volumes())
    else:
        assert problem.initial is not None
        shown, sharp, _ = start_on(grid.real, problem.initial, equation.plan.averaged)
        values = grid.with_ghosts(shown if sharp is None else sharp, repeat=False)
    substeps = math.ceil(problem.horizon * equation.stiffness(0.0) / 5) or 1
    if substeps > _MAX_SUBSTEPS:
        raise ConvergenceError("too stiff for an exact-in-time reference: use `finest`")
    for _ in range(substeps):
        term, floor = values, 1e-17 * abs(values).max()
        for k in range(1, 60):
            term = system.apply(term, 0.0)
            term *= problem.horizon / substeps / k
            values = values + term
            if abs(term).max() <= floor:
                break
    values = grid.off_walls(values / grid.volumes() if problem.backward else values)
    values = grid.without_ghosts(values)
    if not problem.backward:
        as_point_values(values, equation, 0.0)
    return values
