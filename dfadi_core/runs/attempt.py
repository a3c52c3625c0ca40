"""One solve at one resolution, and its variants at others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from dfadi_core.equation.equation import Equation
from dfadi_core.equation.planning.plan import Plan
from dfadi_core.mesh import remesh
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.runs.backward import Backward
from dfadi_core.runs.extrapolation import extrapolated
from dfadi_core.runs.forward import Forward
from dfadi_core.runs.march import March
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes import splitting
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import RUNS, Settings

TIME = "t"  # Time is an axis of the resolution too, and no axis in space may have this name.
_FEWEST = 7  # nodes that an axis needs to be coarsened; a shorter one is refined instead


@dataclass
class Attempt:
    """``problem`` is extended past its open ends. Without a timeline it is stationary."""

    problem: Problem
    settings: Settings
    plan: Plan
    timeline: Timeline | None
    unsplit_from: float | None = None  # the step length; solving settles it
    harmless: float = splitting.HARMLESS

    @property
    def horizon(self) -> float:
        return float(self.timeline.outputs[-1]) if self.timeline else math.inf

    @property
    def axes(self) -> list[str]:
        """The names of the axes in space, and then ``TIME`` unless it is stationary."""
        return [*self.problem.axes, *[TIME] * bool(self.timeline)]

    @property
    def resolution(self) -> list[int]:
        """The number of gaps on each axis, then that of steps."""
        gaps = [axis.size - 1 for axis in self.problem.axes.values()]
        return [*gaps, self.timeline.count] if self.timeline else gaps

    @property
    def may_unsplit(self) -> bool:
        return self.settings.usual

    def equation(self) -> Equation:
        assert self.settings.stencil is not None
        return Equation(self.problem, self.settings.stencil, self.plan)

    def march(self, equation: Equation) -> March:
        assert self.timeline is not None
        kind = Backward if self.problem.backward else Forward
        return kind(equation, self.settings, self.timeline)

    def solve(self) -> Solution:
        equation = self.equation()
        result = self._solve(equation) if self.settings.runs == 1 else self._extrapolate(equation)
        equation.work.clear()  # the result keeps the equation while companions are solved
        return result

    def _extrapolate(self, equation: Equation) -> Solution:
        """The limiter's changes have no expansion in the step, so they would spoil a high order."""
        assert self.timeline is not None
        settings, counts = self.settings, RUNS[self.settings.runs]
        changes = {"limiter": settings.limiter and settings.runs < 3}
        first = replace(self, settings=settings.model_copy(update=changes))
        runs = [first._solve(equation)]
        self.unsplit_from = limit = first.unsplit_from or math.inf
        for share in (count / counts[0] for count in counts[1:]):
            # Each takes the same kinds of step in the same places.
            fewer = replace(first, timeline=self.timeline.scaled(share), harmless=math.inf)
            runs.append(replace(fewer, unsplit_from=limit / share)._solve(equation))
        return extrapolated(runs, counts, limit=bool(settings.limiter))

    def _solve(self, equation: Equation) -> Solution:
        settings, timeline = self.settings, self.timeline
        if timeline is None:
            from dfadi_core.runs.steady import steady_state

            return steady_state(equation, settings)
        if self.unsplit_from is None:
            self.unsplit_from = math.inf
            if self.may_unsplit:
                self.unsplit_from = splitting.longest_split_step(equation, timeline.longest / 2)
        while True:
            march, monitor = self.march(equation), None
            if self.may_unsplit and len(equation.axes) > 1 and self.harmless < math.inf:
                assert settings.theta is not None
                monitor = splitting.Monitor(equation, settings.theta, timeline.count, self.harmless)
            try:
                march.run(self.unsplit_from, monitor)
            except splitting.TooLong as spoilt:
                self.unsplit_from = 0.7 * spoilt.length
                continue
            result = march.finish()
            result.scalars |= march.tally.summary()
            return result

    def coarsened(self, shares: Mapping[str, float], odd: bool = False) -> "Attempt":
        """The attempt with these shares of the resolution along the named axes, such as ``TIME``.

        ``odd`` takes one node more, which avoids the points that would be hit otherwise.
        """
        result = replace(self, harmless=self.harmless / math.prod(set(shares.values())) ** 3)
        axes = {
            name: remesh.resampled(
                axis, int((axis.size - 1) * (shares[name] if axis.size >= _FEWEST else 3)) + 1 + odd
            )
            for name, axis in self.problem.axes.items()
            if name in shares
        }
        result.problem = remesh.on_axes(self.problem, axes)
        if (share := shares.get(TIME)) and self.timeline:
            unit = self.settings.unit
            result.timeline = self.timeline.coarsened(self.problem.backward, share, unit)
            result.unsplit_from = self.unsplit_from and self.unsplit_from / share
            if self.timeline.spans[-self.problem.backward].steps == 1:
                damping = self.settings.damping or 0  # the parts of a first step that must stay
                fewer = max(int(damping * share), 1) if damping > 1 else 3
                result.settings = self.settings.model_copy(update={"damping": fewer})
        return result
