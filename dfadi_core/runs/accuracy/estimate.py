"""The error of a solution, from a comparison with a coarser companion.

At order p, a companion of half the resolution differs by ``2^p - 1`` times the error. A search
has measured the orders. Without one, second order is assumed: the estimate is then 1.2 times the
error at second order, and 6 times at fourth. A method that may be of first order is taken to be so,
and the order of a user's own is observed.
"""

import contextlib
import math
from dataclasses import dataclass, field, replace

import numpy as np

from dfadi_core import advice
from dfadi_core.errors import ConvergenceError, InputError
from dfadi_core.runs.accuracy import cutoff, tuning
from dfadi_core.runs.accuracy.differences import WHOLE, Difference, Norm, subject
from dfadi_core.runs.accuracy.error_model import Level
from dfadi_core.runs.attempt import TIME, Attempt
from dfadi_core.runs.solution import Solution


@dataclass
class Estimate:
    """The errors by the names of the results, the warnings, and whether a tolerance is met."""

    errors: dict[str, float]
    notes: list[str] = field(default_factory=list)
    met: bool = False

    def with_series(self, errors: dict[str, float]) -> "Estimate":
        """Raise the general estimate to the largest relative error of a series."""
        return replace(
            self, errors=self.errors | {WHOLE: max([self.errors[WHOLE], *errors.values()])}
        )


class Comparison:
    """A solution beside a companion that has ``shares`` of its resolution on each axis.

    ``errors`` holds the error of each result, which is at first that of a second-order method.
    """

    def __init__(self, attempt: Attempt, solution: Solution, norm: Norm, shares: Level) -> None:
        self.attempt, self.solution, self.norm, self.shares = attempt, solution, norm, shares
        self._odd = False
        self._companion, self._coarse = self._solve_coarser(shares)
        self.difference = norm(solution, self._coarse)
        self.divisor = (max(shares.values()) ** -2 - 1) / tuning.SAFETY
        self.greatest_divisor = math.inf
        # Beside a region the order is two at most, and the constant changes with the nodes. Only
        # a long, smooth surface evens that out. Where two regions touch, the order is one.
        if regions := solution.grid.regions:
            self.divisor = 1.0 if regions.touch() else self.divisor
            self.greatest_divisor = 1.0 if len(regions.meshes) == 1 else self.divisor

    def _solve_coarser(self, shares: Level) -> tuple[Attempt, Solution]:
        """If a coefficient is undefined at a node, one more node on each axis avoids that point."""
        if not self._odd:
            with contextlib.suppress(InputError, ConvergenceError):
                return (attempt := self.attempt.coarsened(shares)), attempt.solve()
        self._odd = True
        return (attempt := self.attempt.coarsened(shares, odd=True)), attempt.solve()

    @property
    def errors(self) -> dict[str, float]:
        return {name: amount / self.divisor for name, amount in self.difference.amounts.items()}

    @property
    def series_errors(self) -> dict[str, float]:
        """The relative error of each series over its whole time."""
        return {name: share / self.divisor for name, share in self.difference.over_time.items()}

    def due_to(self, axis: str) -> Difference:
        """What one axis contributes to the difference, from restoring it alone to the companion."""
        others = {name: share for name, share in self.shares.items() if name != axis}
        return self.norm(self._solve_coarser(others)[1] if others else self.solution, self._coarse)

    def with_walls(self, errors: dict[str, float], limit: float) -> Estimate:
        """Add the effect of the walls to the errors, and warn of one above ``limit``."""
        solution = self.solution
        usable = self.difference.amounts[WHOLE] < tuning.USABLE_COMPANION
        closed = (self._companion, self._coarse) if usable else (self.attempt, solution)
        effects, notes = cutoff.effects(*closed, solution, self.norm, limit)
        named = {
            name if name == WHOLE else f"{name}_error": errors[name] + effects.get(name, 0.0)
            for name in errors
            if name not in solution.wells
        }
        return Estimate(named, notes)


def estimate(attempt: Attempt, solution: Solution, norm: Norm) -> Estimate:
    """The errors and warnings of a solve with given nodes and steps."""
    try:
        return _judge(*_errors(attempt, solution, norm))
    except (InputError, ConvergenceError) as error:
        return Estimate({WHOLE: math.nan}, [advice.on_failed_estimate(error)])


