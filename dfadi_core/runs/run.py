"""A whole run: the plan, the solve, its error and its warnings."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.planning.forcing import following
from dfadi_core.equation.planning.open_ends import OpenEnds
from dfadi_core.equation.planning.plan import make_plan
from dfadi_core.kernels.threads import using_threads
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.runs import symptoms
from dfadi_core.runs.accuracy.differences import WHOLE, Probes, at_point
from dfadi_core.runs.accuracy.estimate import estimate
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.memory import require_memory
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import BUDGET, TOLERANCE, Settings, require_run


@dataclass
class Run:
    """A finished run, before it is wrapped in xarray."""

    solution: Solution  # on the whole grid, which goes on past open ends
    grid: Grid  # the nodes that were asked for
    values: Array  # on them, at each output time
    notes: list[str]
    scalars: dict[str, float]
    probed: dict[str, float]  # the probes, and their errors
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def status(self) -> str:
        return "diverged" if self.solution.diverged else "ok"

    @property
    def final(self) -> Array:
        """The grid array at which the run ended."""
        return self.values[0 if self.solution.backward else -1]

    def shown(self, values: Array) -> Array:
        """The part of arrays on the whole grid that was asked for."""
        window: list[Any] = [...]
        for mesh, whole in zip(self.grid.meshes, self.solution.grid.meshes, strict=True):
            first = int(np.searchsorted(whole.points, mesh.points[0]))
            window.append(slice(first, first + mesh.size))
        return values[tuple(window)]


def run(
    problem: Problem, settings: Settings, threads: int | None = None, probes: Probes | None = None
) -> Run:
    """Solve with settled settings. ``probes`` names points at which the result is wanted."""
    horizon = require_run(problem)
    with using_threads(threads):
        result = _run(problem, settings, horizon, probes or {})
    _label(result, problem)
    return result


def run_stationary(problem: Problem, settings: Settings) -> Run:
    return _run(problem, settings, math.inf, {})


def _as_given(problem: Problem, settings: Settings, horizon: float) -> tuple[Attempt, list[str]]:
    timeline = None
    notes: list[str] = []
    if settings.steps:
        timeline = Timeline.uniform(horizon, settings.steps, settings.times)
        if settings.default:
            timeline, notes = following(problem, timeline)
    ends = OpenEnds(problem, horizon, weights=list(settings.expectations.values()))
    whole = ends.extended(problem)
    require_memory(whole, timeline.outputs.size if timeline else 0)
    return Attempt(whole, settings, make_plan(whole, settings, horizon), timeline), notes


def _run(problem: Problem, settings: Settings, horizon: float, probes: Probes) -> Run:
    found = None
    notes: list[str] = []
    if settings.tolerance or not problem.has_nodes or not (settings.steps or horizon == math.inf):
        from dfadi_core.runs.accuracy.tolerance import Search

        limits = {"tolerance": settings.tolerance or TOLERANCE, "budget": settings.budget or BUDGET}
        settings = settings.model_copy(update=limits | {"check": True})
        problem, attempt, solution, found = Search(problem, settings, horizon, probes).solve()
    else:
        attempt, notes = _as_given(problem, settings, horizon)
        solution = attempt.solve()
    timeline = attempt.timeline
    result = Run(solution, solution.grid, solution.values, [], dict(solution.scalars), {})
    if any("open" in axis.boundary for axis in problem.axes.values()):
        _crop(result, Grid(problem, settings.stencil))
    if timeline and (settings.default or found):
        result.scalars["steps_taken"] = timeline.count
    if timeline and found and not settings.steps:
        solution.series.setdefault("step_time", timeline.edges()[:: 1 + attempt.extrapolate])
    with np.errstate(all="ignore"):
        result.probed = {name: at_point(solution, point) for name, point in probes.items()}
    middle = horizon / 2 if timeline else 0.0
    result.notes = [*solution.notes, *attempt.plan.notes, *notes]
    result.notes += symptoms.on_method(solution.equation, middle, settings.default)
    answered = advice.Coarse if found and found.met else ()
    result.notes = [str(note) for note in result.notes if not isinstance(note, answered)]
    errors = {WHOLE: math.nan} if settings.check else {}
    if solution.diverged:
        result.notes.append(advice.on_divergence(settings.default))
    elif settings.check:
        region = [axis.ends for axis in problem.axes.values()]
        found = found or estimate(attempt, solution, region, probes)
        errors, result.notes = found.errors, result.notes + found.notes
    else:
        result.notes += solution.symptoms + symptoms.on_piles(solution, middle * 2)
    for name, error in errors.items():
        target = result.probed if name.removesuffix("_error") in probes else result.scalars
        target.setdefault(name, error)
    return result


def _crop(result: Run, asked: Grid) -> None:
    """Keep the interval that was asked for, and account for the mass outside it."""
    solution, result.grid = result.solution, asked
    result.values = result.shown(solution.values).copy()
    if not solution.backward:
        outside = solution.grid.integral(solution.final) - asked.integral(result.final)
        result.scalars["outside_mass"] = max(outside, 0.0)


def _label(result: Run, problem: Problem) -> None:
    solution, grid = result.solution, result.grid
    name = "value" if problem.backward else "density"
    result.arrays = {name: (("time", *problem.axes), grid.to_points(result.values))}
    result.coordinates = {"time": solution.times, **{m.name: m.points for m in grid.meshes}}
    series = dict(solution.series)
    if series:
        times = result.coordinates["step_time"] = series.pop("step_time")
    if "absorbed" in series:
        absorbed = series.pop("absorbed")
        result.coordinates["wall"] = np.array(grid.wall_names)
        result.coordinates["flux_time"] = (times[1:] + times[:-1]) / 2
        flux = np.diff(absorbed, axis=0) / np.diff(times)[:, None]
        result.arrays["absorbed"] = ("step_time", "wall"), absorbed
        result.arrays["flux"] = ("flux_time", "wall"), flux
    result.arrays |= {name: (("step_time",), row) for name, row in series.items()}
    # A user's own name, such as an expectation called x_error, comes before one of ours.
    for name in (*result.arrays, *result.coordinates):
        result.scalars.pop(name, None)
