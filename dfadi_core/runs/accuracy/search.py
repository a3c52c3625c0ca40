"""Finding the nodes and steps that meet a tolerance.

The search measures a first candidate, and proposes variants of it. It solves with the best at the
cheapest level that the models allow. A coarser companion checks the result, and corrects the
models for another round if need be.
"""

from dataclasses import replace
from typing import NamedTuple

from dfadi_core import advice
from dfadi_core.runs.accuracy import cutoff, proposals, tuning
from dfadi_core.runs.accuracy.allocation import affordable_level
from dfadi_core.runs.accuracy.candidate import Candidate, first_candidate
from dfadi_core.runs.accuracy.differences import Probes, subject
from dfadi_core.runs.accuracy.error_model import Level, predicted
from dfadi_core.runs.accuracy.estimate import Comparison, Estimate
from dfadi_core.runs.accuracy.measurement import Measurer
from dfadi_core.runs.accuracy.work import work
from dfadi_core.runs.attempt import TIME, Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings


class _Round(NamedTuple):
    """A solve for the result, and the largest relative error of what it gives."""

    level: Level
    comparison: Comparison
    error: float


def search(
    problem: Problem, settings: Settings, horizon: float, probes: Probes
) -> tuple[Problem, Attempt, Solution, Estimate]:
    """Return the problem on the chosen nodes, the solve that was made, and its error."""
    assert settings.tolerance is not None and settings.budget is not None
    candidate = first_candidate(problem, settings, horizon)
    whole = candidate.open_ends.extended(candidate.on_nodes(candidate.base))
    norm = cutoff.norm_for(problem, whole, candidate.plan, probes)
    measurer = Measurer(replace(norm, tolerance=settings.tolerance), settings.budget)
    candidate = proposals.best_stencil(_measured(candidate, measurer), measurer)
    candidate, best = _refined(proposals.best_extrapolation(candidate, measurer), measurer)
    solved, found = best.comparison, _verdict(candidate, best)
    return candidate.on_nodes(best.level), solved.attempt, solved.solution, found


def _with_steps(candidate: Candidate, measurer: Measurer) -> Candidate:
    """Choose the pace, and model the error in time."""
    if TIME not in candidate.base:
        return candidate
    candidate = measurer.paced(candidate.with_base({TIME: 1.0}), may_refine=True)
    return measurer.modelled(candidate, TIME, rebase=True)


def _measured(first: Candidate, measurer: Measurer) -> Candidate:
    """Find a pace, a mesh for each axis, and a model of every error."""
    candidate, axes = _with_steps(first, measurer), first.problem.axes
    # Double the axes in turn, so that none is measured beside one that misses the solution.
    for axis in first.free * 2 if first.dimension > 1 else ():
        double = {axis: 2 * candidate.base[axis]}
        rough = measurer.change(candidate, axis) > tuning.ROUGH
        if rough and measurer.affords(candidate, double, tuning.PILOT_SHARE / 10):
            candidate = candidate.with_base(double)
    if candidate.base == first.base and len(first.free) == first.dimension == 2:
        wide = proposals.best_stencil(candidate, measurer, unmeasured=True)
        if wide is not candidate:
            return wide
    plan = candidate.plan
    for axis in axes:
        candidate = proposals.best_mesh(candidate, axis, measurer)
    # The pace and the models no longer hold if the nodes have changed much.
    if candidate.plan is not plan or any(candidate.base[k] > 2 * first.base[k] for k in axes):
        candidate = _with_steps(candidate.replanned(candidate.base), measurer)
        for axis in axes:
            candidate = measurer.modelled(candidate, axis)
    return candidate


