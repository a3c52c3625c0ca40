"""``modes``: the slowest eigenvalues of a problem, with their left and right eigenfunctions."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.analysis.eigenpairs import slowest_eigenpairs
from dfadi_core.analysis.matrices import AnyProblem
from dfadi_core.equation.coverage import notes_on_functions
from dfadi_core.equation.planning.open_ends import OUT_OF_REACH
from dfadi_core.equation.singular import as_point_values
from dfadi_core.equation.terminal import show_exits
from dfadi_core.errors import InputError, SolverWarning
from dfadi_core.mesh import remesh
from dfadi_core.runs.discretise import system_of
from dfadi_core.spec.measure import MAX_MODES, require_linear_and_autonomous
from dfadi_core.spec.problem import Problem, as_problem
from dfadi_core.spec.settings import TOLERANCE, Settings
from dfadi_core.spec.settling import settle
from dfadi_core.system.system import System

if TYPE_CHECKING:
    import xarray as xr

_COARSER = 0.75  # The error is estimated from a mesh with this share of the gaps.
_DOUBTFUL = 0.03  # An eigenvalue with a larger relative error draws a warning.
# By the number of axes, these are the gaps that are tried in turn on an axis without nodes.
_GAPS = {1: (200, 600, 1800, 5400), 2: (48, 80, 128, 200), 3: (20, 28)}


def modes(
    problem: AnyProblem,
    k: int,
    *,
    stencil: Any = None,
    parameters: Mapping[str, Any] | None = None,
    check: bool = True,
) -> "xr.Dataset":
    """Find the ``k`` slowest modes of a problem whose coefficients do not depend on ``t``.

    A density is the sum of the modes' ``density``, each times ``exp(eigenvalue t)`` and the
    integral of its ``value`` against the start. Sources and the walls' data play no part.

    Parameters
    ----------
    problem : Problem or mapping
        It needs no start and no horizon. Where ``nodes`` are left out, they are chosen so that
        the eigenvalues have a relative error of about 1e-4.
    k : int
        The number of modes.
    stencil, parameters
        As for ``solve``.
    check : bool
        Whether to estimate the eigenvalues' errors from a coarser mesh, and warn above 3%.

    Returns
    -------
    xarray.Dataset
        ``eigenvalue`` over ``mode``, by falling real part; ``density`` and ``value``, which are
        the right and the left eigenfunctions; and with ``check``, ``eigenvalue_error``. They are
        complex only if an eigenvalue is. Each ``abs(density)`` has unit mass, and the integral of
        ``value`` times ``density`` is one for the same mode and zero for any other.

    Examples
    --------
    The eigenvalues of an Ornstein-Uhlenbeck process are the multiples of its rate:

    >>> from dfadi_core import analysis
    >>> axes = {"x": {"min": -7, "max": 7, "nodes": 141}}
    >>> found = analysis.modes({"axes": axes, "drift": "-x", "covariance": 2}, 3)
    >>> found.eigenvalue.values.round(3).tolist()
    [0.0, -1.0, -2.0]
    """
    if not isinstance(k, int | np.integer) or isinstance(k, bool) or not 1 <= k <= MAX_MODES:
        raise InputError("k", f"expected a whole number from 1 to {MAX_MODES}, got {k!r}")
    result = find_modes(as_problem(problem, parameters), int(k), stencil, check)
    for note in result.attrs["warnings"]:
        warnings.warn(note, SolverWarning, stacklevel=2)
    return result


def find_modes(problem: Problem, count: int, stencil: Any, check: bool) -> "xr.Dataset":
    """``modes`` for a validated problem. The warnings are only kept in the attributes."""
    require_linear_and_autonomous(problem, "problem")
    problem = problem.model_copy(update={"horizon": math.inf, "start": None, "source": None})
    settings = settle({"stencil": stencil}, problem)
    free = not problem.has_nodes
    for gaps in _GAPS[len(problem.axes)] if free else [0]:
        meshed = remesh.with_trial_nodes(problem, gaps + 1)
        system, values, right = _eigenpairs(meshed, settings, count)
        if values.size < count:
            raise InputError("k", f"the mesh has only {values.size} modes: add nodes")
        errors = _errors(meshed, settings, values[:count]) if check or free else np.zeros(count)
        if (errors <= TOLERANCE * abs(values[:count])).all():
            break
    result = _labelled(system, values[:count], right[:count])
    if check:
        result["eigenvalue_error"] = "mode", errors
    doubtful = np.flatnonzero(~(errors <= _DOUBTFUL * abs(values[:count])))
    notes = [
        f"the eigenvalue of mode {mode} is {values[mode].real:.3g}, with an estimated error of "
        f"{errors[mode]:.1g}: add nodes or ask for fewer modes, unless an open end makes the "
        "spectrum continuous"
        for mode in doubtful[:1]
    ]
    notes += notes_on_functions(system.problem, system.grid.real)
    return result.assign_attrs(warnings=[*system.equation.plan.notes, *notes])


def _eigenpairs(
    problem: Problem, settings: Settings, count: int, further: float = 1.0
) -> tuple[System, Any, Any]:
    action = further * (OUT_OF_REACH + 2 * count)  # Each higher mode reaches further out.
    system = System(system_of(problem, settings, action)[0].equation, transposed=False)
    values, vectors = slowest_eigenpairs(system, count)
    loses = system.grid.exits or any(system.equation.discount_range(0.0))
    if system.equation.conserves_mass and (problem.reentry or not loses):
        # The eigenvalue of the stationary density is zero, and differs from that by round-off.
        values[abs(values).argmin()] = 0.0
    return system, values, vectors


def _errors(problem: Problem, settings: Settings, values: Any) -> Any:
    """Compare with a coarser mesh, whose open ends lie further out to show their effect."""
    counts = {k: int(max((axis.size - 1) * _COARSER, 4)) + 1 for k, axis in problem.axes.items()}
    coarse = _eigenpairs(remesh.with_nodes(problem, counts), settings, values.size, further=1.5)[1]
    order = 2 if settings.stencil in ("central4", "central8") else 1  # These are the least.
    # Each is compared with the nearest, and its real part with that of the same rank.
    by_rank = abs(values.real - np.resize(coarse.real, values.size))
    return np.maximum(abs(values[:, None] - coarse).min(axis=1), by_rank) / (_COARSER**-order - 1)


def _labelled(system: System, values: Any, right: Any) -> "xr.Dataset":
    import xarray as xr

    equation, grid = system.equation, system.grid
    left = slowest_eigenpairs(System(equation, transposed=True), values.size)[1]
    if abs(values.imag).max() <= 1e-9 * abs(values).max():
        # A multiple real eigenvalue may come as a conjugate pair, whose two parts span its space.
        values, right = values.real, np.where(values.imag[:, None] < 0, right.imag, right.real)
        left = np.concatenate([left.real, left.imag])
    volumes, inside = grid.volumes(), grid.off_walls(np.ones(grid.shape)) > 0
    peaks = np.take_along_axis(right, abs(right).argmax(axis=1)[:, None], 1)
    right = right * abs(peaks) / peaks / (abs(right) @ volumes[inside])[:, None]
    left = np.linalg.pinv(left @ right.T, rtol=1e-15) @ left  # This pairs them with the right ones.
    density, value = np.zeros((2, values.size, *grid.shape), values.dtype)
    density[:, inside], value[:, inside] = right, left / volumes[inside]
    show_exits(equation, np.zeros(values.size), value)
    density, value = map(grid.without_ghosts, (density, value))
    for mode in () if np.iscomplexobj(density) else density:
        as_point_values(mode, equation, 0.0)
    axes = grid.real.labels()
    arrays = {"density": density, "value": value}
    variables = {name: (("mode", *axes), grid.real.to_points(v)) for name, v in arrays.items()}
    return xr.Dataset(
        {"eigenvalue": ("mode", values), **variables}, {"mode": np.arange(values.size), **axes}
    )
