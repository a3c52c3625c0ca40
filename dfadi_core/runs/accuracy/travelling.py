"""Solving for a density that travels far against its width, on nodes that travel with it.

A fixed mesh would need fine nodes all along the way, and steps in which the density moves by less
than a gap. Between open ends any frame gives the same density, so its path affects only the cost.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.frame import Frame
from dfadi_core.equation.standard import in_frame, standard_settings
from dfadi_core.equation.start import initial_density, moments, start_on
from dfadi_core.errors import InputError
from dfadi_core.interpolation import interpolate
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.remesh import on_axes, resampled
from dfadi_core.runs.accuracy.differences import Probes
from dfadi_core.runs.accuracy.estimate import Estimate
from dfadi_core.runs.accuracy.search import search
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.axis import Axis
from dfadi_core.spec.field import Field, Moving
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings
from dfadi_core.spec.start import Start
from dfadi_core.spec.terms import Term
from dfadi_core.survey.features import survey

_FAR = 30.0  # A frame pays once the density travels so many standard deviations.
_REACH = 7.0  # The nodes that travel cover so many standard deviations on either side.
_STEPS = 24  # The mean and the covariance are followed in so many steps.
_STIFFEST = 3.0  # Above this slope of the drift times the horizon, the density settles or explodes.
_START_NODES = 4096  # The moments of a start that is a function are taken on so many nodes.
_TAIL = 1e-10  # A start ends where it falls below this share of its peak.
_MOST_VALUES = 2**25  # The result on the fixed nodes has at most so many.


class _Path(NamedTuple):
    """The mean and the standard deviation along each axis, as ``(times, axes)``.

    ``tails`` is how far from its mean a start that is a function reaches along each axis.
    """

    times: Array
    mean: Array
    deviation: Array
    tails: Array


def search_alongside(
    problem: Problem, settings: Settings, horizon: float, probes: Probes
) -> tuple[Problem, Attempt, Solution, Estimate] | None:
    """Do what ``search`` does in a travelling frame, or return None if that is of no use."""
    free = [name for name in problem.axes if _may_travel(problem, name)]
    if not (free and settings.default and (path := _path(problem, horizon))):
        return None
    windows = {name: _window(problem, name, path) for name in free}
    if not (travelling := {name: axis for name, axis in windows.items() if axis}):
        return None
    frame = Frame(moving := on_axes(problem, travelling))
    moving = in_frame(moving, frame)
    probes = {name: frame.from_user(point, horizon) for name, point in probes.items()}
    lower, upper = np.transpose([axis.ends for axis in moving.axes.values()])
    if any((point < lower).any() or (point > upper).any() for point in probes.values()):
        return None  # Only the window is held to the tolerance.
    shown, attempt, solution, found = search(
        moving, standard_settings(settings, frame), horizon, probes
    )
    if solution.diverged or _has_left(solution, shown, frame, (settings.tolerance or 0.0) / 100):
        return None
    asked, whole = _fixed_meshes(problem, shown, attempt.problem, frame, solution.times)
    if solution.times.size * math.prod(axis.size for axis in whole.axes.values()) > _MOST_VALUES:
        return None
    equation = Equation(whole, attempt.settings.stencil, attempt.plan)
    values = _on_fixed_nodes(solution, frame, equation)
    solution = replace(solution, equation=equation, values=values)
    return asked, replace(attempt, problem=whole), solution, found


def _may_travel(problem: Problem, name: str) -> bool:
    """The density must be all that moves, and the coefficients must be smooth along its way."""
    axis = problem.axes[name]
    if axis.boundary != ("open", "open") or axis.nodes or axis.cluster:
        return False
    local = problem.initial is not None and not (problem.data or problem.steady)
    if not local or problem.jumps or problem.events or problem.regions or problem.states:
        return False
    return not any(survey(field, name, problem.extents) for field in problem.coefficients)


def _start_shape(problem: Problem) -> tuple[Array, Array, Array]:
    """Return the mean, the covariance and the tails of the start, as far as it lies on the axes."""
    assert problem.initial is not None
    if isinstance(problem.initial, Start):
        return *problem.initial.moments(), np.zeros(len(problem.axes))
    nodes = round(_START_NODES ** (1 / len(problem.axes)))
    axes = {
        name: axis if axis.nodes else resampled(axis, nodes) for name, axis in problem.axes.items()
    }
    grid = Grid(on_axes(problem, axes))
    density = initial_density(problem.initial, grid, average=True)[0]
    (mean, covariance), held = moments(density, grid), density > _TAIL * density.max()
    pairs = zip(grid.coordinates.values(), mean, strict=True)
    return mean, covariance, np.array([(abs(x - centre) * held).max() for x, centre in pairs])


def _path(problem: Problem, horizon: float) -> _Path | None:
    """Follow the linear noise approximation by Heun's method, unless it plainly stays near."""
    size, lengths = (
        len(problem.axes),
        np.array([np.ptp(axis.ends) for axis in problem.axes.values()]),
    )
    offsets = np.hstack([np.zeros((size, 1)), np.diag(1e-6 * lengths)])

    def slopes(time: float, mean: Array, covariance: Array) -> tuple[Array, Array]:
        where = dict(zip(problem.axes, mean[:, None] + offsets, strict=True)) | {"t": time}
        drift, noise = (
            np.array([field(where) + 0 * offsets[0] for field in fields])
            for fields in (problem.drift, sum(problem.covariance, ()))
        )
        jacobian = (drift[:, 1:] - drift[:, :1]) / (1e-6 * lengths)
        if not abs(np.linalg.eigvals(jacobian)).max() * horizon < _STIFFEST:
            raise np.linalg.LinAlgError
        spreading = jacobian @ covariance
        return drift[:, 0], spreading + spreading.T + noise[:, 0].reshape(size, size)

    times, step = np.linspace(0, horizon, _STEPS + 1), horizon / _STEPS
    try:
        mean, covariance, tails = _start_shape(problem)
        states = [(mean := np.array(mean, dtype=float), covariance)]
        speed, growth = slopes(horizon / 2, *states[0])
        if (speed**2 * horizon < (_FAR / 4) ** 2 * np.diag(growth)).all():
            return None
        for time in times[:-1]:
            first = slopes(time, *states[-1])
            second = slopes(time + step, mean + step * first[0], covariance + step * first[1])
            mean = mean + step * (first[0] + second[0]) / 2
            covariance = covariance + step * (first[1] + second[1]) / 2
            states.append((mean, covariance))
    except (np.linalg.LinAlgError, InputError):  # The solve itself will place any fault.
        return None
    means, variances = np.array([(m, np.diag(c)) for m, c in states]).swapaxes(0, 1)
    return _Path(times, means, np.sqrt(abs(variances)), tails)


