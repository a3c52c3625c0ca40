"""The variants of a candidate that a search proposes: graded meshes and higher orders.

Each function has its variant measured, and returns whichever candidate is the better.
"""

import math
from dataclasses import replace

from dfadi_core.equation.discontinuities import KINKED, may_step
from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.accuracy.allocation import cheapest_level
from dfadi_core.runs.accuracy.candidate import Candidate
from dfadi_core.runs.accuracy.error_model import ErrorModel
from dfadi_core.runs.accuracy.measurement import Measurer
from dfadi_core.runs.accuracy.pace import Pace
from dfadi_core.runs.attempt import TIME
from dfadi_core.spec.jumps import GivenDensity, size_variables
from dfadi_core.spec.settings import WIDE


def best_mesh(candidate: Candidate, axis: str, measurer: Measurer) -> Candidate:
    """Model an axis on an even mesh or on a graded one, whichever takes fewer nodes."""
    if not _may_grade(candidate, axis):
        return measurer.modelled(candidate, axis, rebase=True)
    allowance = measurer.allowance(axis)
    plenty = tuning.GAPS_WORTH_GRADING[candidate.dimension] * (4 if candidate.problem.jumps else 1)
    even = measurer.modelled(candidate, axis, 1.6 * plenty, rebase=True)
    model = even.models[axis]
    # Grading costs the fourth order, so a solution that has it must need it more.
    if (needed := model.level_for(allowance)) <= plenty * (4 if model.order > 3 else 1):
        return even
    # An error that is still large says little about the nodes that it will take.
    unknown = model.error > tuning.ASYMPTOTIC / 3
    graded = _graded(candidate, axis, model.at, measurer)
    graded = measurer.modelled(graded, axis, math.inf if unknown else needed / 2, rebase=True)
    most = max(needed, 2 * model.at) if unknown else 0.7 * needed
    if graded.models[axis].level_for(allowance) < most:
        return graded
    return measurer.modelled(candidate, axis, rebase=True)


def _may_grade(candidate: Candidate, name: str) -> bool:
    axis, law = candidate.problem.axes[name], candidate.problem.jumps
    if axis.nodes or axis.cluster or axis.periodic or candidate.settings.stencil == "df-nodal":
        return False
    if isinstance(law, GivenDensity):  # A joint density of the sizes needs even meshes.
        return size_variables(law, list(law.axes or candidate.problem.axes)) == ["z"]
    return True


def _graded(candidate: Candidate, axis: str, gaps: float, measurer: Measurer) -> Candidate:
    """Fit a grading to a solve, and again to one on that grading for as long as it zooms in."""
    lower, upper = candidate.problem.axes[axis].ends
    coarse = (upper - lower) / 100
    for _ in range(tuning.MOST_ZOOMS):
        grading = measurer.grading(candidate, axis, gaps)
        # Half as many nodes must still have gaps that vary gently.
        gaps = max(tuning.FIRST_GAPS[candidate.dimension], 8 * math.ceil(0.7 * grading.span))
        candidate = replace(candidate, gradings=candidate.gradings | {axis: grading})
        candidate = candidate.with_base({axis: gaps})
        if (finest := min((width for _, width in grading.features), default=math.inf)) > coarse:
            break
        candidate, coarse = measurer.paced(candidate.replanned(candidate.base)), finest / 3
    return candidate


def _work(candidate: Candidate, measurer: Measurer) -> float:
    """The work of meeting the tolerance, by the candidate's models."""
    return candidate.work(cheapest_level(candidate, tuning.AIM * measurer.norm.tolerance))


def _is_costly(candidate: Candidate, measurer: Measurer) -> bool:
    slight = max(tuning.WORTH_MEASURING * measurer.spent, tuning.SLIGHT_WORK)
    return _work(candidate, measurer) > slight


