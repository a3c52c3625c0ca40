"""The variants of a candidate that a search proposes: those of higher order.

Each function has its variant measured, and returns whichever candidate is the better.
"""

from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.accuracy.allocation import cheapest_level
from dfadi_core.runs.accuracy.candidate import Candidate
from dfadi_core.runs.accuracy.error_model import ErrorModel
from dfadi_core.runs.accuracy.measurement import Measurer
from dfadi_core.runs.accuracy.pace import Pace
from dfadi_core.runs.attempt import TIME
from dfadi_core.spec.settings import WIDE
from dfadi_core.survey.features import is_smooth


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
    kinked = not all(is_smooth(f, problem.extents) for f in (*problem.coefficients, *problem.data))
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
    gaps = tuning.WIDE_GAPS[wide.dimension]
    wide = wide.with_base({axis: max(wide.base[axis], gaps) for axis in free})
    high = all(usual.models[k].order > tuning.ABOVE_SECOND for k in free) and not usual.gradings
    for axis in free:
        if measurer.affords(wide, {axis: 2 * wide.base[axis]}, tuning.PILOT_SHARE):
            wide = measurer.modelled(wide, axis)
        elif high and not unmeasured and before > measurer.budget:
            # Nothing else fits the budget, and measuring would not: assume its usual gain.
            wide = wide.with_model(axis, ErrorModel(usual.models[axis].level_for(2e-3), 2e-4, 6.0))
    orders = [wide.models[axis].order for axis in free] or [0.0]
    shown = min(orders) > tuning.ABOVE_FOURTH if unmeasured else max(orders) > tuning.FOURTH
    return wide if shown and _work(wide, measurer) < tuning.SAVING * before else candidate


def best_extrapolation(candidate: Candidate, measurer: Measurer) -> Candidate:
    """Extrapolate in time if that saves work."""
    settings = candidate.settings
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
    series = settings.history or candidate.has_series
    worth = tuning.STEPS_WORTH_FOUR_RUNS * (1 if candidate.smooth else 2)
    runs = 4 if settings.wide and not series and factor > worth else 2
    before = _work(candidate, measurer)
    variant = measurer.modelled(candidate.with_settings(extrapolation=runs), TIME)
    return variant if _work(variant, measurer) < tuning.SAVING * before else candidate
