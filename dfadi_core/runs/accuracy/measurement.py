"""Measuring a candidate by coarse solves.

The errors that are due to the axes, time included, hardly depend on each other. So each is
measured by doubling its axis alone, with the others coarse, which is cheap.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dfadi_core.equation.planning.steps import landings
from dfadi_core.errors import ConvergenceError
from dfadi_core.runs.accuracy import series, tuning
from dfadi_core.runs.accuracy.candidate import Candidate
from dfadi_core.runs.accuracy.differences import Norm
from dfadi_core.runs.accuracy.error_model import ErrorModel, Level
from dfadi_core.runs.accuracy.grading import Grading, fitted_to
from dfadi_core.runs.accuracy.pace import Pace, find_pace
from dfadi_core.runs.accuracy.work import work
from dfadi_core.runs.attempt import TIME
from dfadi_core.runs.solution import Solution


@dataclass
class Measurer:
    """It runs the solves of a search, and keeps the account of their work."""

    norm: Norm
    budget: float
    spent: float = 0.0

    @property
    def left(self) -> float:
        """The share of the budget that is not spent."""
        return 1 - self.spent / self.budget

    def allowance(self, axis: str) -> float:
        """The error that an axis may have, before the orders are known."""
        return tuning.AIM * self.norm.tolerance / (1.5 if axis == TIME else 5)

    def affords(self, candidate: Candidate, level: Level, share: float) -> bool:
        """Whether a share of the budget pays for a solve. Axes left out are at their base."""
        return candidate.work({**candidate.base, **level}) <= share * self.budget

    def _solve(self, candidate: Candidate, level: Level) -> Solution:
        if (key := candidate.key(level)) not in (solutions := candidate.pilots.solutions):
            solutions[key] = candidate.attempt(level).solve()
            self.spent += work(candidate.attempt(level))
        return solutions[key]

    def change(self, candidate: Candidate, axis: str, *levels: float) -> float:
        """The relative change between two levels of an axis, by default its base and one below."""
        at, ratio = candidate.base[axis], candidate.refinement(axis).ratio
        levels = levels or (at, at / ratio if axis == TIME else at // ratio if at >= 6 else 3 * at)
        key = tuple(candidate.key(candidate.base | {axis: level}) for level in levels)
        if key not in (changes := candidate.pilots.changes):
            changes[key] = self.between(*((candidate, {axis: level}) for level in levels))
        return changes[key]

    def between(self, *pair: tuple[Candidate, Level]) -> float:
        """The relative difference of a finer and a coarser solve. Other axes are at their base."""
        try:
            fine, coarse = (self._solve(each, {**each.base, **level}) for each, level in pair)
        except ConvergenceError:
            return 1.0
        return min(self.norm(fine, coarse).worst, 1.0)

    def modelled(
        self, candidate: Candidate, axis: str, most: float = math.inf, rebase: bool = False
    ) -> Candidate:
        """Refine an axis, up to the level ``most``, until its error can be extrapolated.

        ``rebase`` moves its base up to the first level in the asymptotic range.
        """
        given, changes = candidate.given.get(axis), [self.change(candidate, axis)]
        at = first = candidate.base[axis]
        while at != given and at < most:
            if not given and self._suffice(candidate, axis, at, first, changes):
                break
            higher: float = round(candidate.refinement(axis).ratio * at)
            higher = given if given and higher + 1 >= given else higher
            share = tuning.PILOT_SHARE / (1 if self.left > 0.8 else 10)
            if not self.affords(candidate, {axis: higher}, share):
                break
            changes.append(self.change(candidate, axis, higher, at))
            if changes[-2] >= tuning.ASYMPTOTIC:
                first = higher if changes[-1] >= tuning.ASYMPTOTIC else at
            at = higher
        candidate = candidate.with_model(axis, _fit(candidate, axis, at, changes))
        return candidate.with_base({axis: first}) if rebase else candidate

    def _suffice(
        self, candidate: Candidate, axis: str, at: float, first: float, changes: list[float]
    ) -> bool:
        """Whether these changes predict the level that is needed, or more would tell no more."""
        if changes[-1] >= tuning.ASYMPTOTIC:
            return False
        single = axis == TIME and candidate.settings.runs == 1
        if single and candidate.attempt(candidate.base).order >= 2:  # It need not be measured.
            return True
        model = _fit(candidate, axis, at, changes)
        reach = model.level_for(self.allowance(axis)) / model.at
        if len(changes) == 1:  # The check of the result will test an order that is assumed.
            return model.order > 2 and reach < 4
        # An order that has shown twice can be followed further.
        earlier = _fit(candidate, axis, at, changes[:-1]).order if len(changes) > 2 else 0.0
        steady = abs(earlier - model.order) < 0.4 or model.order < tuning.ABOVE_SECOND
        return reach < (16 if steady else 3) or at >= (4 if candidate.dimension > 1 else 32) * first

    def paced(self, candidate: Candidate, may_refine: bool = False) -> Candidate:
        """Let a pilot run at the base choose the pace, unless the steps are given.

        With ``may_refine``, a base whose mesh misses the solution is doubled.
        """
        if TIME in candidate.given or TIME not in candidate.base:
            return candidate
        stops, notes = landings(candidate.problem, candidate.settings, candidate.horizon)
        doublings = 4 - candidate.dimension if may_refine and candidate.free else 0
        while True:
            pilot = candidate.with_steps(stops).with_settings(extrapolation=None)
            attempt = pilot.attempt(pilot.base | {TIME: 1.0})
            if pace := find_pace(attempt, self.norm.region, may_give_up=doublings > 0):
                pace = self._for_series(pilot, pace) if candidate.has_series else pace
                return replace(candidate.with_steps(pace), notes=notes)
            candidate = candidate.with_base({k: 2 * candidate.base[k] for k in candidate.free})
            doublings -= 1

    def _for_series(self, pilot: Candidate, pace: Pace) -> Pace:
        """Quicken a pace where the series bend, which a solve with more steps shows."""
        margin = tuning.MARGIN[pilot.dimension]
        trial = pilot.with_steps(pace.crowded(margin, at_start=True))
        try:
            solution = self._solve(trial, pilot.base | {TIME: 1.0})
        except ConvergenceError:
            return pace
        if not solution.diverged:
            pace = pace.quickened(solution.series["step_time"], series.step_rates(solution))
        return pace.crowded(margin, at_start=False) if pace.jumps else pace

    def grading(self, candidate: Candidate, axis: str, gaps: float) -> Grading:
        """Fit a grading of one axis to the whole course of a solve with so many gaps on it."""
        attempt, weights = candidate.attempt(candidate.base | {axis: gaps}), np.ones(1)
        if timeline := attempt.timeline:
            edges, outputs, horizon = timeline.edges(), timeline.outputs, candidate.horizon
            seen = np.union1d(edges[:: -(-edges.size // tuning.SNAPSHOTS)], outputs)
            single = candidate.with_settings(extrapolation=None).settings
            attempt = replace(attempt, settings=single, timeline=timeline.with_outputs(seen))
            # What happens long before the next output matters less.
            if candidate.problem.backward:
                following = outputs[np.searchsorted(outputs[1:-1], seen, "right")]
                weights = (horizon - seen) / (horizon - following)
            else:
                weights = seen / outputs[1 + np.searchsorted(outputs[1:-1], seen)]
        index, ends = candidate.problem.names.index(axis), candidate.problem.axes[axis].ends
        start = Grading(*ends, candidate.layers.get(axis, ()))
        with np.errstate(all="ignore"):
            weights = np.maximum(weights, series.flux_weights(solution := attempt.solve()))
            return fitted_to(solution, index, start, self.norm.region, weights)


def _fit(candidate: Candidate, axis: str, at: float, changes: list[float]) -> ErrorModel:
    refinement = candidate.refinement(axis)
    at = candidate.reached({TIME: at})[TIME] if axis == TIME else at
    model = ErrorModel.from_changes(at, changes, refinement)
    genuine = axis == TIME or candidate.dimension == 1 or candidate.singular_sides(axis)
    if genuine or model.order >= 2 or changes[-1] > tuning.ASYMPTOTIC:
        return model
    # A mesh that is fine one way only has errors of its own, which a balanced one has not.
    gain = refinement.ratio**2
    least = min(change / gain**k for k, change in enumerate(changes[::-1]))
    return ErrorModel(at, least / (gain - 1), 2.0)