def _is_usual(candidate: Candidate) -> bool:
    """Whether the method is known to be of second order, and the solution may be smooth."""
    settings, fixed = candidate.settings, TIME in candidate.given or candidate.problem.obstacle
    return bool(settings.usual and settings.limiter and not fixed)


def _may_widen(candidate: Candidate) -> bool:
    problem, settings, steps = candidate.problem, candidate.settings, candidate.steps
    if not (settings.widening and _is_usual(candidate)) or settings.wide or len(problem.axes) == 1:
        return False
    # Sparse factors of nine bands, for each length of step, would cost too much.
    unsplit = isinstance(steps, Pace) and any(stretch.unsplit for stretch in steps.stretches)
    # A faint kink leaves an error of low order, which the companion's own would hide.
    kinked = any(
        may_step(f, problem.variables, KINKED) for f in (*problem.coefficients, *problem.data)
    )
    return not (unsplit or kinked or problem.jumps or problem.events or candidate.plan.fitted)


def best_stencil(candidate: Candidate, measurer: Measurer, unmeasured: bool = False) -> Candidate:
    """Take the wide stencil if it saves work, and its high order shows.

    If the usual stencil is ``unmeasured``, the wide one must beat the best that it could do.
    """
    if not _may_widen(candidate):
        return candidate
    usual, free = candidate, candidate.free
    for axis in free if unmeasured else ():
        change = measurer.change(usual, axis)
        usual = usual.with_model(axis, ErrorModel(usual.base[axis], change / 15, 4.0))
    if not _is_costly(usual, measurer):
        return candidate
    wide, before = usual.with_settings(**WIDE), _work(usual, measurer)
    if len(free) == 2:  # On so few nodes a finer mesh costs little more, and shows more.
        wide = wide.with_base({k: max(wide.base[k], 1.5 * tuning.FIRST_GAPS[2]) for k in free})
    smooth = all(usual.models[k].order > tuning.ABOVE_SECOND for k in free) and not usual.gradings
    for axis in free:
        if measurer.affords(wide, {axis: 2 * wide.base[axis]}, tuning.PILOT_SHARE):
            wide = measurer.modelled(wide, axis)
        elif smooth and before > measurer.budget:
            # Nothing else fits the budget, and measuring would not: assume its usual gain.
            wide = wide.with_model(axis, ErrorModel(usual.models[axis].level_for(2e-3), 2e-4, 6.0))
    orders = [wide.models[axis].order for axis in free] or [0.0]
    shown = min(orders) > tuning.ABOVE_FOURTH if unmeasured else max(orders) > tuning.FOURTH
    return wide if shown and _work(wide, measurer) < tuning.SAVING * before else candidate


def best_extrapolation(candidate: Candidate, measurer: Measurer) -> Candidate:
    """Extrapolate in time if that saves work."""
    problem, settings = candidate.problem, candidate.settings
    free = candidate.steps and _is_usual(candidate) and not settings.extrapolation
    if not (free and _is_costly(candidate, measurer)):
        return candidate
    factor = candidate.models[TIME].level_for(measurer.allowance(TIME)) / candidate.base[TIME]
    # With one axis steps are cheap, and the series over them are the better for being many.
    few = (
        candidate.dimension == 1
        and factor * candidate.attempt(candidate.base).resolution[-1] <= 3000
    )
    if few or factor <= tuning.STEPS_WORTH_EXTRAPOLATING:
        return candidate
    # Four runs need a smooth solution, and thin out a series.
    recorded = problem.absorbs or problem.exchanges or settings.expectations
    series = settings.history or (recorded and not problem.backward)
    runs = (
        4 if settings.wide and not series and factor > 4 * tuning.STEPS_WORTH_EXTRAPOLATING else 2
    )
    before = _work(candidate, measurer)
    variant = measurer.modelled(candidate.with_settings(extrapolation=runs), TIME)
    return variant if _work(variant, measurer) < tuning.SAVING * before else candidate
