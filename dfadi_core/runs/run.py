"""A whole run: the plan, the solve, its error and its warnings."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfadi_core import advice
from dfadi_core.equation.coverage import notes_on_functions
from dfadi_core.equation.frame import Frame
from dfadi_core.equation.planning.open_ends import OpenEnds
from dfadi_core.equation.planning.plan import make_plan
from dfadi_core.equation.planning.steps import steps_to_take
from dfadi_core.equation.standard import standard_problem, standard_settings
from dfadi_core.errors import InputError
from dfadi_core.kernels.threads import using_threads
from dfadi_core.mesh.grid import Grid
from dfadi_core.runs import symptoms
from dfadi_core.runs.accuracy.cutoff import norm_for
from dfadi_core.runs.accuracy.differences import WHOLE, Probes, at_point
from dfadi_core.runs.accuracy.estimate import Estimate, estimate
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.labels import label
from dfadi_core.runs.memory import require_memory
from dfadi_core.runs.result import Run
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.base import StepFunction
from dfadi_core.spec.checks import require_run
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import BUDGET, TOLERANCE, Settings


class Standard(NamedTuple):
    """A run in the standard form, with its probes in that form's variables."""

    problem: Problem
    settings: Settings
    frame: Frame
    probes: Probes


class Solved(NamedTuple):
    """The problem on the nodes that the result shows, and the solve that was made of it."""

    problem: Problem
    settings: Settings
    attempt: Attempt
    solution: Solution
    found: Estimate | None  # the error, if it is known already
    notes: list[str]


def standardised(problem: Problem, settings: Settings, probes: Probes | None) -> Standard:
    require_run(problem)
    problem, frame = standard_problem(problem)
    if callable(settings.scheme):
        settings = settings.model_copy(update={"scheme": StepFunction(settings.scheme, frame)})
    probes = problem.in_each_state(probes or {})
    if frame.moving:
        probes = {name: frame.from_user(point, frame.last) for name, point in probes.items()}
    return Standard(problem, standard_settings(settings, frame), frame, probes)


def with_tolerance(problem: Problem, settings: Settings) -> Settings | None:
    """The settings of the search for a resolution, or None if nodes and steps are all given."""
    if not settings.tolerance and problem.has_nodes and (settings.steps or problem.steady):
        return None
    limits = {"tolerance": settings.tolerance or TOLERANCE, "budget": settings.budget or BUDGET}
    return settings.model_copy(update=limits | {"check": True})


def _solved(case: Standard) -> Solved:
    """Solve on the nodes and steps that were given, or on those that meet the tolerance."""
    if settings := with_tolerance(case.problem, case.settings):
        from dfadi_core.runs.accuracy.search import search

        given = case.problem, settings, case.frame.span, case.probes
        problem, attempt, solution, found = search(*given)
        return Solved(problem, settings, attempt, solution, found, [])
    attempt, notes = _as_given(case.problem, case.settings, case.frame.span)
    return Solved(case.problem, case.settings, attempt, attempt.solve(), None, notes)


def run(
    problem: Problem,
    settings: Settings,
    threads: int | None = None,
    probes: Probes | None = None,
    solver: Callable[[Standard], Solved] = _solved,
) -> Run:
    """Solve with settled settings. ``probes`` names points at which the result is wanted.

    Another ``solver`` may choose the nodes and steps in its own way.
    """
    asked = [problem.start or 0.0, problem.horizon or 0.0, *settings.times]
    case = standardised(problem, settings, probes)
    problem, frame = case.problem, case.frame
    try:
        with using_threads(threads):
            result = _finished(solver(case), frame, case.probes)
    except InputError as error:
        raise frame.explain(error) from error.__cause__
    result.asked = asked
    if frame.moving and not problem.backward:
        _unstretch(result)
    label(result, settings.current)
    return result


def _as_given(problem: Problem, settings: Settings, horizon: float) -> tuple[Attempt, list[str]]:
    timeline, notes = steps_to_take(problem, settings)
    ends = OpenEnds(problem, horizon, weights=list(settings.weights.values()))
    whole = ends.extended(problem)
    require_memory(whole, timeline.outputs.size if timeline else 0)
    return Attempt(whole, settings, make_plan(whole, settings, horizon), timeline), notes


def _finished(solved: Solved, frame: Frame, probes: Probes) -> Run:
    problem, settings, attempt, solution, found, notes = solved
    result = Run(solution, frame, solution.grid, solution.values, scalars=dict(solution.scalars))
    if (timeline := attempt.timeline) and (settings.default or found):
        result.scalars["steps_taken"] = timeline.count
    if timeline and found and not settings.steps:
        solution.series.setdefault("step_time", timeline.edges()[:: attempt.settings.unit])
    if attempt.settings.runs != settings.runs:
        result.scalars["extrapolated_runs"] = attempt.settings.runs
    if attempt.settings.stencil != settings.stencil:
        result.scalars["stencil_order"] = 8
    errors, result.notes = _verdict(problem, attempt, solution, probes, found, notes)
    for output, values in solution.after_events.items():
        solution.values[output] = values
    if any("open" in axis.boundary for axis in problem.axes.values()):
        _crop(result, Grid(problem, settings.stencil))
    with np.errstate(all="ignore"):
        result.probed = {name: at_point(solution, point) for name, point in probes.items()}
    for name, error in errors.items():
        target = result.probed if name.removesuffix("_error") in probes else result.scalars
        target.setdefault(name, error)
    return result


def _verdict(
    problem: Problem,
    attempt: Attempt,
    solution: Solution,
    probes: Probes,
    found: Estimate | None,
    notes: list[str],
) -> tuple[dict[str, float], list[str]]:
    """The errors and all warnings. ``found`` is the estimate that a tolerance left."""
    settings, end = attempt.settings, attempt.horizon if attempt.timeline else 0.0
    notes = [*symptoms.on_underflow(solution), *solution.notes, *attempt.plan.notes, *notes]
    notes += symptoms.on_method(solution.equation, end / 2, settings.default)
    notes += notes_on_functions(attempt.problem, solution.grid, *settings.expectations.values())
    notes += settings.notes
    answered = advice.Coarse if found and found.met else ()
    notes = [str(note) for note in notes if not isinstance(note, answered)]
    if solution.diverged:
        errors = {WHOLE: math.nan} if settings.check else {}
        return errors, [*notes, advice.on_divergence(settings.default)]
    if not settings.check:
        return {}, notes + solution.symptoms + symptoms.on_piles(solution, end)
    if found is None:
        norm = norm_for(problem, attempt.problem, attempt.plan, probes)
        found = estimate(attempt, solution, norm)
    return found.errors, notes + found.notes


def _crop(result: Run, asked: Grid) -> None:
    """Keep the interval that was asked for, and account for the mass outside it."""
    solution, result.grid = result.solution, asked
    result.values = result.shown(solution.values).copy()
    if not solution.backward:
        outside = solution.grid.integral(solution.final) - asked.integral(result.final)
        result.scalars["outside_mass"] = max(outside, 0.0)


def _unstretch(result: Run) -> None:
    """To densities in the user's coordinates. Between walls that have met there is none."""
    volumes = np.array([result.frame.stretches(time).prod() for time in result.solution.times])
    factors = np.where(volumes > 1e-8, 1 / volumes, 0.0)
    result.values = result.values * factors.reshape(-1, *result.grid.point)
    result.probed = {name: value * factors[-1] for name, value in result.probed.items()}
