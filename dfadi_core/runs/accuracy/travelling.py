"""Nodes that travel with a density that goes far against its width.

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
from dfadi_core.equation.start import start_on
from dfadi_core.errors import InputError
from dfadi_core.interpolation import interpolate
from dfadi_core.mesh.remesh import on_axes
from dfadi_core.runs.accuracy.differences import Probes
from dfadi_core.runs.accuracy.path import FAR, Path, long_path
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.axis import Axis
from dfadi_core.spec.field import Field, Moving
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings
from dfadi_core.spec.terms import Term
from dfadi_core.survey.features import survey

_REACH = 7.0  # The nodes that travel cover so many standard deviations on either side.
_MOST_VALUES = 2**25  # The result on the fixed nodes has at most so many values.
# With no keys but these, the drift and the noise alone say where the density goes.
_FOLLOWED = {"axes", "drift", "covariance", "calculus", "discount", "initial", "horizon"}


class Travelling(NamedTuple):
    """The problem, the settings and the probes in a ``frame`` that travels with the density."""

    problem: Problem
    settings: Settings
    probes: Probes
    frame: Frame

    def on_fixed_nodes(
        self, problem: Problem, shown: Problem, attempt: Attempt, solution: Solution
    ) -> tuple[Problem, Attempt, Solution] | None:
        """Put a solve of the window ``shown`` on fixed nodes of the ``problem`` that was asked.

        Returns None if the density has left the window, or the result would be too large.
        """
        frame, times = self.frame, solution.times
        if solution.diverged or _has_left(solution, shown, frame, self.settings):
            return None
        asked, whole = _fixed_meshes(problem, shown, attempt.problem, frame, times)
        if times.size * math.prod(axis.size for axis in whole.axes.values()) > _MOST_VALUES:
            return None
        equation = Equation(whole, attempt.settings.stencil, attempt.plan)
        values = _interpolated(solution, frame, equation)
        solution = replace(solution, equation=equation, values=values)
        return asked, replace(attempt, problem=whole), solution


def in_travelling_frame(
    problem: Problem, settings: Settings, horizon: float, probes: Probes
) -> Travelling | None:
    """Propose a frame that travels with the density, or return None if that is of no use."""
    if not (settings.default and horizon < math.inf and (windows := _windows(problem, horizon))):
        return None
    frame = Frame(moving := on_axes(problem, windows))
    moving = in_frame(moving, frame)
    probes = {name: frame.from_user(point, horizon) for name, point in probes.items()}
    lower, upper = np.transpose([axis.ends for axis in moving.axes.values()])
    if any((point < lower).any() or (point > upper).any() for point in probes.values()):
        return None  # Only the window is held to the tolerance.
    return Travelling(moving, standard_settings(settings, frame), probes, frame)


def _windows(problem: Problem, horizon: float) -> dict[str, Axis]:
    """Return a moving axis for each open one along which the density goes far, and smoothly."""
    free = [
        name
        for name, axis in problem.axes.items()
        if axis.boundary == ("open", "open") and not (axis.nodes or axis.cluster)
    ]
    if not free or problem.fed or any(value for key, value in problem if key not in _FOLLOWED):
        return {}
    try:
        path = long_path(problem, horizon)
    except InputError:  # The solve itself will place the fault.
        return {}
    return {
        name: window
        for name in free
        if path and (window := _window(problem, name, path))
        if not any(survey(field, name, problem.extents) for field in problem.coefficients)
    }


def _window(problem: Problem, name: str, path: Path) -> Axis | None:
    """Return an axis that follows the mean by a polynomial of the least degree that will do."""
    k, horizon = problem.names.index(name), path.times[-1]
    mean, deviation = path.mean[:, k], path.deviation[:, k].max()
    if not np.ptp(mean) > FAR * deviation > 0:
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


def _has_left(solution: Solution, window: Problem, frame: Frame, settings: Settings) -> bool:
    """Say whether a mass that matters to the tolerance is outside the window at an output time."""
    share = (settings.tolerance or 0.0) / 100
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


def _interpolated(solution: Solution, frame: Frame, equation: Equation) -> Array:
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