def _window(problem: Problem, name: str, path: _Path) -> Axis | None:
    """Return an axis that follows the mean by a polynomial of the least degree that will do."""
    k, horizon = problem.names.index(name), path.times[-1]
    mean, deviation = path.mean[:, k], path.deviation[:, k].max()
    if not np.ptp(mean) > _FAR * deviation > 0:
        return None
    for degree in range(1, 9):
        powers = (path.times[:, None] / horizon) ** np.arange(1, degree + 1)
        coefficients = np.linalg.lstsq(powers, mean - mean[0])[0]
        if (miss := abs(powers @ coefficients + mean[0] - mean).max()) < deviation:
            break
    else:
        return None
    shift = Term(0.0)
    for coefficient in coefficients[::-1].tolist():
        shift = (shift + coefficient) * (Term("t") / float(horizon))
    reach = _REACH * deviation + miss + path.tails[k]
    lower, upper = float(mean[0] - reach), float(mean[0] + reach)
    ends = {key: Moving(Field((shift + x).tree), x) for key, x in (("min", lower), ("max", upper))}
    return problem.axes[name].model_copy(update=ends)


def _has_left(solution: Solution, window: Problem, frame: Frame, share: float) -> bool:
    """Say whether more than a share of the mass is outside the window at some output time."""
    grid, inside = solution.grid, np.ones(solution.grid.point)
    for mesh in grid.meshes:
        lower, upper = window.axes[mesh.name].ends
        if mesh.name in frame.moving:
            inside = inside * mesh.lift((lower <= mesh.nodes) & (mesh.nodes <= upper))
    pairs = zip(solution.values, solution.masses, strict=True)
    return any(grid.integral(abs(values) * (1 - inside)) > share * mass for values, mass in pairs)


def _fixed_meshes(
    problem: Problem, shown: Problem, solved: Problem, frame: Frame, times: Array
) -> tuple[Problem, Problem]:
    """Return the problem on even nodes as fine as the window's, and on more that cover its way."""
    asked, whole = dict(shown.axes), dict(solved.axes)
    for name in frame.moving:
        axis, window = problem.axes[name], shown.axes[name].points()
        gaps = min(math.ceil(np.ptp(axis.ends) / np.diff(window).min()), _MOST_VALUES)
        asked[name] = axis.model_copy(update={"nodes": max(gaps + 1, window.size)})
        points = asked[name].points()
        gap, way = points[1] - points[0], frame.to_user(name, window[[0, -1], None], times)
        below, above = (
            gap * np.arange(1, min(distance / gap, _MOST_VALUES) + 2)
            for distance in (points[0] - way.min(), way.max() - points[-1])
        )
        whole[name] = axis.with_points(np.r_[points[0] - below[::-1], points, points[-1] + above])
    return on_axes(problem, asked), on_axes(problem, whole)


def _on_fixed_nodes(solution: Solution, frame: Frame, equation: Equation) -> Array:
    """Interpolate each density, and give it back the mass that interpolation changes slightly."""
    grid, start = equation.grid.real, equation.problem.initial
    assert start is not None
    values = np.zeros((solution.times.size, *grid.shape))
    nodes = [mesh.nodes for mesh in solution.grid.meshes]
    for target, time, density in zip(values, solution.times, solution.values, strict=True):
        wanted = [mesh.nodes - frame.to_user(mesh.name, 0.0, time) for mesh in grid.meshes]
        covered = [(own[0] <= x) & (x <= own[-1]) for own, x in zip(nodes, wanted, strict=True)]
        points = [x[inside] for x, inside in zip(wanted, covered, strict=True)]
        if time:
            target[np.ix_(*covered)] = interpolate(density, nodes, points, order=8).clip(0.0)
        else:  # The start may be too sharp to interpolate.
            target[:] = start_on(grid, start, equation.plan.averaged)[0]
        target *= solution.grid.integral(density) / (grid.integral(target) or 1.0)
    return values
