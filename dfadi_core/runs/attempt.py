"""One solve at one resolution, and its variants at others."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from dfadi_core import schemes
from dfadi_core.algebra.tally import Tally
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.planning.plan import Plan
from dfadi_core.errors import InputError
from dfadi_core.mesh import remesh
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.runs.extrapolation import extrapolated
from dfadi_core.runs.loop.observers import SplittingMonitor
from dfadi_core.runs.solution import Solution
from dfadi_core.runs.transient import transient
from dfadi_core.schemes import splitting
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import RUNS, Settings
from dfadi_core.survey.times import typical_time
from dfadi_core.system.system import System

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
    splitting_tolerance: float = splitting.SPLITTING_TOLERANCE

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

    def system(self) -> System:
        return System(Equation(self.problem, self.settings.stencil, self.plan))

    @property
    def order(self) -> int:
        """The order in time of one run. It is zero if it is unknown, or if the step has none."""
        settings = self.settings
        lowered = settings.stage == "pade02" or settings.jump_factor == "backward-euler"
        if settings.usual and not lowered:
            return 2
        return schemes.build(self.system(), settings, Tally()).order

    def solve(self) -> Solution:
        system = self.system()
        if self.timeline is None:
            from dfadi_core.runs.steady import steady_state  # SciPy's solvers are slow to import.

            return steady_state(system, self.settings)
        result = self._integrate(system) if self.settings.runs == 1 else self._extrapolate(system)
        system.work.clear()  # The result keeps the equation while companions are solved.
        return result

    def _extrapolate(self, system: System) -> Solution:
        """The limiter's changes have no expansion in the step, so they would spoil a high order."""
        assert self.timeline is not None
        settings, counts = self.settings, RUNS[self.settings.runs]
        if (order := self.order) < 1:
            cause = (
                "needs a scheme that converges as the step alone shrinks: leave out "
                "`mixed: picard`, or state the order of your own, as in `step.order = 2`"
            )
            raise InputError("solver.extrapolation", cause)
        changes = {"limiter": settings.limiter and settings.runs < 3}
        first = replace(self, settings=settings.model_copy(update=changes))
        runs = [first._integrate(system)]
        self.unsplit_from = limit = first.unsplit_from or math.inf
        for share in (count / counts[0] for count in counts[1:]):
            # Each takes the same kinds of step in the same places.
            fewer = replace(first, timeline=self.timeline.scaled(share))
            fewer.splitting_tolerance = math.inf
            runs.append(replace(fewer, unsplit_from=limit / share)._integrate(system))
        return extrapolated(runs, counts, order, limit=bool(settings.limiter))

    def _integrate(self, system: System) -> Solution:
        """Take the steps. If splitting spoils one, start again with those of its length unsplit."""
        settings, timeline, tolerance = self.settings, self.timeline, self.splitting_tolerance
        assert timeline is not None
        if self.unsplit_from is None:
            self.unsplit_from = math.inf
            if settings.usual:
                time = typical_time(self.problem.coefficients, self.problem.extents)
                self.unsplit_from = splitting.longest_split_step(system.equation, time)
        if not (settings.usual and system.splits and tolerance < math.inf):
            return transient(system, settings, timeline, self.unsplit_from)
        assert settings.theta is not None
        test = splitting.SplittingTest(system, settings.theta, timeline.count, tolerance)
        while True:
            monitor = SplittingMonitor(test, timeline.count)
            result = transient(system, settings, timeline, self.unsplit_from, monitor)
            if monitor.too_long == math.inf:
                return result
            self.unsplit_from = 0.7 * monitor.too_long
            del result  # This frees its snapshots for the next run.

    def coarsened(self, shares: Mapping[str, float], odd: bool = False) -> "Attempt":
        """The attempt with these shares of the resolution along the named axes, such as ``TIME``.

        ``odd`` takes one node more, which avoids the points that would be hit otherwise.
        """
        sizes = {name: axis.size for name, axis in self.problem.axes.items() if name in shares}
        gaps = {k: (n - 1) * (shares[k] if n >= _FEWEST else 3) for k, n in sizes.items()}
        problem = remesh.with_nodes(self.problem, {k: int(n) + 1 + odd for k, n in gaps.items()})
        tolerance = self.splitting_tolerance / math.prod(set(shares.values())) ** 3
        result = replace(self, problem=problem, splitting_tolerance=tolerance)
        if (share := shares.get(TIME)) and self.timeline:
            unit = self.settings.unit
            result.timeline = self.timeline.coarsened(self.problem.backward, share, unit)
            result.unsplit_from = self.unsplit_from and self.unsplit_from / share
            if self.timeline.spans[-self.problem.backward].steps == 1:
                damping = self.settings.damping or 0  # the parts of a first step that must stay
                fewer = max(int(damping * share), 1) if damping > 1 else 3
                result.settings = self.settings.model_copy(update={"damping": fewer})
        return result
