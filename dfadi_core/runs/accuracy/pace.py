"""The pace of a run: where its steps must be short, and where they may be long.

A pilot run on a coarse mesh finds it by adaptive steps. The steps of a real run are the pace times
a factor, which its tolerance decides.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.mesh.timeline import Span, Timeline
from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.accuracy.differences import Region
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.loop.adaptive_steps import AdaptiveSteps, StepDoubling, Stretch
from dfadi_core.runs.loop.constraints import constraints_for
from dfadi_core.runs.loop.integrate import integrate
from dfadi_core.runs.transient import first_state
from dfadi_core.schemes.splitting import longest_split_step
from dfadi_core.survey.times import typical_time

_ALIKE = 2.5  # Steps within this factor of each other are made equal, so that they share factors.
_FEWEST = 6  # With fewer pairs of steps than this, halving them tells little.


@dataclass(frozen=True)
class Pace:
    stretches: list[Stretch]  # in calendar order
    outputs: Array
    jumps: set[float]

    def simplified(self) -> "Pace":
        """With fewer stretches where that costs few steps, for when each is rounded up by many."""
        groups, fixed = [self.stretches[:1]], {*self.outputs.tolist(), *self.jumps}
        for stretch in self.stretches[1:]:
            group = [*groups[-1], stretch]
            free = stretch.start not in fixed and stretch.unsplit == group[0].unsplit
            if free and _joined(group).need < 1.2 * sum(each.need for each in group):
                groups[-1] = group
            else:
                groups.append([stretch])
        return Pace(list(map(_joined, groups)), self.outputs, self.jumps)

    def quickened(self, edges: Array, rates: Array) -> "Pace":
        """The pace with at least so many steps to a unit of time, between each pair of edges."""
        ends = np.array([0.0, *(stretch.end for stretch in self.stretches)])
        cuts, fixed = np.union1d(ends, edges), {*self.outputs.tolist(), *self.jumps}
        pieces = []
        for start, end in itertools.pairwise(cuts.tolist()):
            own = self.stretches[ends.searchsorted(end) - 1]
            rate = own.need * self._boost / (own.end - own.start)
            rate = max(rate, rates[edges.searchsorted(end) - 1] / 2)
            pieces.append((Stretch(start, end, rate * (end - start), own.unsplit), end in fixed))
        return Pace(_merged(pieces), self.outputs, self.jumps)

    def crowded(self, margin: float, at_start: bool) -> "Pace":
        """The pace with ever shorter steps towards each jump, and perhaps towards the start.

        A series can then be interpolated up to the margins in which it is not judged.
        """
        breaks = np.array([0.0, *sorted(self.jumps), self.outputs[-1]])
        near = margin * 2.0 ** np.arange(math.ceil(-math.log2(2 * margin)))
        shares = np.concatenate([[0], near, 1 - near[::-1]])
        edges = np.append(breaks[:-1, None] + np.diff(breaks)[:, None] * shares, breaks[-1])
        middles = (shares + np.append(shares[1:], 1)) / 2
        distances = np.tile(np.minimum(middles, 1 - middles), (breaks.size - 1, 1))
        if not at_start:
            distances[0, middles < 0.5] = math.inf
        distances[-1, middles > 0.5] = math.inf
        rates = tuning.STEPS_PER_FOLD / distances / np.diff(breaks)[:, None]
        return self.quickened(edges, rates.ravel())

    @property
    def _boost(self) -> float:
        """The factor on the needs that gives a pace its fewest steps."""
        return max(_FEWEST / sum(stretch.need for stretch in self.stretches), 1.0)

    def timeline(self, factor: float, multiple: int = 2) -> Timeline:
        """With ``factor`` pairs of steps for each of the pilot's; a ``multiple`` in each span."""
        factor *= self._boost
        spans = []
        for start, end, need, unsplit in self.stretches:
            steps = multiple * math.ceil(2 * need * factor / multiple)
            spans.append(Span(start, end, steps, end_fixed=end in self.jumps, unsplit=unsplit))
        return Timeline(spans, self.outputs, graded=True)

    def factor_of(self, timeline: Timeline) -> float:
        """The factor that would give the error of one of its timelines, if nothing were rounded."""
        pairs = zip(self.stretches, timeline.spans, strict=True)
        error = sum(stretch.need**3 / (span.steps / 2) ** 2 for stretch, span in pairs)
        return math.sqrt(sum(stretch.need for stretch in self.stretches) / error) / self._boost


def find_pace(attempt: Attempt, region: Region, may_give_up: bool) -> Pace | None:
    """Run a pilot, which lands on the steps of ``attempt.timeline``.

    With ``may_give_up`` it returns None if the pilot's mesh misses the solution.
    """
    stops, system, unsplit_from = attempt.timeline, attempt.system(), None
    assert stops is not None
    if attempt.settings.usual:
        time = typical_time(attempt.problem.coefficients, attempt.problem.extents)
        unsplit_from = longest_split_step(system.equation, time)
    state = first_state(system, attempt.settings, stops)
    stepper = StepDoubling(state, region)
    controller = AdaptiveSteps(stops, stepper, state, unsplit_from, may_give_up)
    state = integrate(state, stepper, controller, constraints_for(state, stops))
    if controller.too_coarse:
        return None
    taken, time = controller.taken, state.time
    for stop in reversed(controller.ahead):  # A pilot that blew up has not reached these.
        taken.append((Stretch(min(time, stop.end), max(time, stop.end), 4.0, False), True))
        time = stop.end
    return Pace(sorted(_merged(taken)), stops.outputs, stops.jumps)


def _merged(taken: list[tuple[Stretch, bool]]) -> list[Stretch]:
    """Runs of similar steps as single stretches. A step marked true must keep its end."""
    groups: list[list[Stretch]] = []
    shortest = longest = 0.0
    closed = True
    for step, kept in taken:
        ideal = (step.end - step.start) / step.need
        shortest, longest = min(shortest, ideal), max(longest, ideal)
        # New factors for an unsplit step are costly, so those change less often.
        if (
            closed
            or longest > _ALIKE * (1 + step.unsplit) * shortest
            or step.unsplit != groups[-1][0].unsplit
        ):
            groups.append([])
            shortest = longest = ideal
        groups[-1].append(step)
        closed = kept
    return list(map(_joined, groups))


def _joined(group: list[Stretch]) -> Stretch:
    """Equal steps whose errors, each the cube of its length, add up to the same."""
    start, end = min(step.start for step in group), max(step.end for step in group)
    error = sum(step.need**3 / (step.end - step.start) ** 2 for step in group)
    need = math.sqrt(error * (end - start) ** 2 / sum(step.need for step in group))
    return Stretch(start, end, need, group[0].unsplit)
