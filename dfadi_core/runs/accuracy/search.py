"""Finding the nodes and steps that meet a tolerance.

The search measures a first candidate, and proposes variants of it. It solves with the best at the
cheapest level that the models allow. A coarser companion checks the result, and corrects the
models for another round if need be.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from dfadi_core import advice
from dfadi_core.runs.accuracy import cutoff, meshes, proposals, tuning
from dfadi_core.runs.accuracy.allocation import affordable_level, cheapest_level
from dfadi_core.runs.accuracy.candidate import Candidate, first_candidate
from dfadi_core.runs.accuracy.differences import Probes, subject
from dfadi_core.runs.accuracy.error_model import Level, predicted
from dfadi_core.runs.accuracy.estimate import Comparison, Estimate
from dfadi_core.runs.accuracy.measurement import Measurer
from dfadi_core.runs.accuracy.travelling import in_travelling_frame
from dfadi_core.runs.accuracy.work import work
from dfadi_core.runs.attempt import TIME, Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings


class Round(NamedTuple):
    """A solve for the result, and the largest relative error of what it gives."""

    candidate: Candidate
    level: Level
    comparison: Comparison
    error: float


def search(
    problem: Problem, settings: Settings, horizon: float, probes: Probes
) -> tuple[Problem, Attempt, Solution, Estimate]:
    """Return the problem on the chosen nodes, the solve that was made, and its error."""
    if moving := in_travelling_frame(problem, settings, horizon, probes):
        shown, attempt, solution, found = _result(
            *best_round(moving.problem, moving.settings, horizon, moving.probes)
        )
        if fixed := moving.on_fixed_nodes(problem, shown, attempt, solution):
            return *fixed, found
    return _result(*best_round(problem, settings, horizon, probes))


def _result(
    best: Round, shortfall: advice.Shortfall | None
) -> tuple[Problem, Attempt, Solution, Estimate]:
    solved, found = best.comparison, _verdict(best, shortfall)
    return best.candidate.on_nodes(best.level), solved.attempt, solved.solution, found


def best_round(
    problem: Problem, settings: Settings, horizon: float, probes: Probes
) -> tuple[Round, advice.Shortfall | None]:
    """Return the round that meets the tolerance, or the best one and what stood in its way."""
    assert settings.tolerance is not None and settings.budget is not None
    candidate = meshes.resolving_features(
        first_candidate(problem, settings, horizon), settings.tolerance
    )
    whole = candidate.open_ends.extended(candidate.on_nodes(candidate.base))
    norm = cutoff.norm_for(problem, whole, candidate.plan, probes)
    measurer = Measurer(replace(norm, tolerance=settings.tolerance), settings.budget)
    candidate = proposals.best_stencil(_measured(candidate, measurer), measurer)
    return _refined(proposals.best_extrapolation(candidate, measurer), measurer)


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
        candidate = meshes.best_mesh(candidate, axis, measurer)
    # The pace and the models no longer hold if the nodes have changed much.
    if candidate.plan is not plan or any(candidate.base[k] > 2 * first.base[k] for k in axes):
        return _remeasured(candidate, measurer)
    return candidate


def _remeasured(candidate: Candidate, measurer: Measurer) -> Candidate:
    candidate = _with_steps(candidate.replanned(candidate.base), measurer)
    for axis in candidate.problem.axes:
        candidate = measurer.modelled(candidate, axis)
    return candidate


def _refined(candidate: Candidate, measurer: Measurer) -> tuple[Round, advice.Shortfall | None]:
    """Solve and correct the models until the tolerance is met, or say what stands in its way.

    A tolerance that is out of reach gets all of the budget, so that it fares no worse than a
    looser one would.
    """
    tolerance, trusted, stalls = measurer.norm.tolerance, tuning.PILOT_SHARE, 0
    level = _next_level(candidate, measurer, trusted, candidate.base)
    best = latest = _solved(candidate, level, measurer)
    for number in range(tuning.MOST_ROUNDS):
        if latest.error <= tolerance:
            return latest, None
        if stalls > (best.error > tuning.NEAR_ROUND_OFF):
            break
        if measurer.left < tuning.LEAST_SHARE:
            return best, "budget"
        candidate, trusted = _corrected(candidate, latest), tuning.TRUST_GROWTH * trusted
        best = best._replace(candidate=candidate) if best is latest else best
        if predicted(candidate.models, candidate.given) > max(tolerance, latest.error / 1.3):
            return best, "given"
        # An error of low order that has only now shown may call for a grading after all.
        for axis in candidate.free if number < 2 else ():
            if graded := meshes.graded_instead(candidate, axis, measurer):
                candidate = _remeasured(graded, measurer)
        same_mesh = candidate.gradings == latest.candidate.gradings
        level = _next_level(candidate, measurer, trusted, level if same_mesh else candidate.base)
        gain = predicted(candidate.models, level) / latest.error * tuning.SAFETY
        if same_mesh and gain > tuning.STALLED and gain * latest.error > tolerance:
            return best, _limit(candidate, level, measurer)
        latest = _solved(candidate, level, measurer)
        stalls += same_mesh and tuning.STALLED * best.error < latest.error < tuning.ASYMPTOTIC
        # The finer solve is the better one, even if the other's estimate happens to be less.
        best = latest if latest.error < tuning.WORSE * best.error else best
    return (latest, None) if latest.error <= tolerance else (best, "stalled")


def _next_level(candidate: Candidate, measurer: Measurer, trusted: float, last: Level) -> Level:
    """The best level that the budget leaves, or a cheaper one to check the models first.

    The models are ``trusted`` with a share of the budget. The cheaper level must be well beyond
    the ``last``, or it would teach nothing. Near round-off, where a finer solve may be a worse one,
    a round gains one digit at most.
    """
    near = min(tuning.NEAR_ROUND_OFF, predicted(candidate.models, last)) / 10
    aim = tuning.AIM * max(measurer.norm.tolerance, near)
    level = affordable_level(candidate, measurer, aim, max(measurer.left, tuning.LEAST_SHARE))
    while trusted < 1 and not measurer.affords(candidate, level, trusted):
        trial = affordable_level(candidate, measurer, aim, trusted / 4)
        if predicted(candidate.models, trial) < predicted(candidate.models, last) / 4:
            return trial
        trusted *= 2
    return level


def _limit(candidate: Candidate, level: Level, measurer: Measurer) -> advice.Shortfall:
    """Say why the search can propose no solve that is much better than the last."""
    wanted = cheapest_level(candidate, tuning.AIM * measurer.norm.tolerance)
    if predicted(candidate.models, candidate.given) > predicted(candidate.models, wanted) / 2:
        return "given"
    finer = {axis: at if axis in candidate.given else 2 * at for axis, at in level.items()}
    return "size" if measurer.left >= 0.5 and math.isinf(candidate.work(finer)) else "budget"


def _solved(candidate: Candidate, level: Level, measurer: Measurer) -> Round:
    """Solve at a level, with a plan of its own, and estimate the error by the models' orders."""
    attempt, wide = candidate.replanned(level).attempt(level), candidate.settings.wide
    level = candidate.reached(level)
    shares = {axis: tuning.NEAR if wide and axis != TIME else 0.5 for axis in level}
    comparison = Comparison(attempt, attempt.solve(), measurer.norm, shares)
    measurer.spent += 1.3 * work(attempt)
    change, error = comparison.difference.worst, predicted(models := candidate.models, level)
    if error > 0 and change > tuning.ROUND_OFF:
        expected = predicted(models, {k: level[k] * shares[k] for k in level}) - error
        ratio = sum(models[k].least_change(level[k], shares[k]) for k in level) / error
        # A change that the models did not expect may be of a lower order than theirs.
        if change >= 1.5 * expected:
            ratio = min(ratio, comparison.divisor)
        # Errors of opposite signs may cancel in the change, and not in the solution.
        cancelling = max(2 * change / error, 1.0)
        comparison.divisor = min(ratio / tuning.SAFETY, cancelling, comparison.greatest_divisor)
    return Round(candidate, level, comparison, float(change / comparison.divisor))


def _corrected(candidate: Candidate, latest: Round) -> Candidate:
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


def _verdict(best: Round, shortfall: advice.Shortfall | None) -> Estimate:
    """The errors of the result, with a warning if it misses the tolerance."""
    candidate, level, comparison, error = best
    tolerance, solution, notes = comparison.norm.tolerance, comparison.solution, [*candidate.notes]
    limit = max(tolerance - error, tolerance / 2)
    if shortfall:
        relative, limit = comparison.difference.relative(), min(error, tuning.WARNING_LEVEL)
        worst = subject(max(relative, key=relative.__getitem__), solution)
        blamed = candidate.given if shortfall == "given" else level
        axis = max(blamed, key=lambda axis: candidate.models[axis](level[axis]))
        shortfall = "given" if axis in candidate.given else shortfall
        notes += solution.symptoms * (error > tuning.HARMLESS_ERROR)
        notes.append(advice.on_tolerance(tolerance, worst, error, axis, shortfall))
    found = comparison.with_walls(comparison.errors, limit).with_series(comparison.series_errors)
    return replace(found, notes=notes + found.notes, met=not shortfall)
