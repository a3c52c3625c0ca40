"""Measuring how the error falls with each axis's nodes, and with the steps.

The errors of these parts nearly add up, and hardly depend on each other. So each part's error and
order are measured by doubling that part alone, with the others coarse, which is cheap.
"""

import math
from collections.abc import Callable

from dfadi_core.errors import ConvergenceError
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.runs.accuracy import cutoff
from dfadi_core.runs.accuracy.convergence import Law
from dfadi_core.runs.accuracy.differences import Difference, Probes
from dfadi_core.runs.accuracy.resolution import Family, Level, Part
from dfadi_core.runs.accuracy.step_control import TooCoarse
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings

FIRST = {1: 100, 2: 40, 3: 24}  # gaps of an axis in the first pilot, by the number of axes
_WORTH_GRADING = {1: 4000, 2: 200, 3: 100}
AIM = 0.6  # of the tolerance
RESOLVED = 0.03  # the change on doubling below which an order shows
PILOT = 0.02  # of the budget, for one solve that only measures
_ROUGH = 0.15


class Measurement:
    def __init__(
        self, problem: Problem, settings: Settings, horizon: float, probes: Probes
    ) -> None:
        assert settings.tolerance is not None and settings.budget is not None
        self._family = family = Family(problem, settings, horizon)
        self._tolerance, self._budget, self._probes = settings.tolerance, settings.budget, probes
        self._dimension, self._asked = len(problem.axes), [a.ends for a in problem.axes.values()]
        self._base: dict[Part, float] = dict.fromkeys(problem.axes, FIRST[self._dimension])
        for name in problem.axes:
            if gaps := family.given.get(name):
                self._base[name] = gaps // 2 if gaps >= 24 else gaps
        for name in family.free:
            self._base[name] = family.fewest_gaps(name, self._base)
        self._base |= {None: 1.0} if None in family.parts else {}
        sample = family.attempt(
            self._base, Timeline.uniform(horizon, 1) if None in self._base else None
        )
        self._region = cutoff.away_from_walls(sample, self._asked)
        self._zoomed = False
        self._laws: dict[Part, Law] = {}

    def _difference(self, fine: Solution, coarse: Solution) -> Difference:
        return Difference(
            fine, coarse, self._region, {**self._probes, **fine.wells}, self._tolerance
        )

    def _change(self, fine: Level, coarse: Level) -> float:
        """What going from one level to the other changes, over the sizes of the results."""
        try:
            pair = self._family.solve(fine), self._family.solve(coarse)
        except ConvergenceError:
            return 1.0
        return min(max(self._difference(*pair).relative().values()), 1.0)

    def _share(self, part: Part) -> float:
        """The error that a part may have, before the orders are known."""
        return AIM * self._tolerance / (5 if part else 1.5)

    def _affordable(self, level: Level, share: float) -> bool:
        return self._family.work(level, self._base) <= share * self._budget

    def _lower(self, part: Part) -> float:
        at = self._base[part]
        return at / 2 if part is None else at // 2 if at >= 6 else 3 * at

    def _law(self, part: Part, at: float, changes: list[float]) -> Law:
        family = self._family
        highest = 4.0 * (1 + family.settings.wide) if part else min(1.0 + family.settings.runs, 4.5)
        law = Law.from_changes(at, changes, highest)
        if part is None or self._dimension == 1 or law.order >= 2 or changes[-1] > RESOLVED:
            return law
        # A mesh that is fine one way only has errors of its own, which a balanced one has not.
        return Law(at, min(change / 4**k for k, change in enumerate(reversed(changes))) / 3, 2.0)

    def _climb(self, part: Part, most: float = math.inf) -> tuple[Law, float]:
        """Double one part until its error can be extrapolated. Also gives its first sound level."""
        base, given = self._base, self._family.given.get(part)
        at = sound = base[part]
        changes = [self._change(base, base | {part: self._lower(part)})]
        while True:
            law = self._law(part, at, changes)
            if changes[-1] < RESOLVED and not given:
                if part is None and self._family.settings.runs == 1:
                    return law, sound
                # An order that has shown twice can be followed further.
                earlier = self._law(part, at, changes[:-1]).order if len(changes) > 2 else 0.0
                reach = 16 if abs(earlier - law.order) < 0.4 or law.order < 2.3 else 3
                if len(changes) > 1 and law.level_for(self._share(part)) < reach * at:
                    return law, sound
                if at >= (4 if self._dimension > 1 else 32) * sound:
                    return law, sound
            higher = given if given and 2 * at + 1 >= given else 2 * at
            share = PILOT if self._family.spent < 0.2 * self._budget else PILOT / 10
            if at == given or at >= most or not self._affordable(base | {part: higher}, share):
                return law, sound
            changes.append(self._change(base | {part: higher}, base | {part: at}))
            if changes[-2] >= RESOLVED:
                sound = higher if changes[-1] >= RESOLVED else at
            at = higher

    def _resolve_roughly(self) -> None:
        """Double the axes in turn, so that none is measured beside one that misses the solution."""
        base, free = self._base, self._family.free
        for name in free * 2 if self._dimension > 1 else ():
            rough = self._change(base, base | {name: self._lower(name)}) > _ROUGH
            if rough and self._affordable(base | {name: 2 * base[name]}, 0.002):
                base[name] *= 2

    def _settle_axis(self, name: str) -> None:
        """Its law, on a uniform mesh or on a graded one, whichever takes fewer nodes."""
        family, base, share = self._family, self._base, self._share(name)
        axis, jumps = family.problem.axes[name], family.problem.jumps
        gradable = not (axis.nodes or axis.cluster or axis.periodic) and family.may_grade(name)
        plenty = _WORTH_GRADING[self._dimension] * (4 if jumps else 1)
        law, sound = self._climb(name, 1.6 * plenty if gradable else math.inf)
        # Grading costs the fourth order, so a solution that has it must need it more.
        if gradable and (even := law.level_for(share)) > plenty * (4 if law.order > 3 else 1):
            first = base[name]
            self._grade(name, law.at)
            # An error that is still large says little about the nodes that it will take.
            unknown = law.error > RESOLVED / 3
            graded, graded_sound = self._climb(name, math.inf if unknown else even / 2)
            if graded.level_for(share) < (max(even, 2 * law.at) if unknown else 0.7 * even):
                law, sound = graded, graded_sound
            else:
                del family.gradings[name]
                base[name] = first
                law, sound = self._climb(name)
        self._laws[name], base[name] = law, sound

    def _grade(self, name: str, gaps: float) -> None:
        """Fit a grading to a pilot, and again on that grading for as long as it zooms in."""
        family, base = self._family, self._base
        for _ in range(8):
            old = family.gradings.get(name)
            new = family.gradings[name] = family.regrade(name, base | {name: gaps}, self._region)
            # Half as many nodes must still have gaps that vary gently.
            gaps = base[name] = max(FIRST[self._dimension], 8 * math.ceil(0.7 * new.span))
            finest = min((width for _, width in new.features), default=math.inf)
            if (
                finest > min((w for _, w in old.features), default=math.inf) / 3
                if old
                else finest > (new.upper - new.lower) / 100
            ):
                return
            family.find_pace(base, self._region)
            self._zoomed = True

    def _find_pace(self) -> None:
        family, base, free = self._family, self._base, self._family.free
        for doublings in range(4 - self._dimension, -1, -1):
            try:
                family.find_pace(base, self._region, may_refine=bool(doublings and free))
                return
            except TooCoarse:
                base |= {name: 2 * base[name] for name in free}

    def _measure(self, shortcut: Callable[[], bool]) -> None:
        """Find each part's law. The ``shortcut`` says if it has found those of the axes itself."""
        family = self._family
        for again in (False, True):
            before, self._zoomed = dict(self._base), False
            self._find_pace()
            if None in self._base:
                self._base[None] = 1.0
                self._laws[None], self._base[None] = self._climb(None)
            if not again:
                self._resolve_roughly()
                if self._base == before and shortcut():
                    return
            for name in family.problem.axes:
                if again:
                    self._laws[name] = self._climb(name)[0]
                else:
                    self._settle_axis(name)
            grown = any(self._base[name] > 2 * before[name] for name in family.problem.axes)
            if not (grown or self._zoomed):
                return
