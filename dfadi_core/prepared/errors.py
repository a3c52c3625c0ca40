"""The error of one member of a family, on the resolution that they share."""

import math
from collections.abc import Mapping
from dataclasses import replace

from dfadi_core import advice
from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.accuracy.cutoff import norm_for
from dfadi_core.runs.accuracy.differences import Probes, subject
from dfadi_core.runs.accuracy.estimate import Comparison, Estimate
from dfadi_core.runs.attempt import TIME, Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.problem import Problem


class Errors:
    """Each axis is coarsened alone, and its change is read at the order that a search has seen."""

    def __init__(
        self,
        shown: Problem,
        attempt: Attempt,
        solution: Solution,
        probes: Probes,
        orders: Mapping[str, float],
    ) -> None:
        assert attempt.settings.tolerance
        self._tolerance, self._solution = attempt.settings.tolerance, solution
        norm = norm_for(shown, attempt.problem, attempt.plan, probes)
        norm = replace(norm, tolerance=self._tolerance)
        self._comparisons: dict[str, Comparison] = {}
        self._relative: dict[str, float] = {}
        self.by_axis: dict[str, float] = {}
        for axis in attempt.axes:
            share = tuning.NEAR if attempt.settings.wide and axis != TIME else 0.5
            comparison = Comparison(attempt, solution, norm, {axis: share})
            comparison.divisor = (share ** -orders[axis] - 1) / tuning.SAFETY
            self._comparisons[axis] = comparison
            self.by_axis[axis] = min(comparison.difference.worst / comparison.divisor, 1.0)
            for name, change in comparison.difference.relative().items():
                self._relative[name] = self._relative.get(name, 0.0) + change / comparison.divisor

    @property
    def worst(self) -> float:
        """The largest relative error of any result that the tolerance holds for."""
        worst = max(self._relative.values())
        return worst if worst >= 0 else math.inf

    def shortfall(self, why: advice.Shortfall) -> str:
        name = subject(max(self._relative, key=self._relative.__getitem__), self._solution)
        axis = max(self.by_axis, key=self.by_axis.__getitem__)
        return advice.on_tolerance(self._tolerance, name, self.worst, axis, why)

    def beyond_tolerance(self) -> str:
        found = f"the error is {self.worst:.1e}, which is above the tolerance {self._tolerance:g}"
        return f"{found}: prepare the model for ranges that have this point at an end"

    def estimate(self) -> Estimate:
        """Return the errors of the results, with the effect of the walls and its warnings."""
        parts = list(self._comparisons.values())
        errors = {name: sum(p.errors.get(name, 0.0) for p in parts) for name in parts[0].errors}
        met = self.worst <= self._tolerance
        limit = max(self._tolerance - self.worst, self._tolerance / 2)
        found = parts[0].with_walls(errors, limit if met else min(self.worst, tuning.WARNING_LEVEL))
        series = {name: self._relative[name] for name in parts[0].difference.over_time}
        return replace(found.with_series(series), met=met)