def _errors(
    attempt: Attempt, solution: Solution, norm: Norm
) -> tuple[Comparison, dict[str, float]]:
    """Start from the cheapest comparison, and sharpen its errors if they would draw a warning."""
    halves = dict.fromkeys(attempt.axes, 0.5)
    many = attempt.timeline and len(halves) > 2 and attempt.timeline.count >= tuning.MANY_STEPS
    settings, order = attempt.settings, attempt.order if attempt.timeline else 2
    unknown = callable(settings.stencil) or (settings.stepper == "own" and not order)
    first_order = unknown or order + settings.runs <= 2 or settings.stencil == "upwind1"
    for shares in [halves | {TIME: 1 / 3}, halves] if many and not first_order else [halves]:
        comparison = Comparison(attempt, solution, norm, shares)
        if first_order:
            comparison.divisor = 1 / tuning.SAFETY
        errors, difference = comparison.errors, comparison.difference
        if max(difference.shares(errors).values()) <= tuning.WARNING_LEVEL and not unknown:
            return comparison, errors
    if errors[WHOLE] > tuning.UNRESOLVED:
        return comparison, difference.amounts
    return comparison, errors | _by_observed_order(comparison, unknown)


def _by_observed_order(half: Comparison, matched: bool) -> dict[str, float]:
    """Sharper errors, at the order that a second and nearer companion shows.

    Its steps are rounded down, which makes the order look lower. With ``matched``, its nodes are
    thinned by the same share as its steps are.
    """
    attempt, shares = half.attempt, dict.fromkeys(half.shares, tuning.NEAR)
    if matched and (steps := attempt.timeline):
        share = attempt.coarsened(shares).resolution[-1] / steps.count
        shares |= dict.fromkeys(attempt.problem.axes, share)
    ratios = np.divide(attempt.resolution, attempt.coarsened(shares).resolution)
    # Where a coefficient steps or a region ends, the error depends on where the nodes fall.
    erratic = half.solution.equation.coefficients.steps or attempt.problem.regions
    if erratic or not 1.2 < min(ratios) <= max(ratios) < 1.55:
        return {}
    near = Comparison(attempt, half.solution, half.norm, shares).difference.amounts
    far, orders, errors = half.difference.amounts, np.linspace(1, 4, 13), {}
    quotients = (2**orders - 1) / (min(ratios) ** orders - 1)
    for name in far.keys() & near.keys():
        if 0 < 2 * near[name] < far[name]:  # Otherwise the three solves show no order at all.
            growth = min(ratios) ** np.interp(far[name] / near[name], quotients, orders) - 1
            errors[name] = tuning.SAFETY * max(near[name] / growth, far[name] / 15)
    return errors


def _amount(difference: Difference, name: str) -> float:
    return (difference.amounts | difference.over_time).get(name, math.inf)


def _judge(comparison: Comparison, errors: dict[str, float]) -> Estimate:
    """Warn of the worst result that is doubtful, and name the axes that it lacks."""
    solution, level = comparison.solution, tuning.WARNING_LEVEL
    shares = comparison.difference.shares(errors)
    own = shares[WHOLE]
    # If the mesh and the walls together pass the level, the larger of the two is named.
    found = comparison.with_walls(errors, min(max(level - own, own), level))
    notes = solution.symptoms * (own > tuning.HARMLESS_ERROR)
    shares[WHOLE] = own if found.notes else found.errors[WHOLE]
    worst = WHOLE if shares[WHOLE] > level else max(shares, key=shares.__getitem__)
    series = comparison.series_errors
    if shares[worst] <= level and series:
        shares, level = series, tuning.SERIES_WARNING_LEVEL
        worst = max(shares, key=shares.__getitem__)
    if shares[worst] > level:
        due = {axis: _amount(comparison.due_to(axis), worst) for axis in comparison.shares}
        lacking = [axis for axis in due if due[axis] >= tuning.NAMED_SHARE * max(due.values())]
        notes.append(advice.on_error(subject(worst, solution), shares[worst], lacking))
    return replace(found.with_series(series), notes=notes + found.notes)