def _refined(candidate: Candidate, measurer: Measurer) -> tuple[Candidate, _Round]:
    """Solve and correct the models until the tolerance is met, or cannot be."""
    tolerance, best = measurer.norm.tolerance, None
    trusted, given_up = tuning.PILOT_SHARE, False
    for _ in range(tuning.MOST_ROUNDS):
        level, in_reach = affordable_level(candidate, measurer)
        if given_up and not in_reach:  # A finer solve has confirmed the models.
            break
        # A solve that costs more than the models are trusted with is preceded by a cheaper one,
        # unless that is hardly finer than those before it, and would teach nothing.
        if staged := not measurer.affords(candidate, level, trusted):
            trial, trusted = affordable_level(candidate, measurer, trusted / 4)[0], 8 * trusted
            last, growth = (best.level, 1.2) if best else (candidate.base, 2)
            staged = all(trial[axis] >= growth * last[axis] for axis in candidate.problem.axes)
            level = trial if staged else level
        if best and all(at <= best.level[axis] for axis, at in level.items()):
            break
        latest = _solved(candidate, level, measurer)
        stalled = best and not staged and 0.8 * best.error < latest.error < tuning.ASYMPTOTIC
        best = latest if best is None or latest.error < best.error else best
        given_up = not (in_reach or staged)
        if (
            latest.error <= tolerance
            or stalled
            or (given_up and measurer.spent > measurer.budget / 2)
        ):
            break
        candidate = _corrected(candidate, latest)
        if predicted(candidate.models, candidate.given) > max(tolerance, latest.error / 1.3):
            break
    assert best is not None
    return candidate, best


def _solved(candidate: Candidate, level: Level, measurer: Measurer) -> _Round:
    """Solve at a level, with a plan of its own, and estimate the error by the models' orders."""
    attempt, wide = candidate.replanned(level).attempt(level), candidate.settings.wide
    shares = {axis: tuning.NEAR if wide and axis != TIME else 0.5 for axis in level}
    comparison = Comparison(attempt, attempt.solve(), measurer.norm, shares)
    measurer.spent += 1.3 * work(attempt)
    change, error = comparison.difference.worst, predicted(candidate.models, level)
    if error > 0 and change > tuning.ROUND_OFF:
        expected = predicted(candidate.models, {k: level[k] * shares[k] for k in level}) - error
        # A change that the models did not expect may be of a lower order than theirs.
        ratio = (
            min(expected / error, comparison.divisor)
            if change >= 1.5 * expected
            else expected / error
        )
        # Errors of opposite signs may cancel in the change, and not in the solution.
        comparison.divisor = min(ratio / tuning.SAFETY, max(2 * change / error, 1.0))
    return _Round(level, comparison, float(change / comparison.divisor))


def _corrected(candidate: Candidate, latest: _Round) -> Candidate:
    """Refit each model to what its axis contributes to the error of a round."""
    comparison, models = latest.comparison, {}
    for axis, model in candidate.models.items():
        change, ratio = min(comparison.due_to(axis).worst, 1.0), 1 / comparison.shares[axis]
        models[axis] = model.corrected(latest.level[axis], change, ratio, 3.5 * (axis != TIME))
    # Whatever the axes show alone, the next level must make up for what this one lacks.
    total = predicted(models, latest.level)
    factor = max(min(latest.error, 1.0) / tuning.SAFETY / total, 1.0) if total else 1.0
    return replace(
        candidate, models={k: replace(m, error=m.error * factor) for k, m in models.items()}
    )


def _verdict(candidate: Candidate, best: _Round) -> Estimate:
    """The errors of the result, with a warning if it misses the tolerance."""
    (level, comparison, error), notes = best, list(candidate.notes)
    tolerance, solution = comparison.norm.tolerance, comparison.solution
    limit = max(tolerance - error, tolerance / 2)
    if not (met := error <= tolerance):
        relative, limit = comparison.difference.relative(), min(error, tuning.WARNING_LEVEL)
        worst = subject(max(relative, key=relative.__getitem__), solution)
        axis = max(level, key=lambda axis: candidate.models[axis](level[axis]))
        notes += solution.symptoms * (error > tuning.HARMLESS_ERROR)
        notes.append(advice.on_tolerance(tolerance, worst, error, axis, axis in candidate.given))
    found = comparison.with_walls(comparison.errors, limit)
    return Estimate(found.errors, notes + found.notes, met)
