"""Finding the nodes and steps that meet a tolerance.

The errors of the parts (each axis, and the steps) nearly add up, and hardly depend on each other.
So each part's error and order are measured by doubling that part alone, with the others coarse,
which is cheap. The tolerance is then shared out so that the work is least. A companion at half that
resolution checks the prediction, and corrects it for another round if need be.
"""

import math

from dfadi_core import advice
from dfadi_core.errors import ConvergenceError
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.runs.accuracy import cutoff
from dfadi_core.runs.accuracy.convergence import Check, Law
from dfadi_core.runs.accuracy.differences import WHOLE, Difference, Probes, subject
from dfadi_core.runs.accuracy.estimate import Estimate, error_name
from dfadi_core.runs.accuracy.resolution import Family, Level, Part
from dfadi_core.runs.accuracy.step_control import TooCoarse
from dfadi_core.runs.accuracy.work import OVERHEAD, work
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import WIDE, Settings

_FIRST = {1: 100, 2: 40, 3: 24}  # gaps of an axis in the first pilot, by the number of axes
_FEWEST = {1: 200, 2: 40, 3: 24}  # and the fewest in a result, which users plot and interpolate
_WORTH_GRADING = {1: 4000, 2: 200, 3: 100}
_WORTH_EXTRAPOLATING = 8  # times the pilot's steps
_WORTH_TRYING = 2  # times the work so far: less is not worth measuring another method for
_SLIGHT = 1e7  # node-steps, likewise
_AIM = 0.6  # of the tolerance
_RESOLVED = 0.03  # the change on doubling below which an order shows
_SOON = 0.04  # of the budget, for a tolerance that cannot be met
_HOPE = 0.15  # and for a try that shows if it can
_PILOT = 0.02  # and for one solve that only measures
_ROUGH = 0.15
_COSTLY = 0.02  # of the budget: before a solve that takes more, a cheaper one checks the laws
_ROUNDS = 6


class Search:
    def __init__(
        self, problem: Problem, settings: Settings, horizon: float, probes: Probes
    ) -> None:
        assert settings.tolerance is not None and settings.budget is not None
        self._family = family = Family(problem, settings, horizon)
        self._tolerance, self._budget, self._probes = settings.tolerance, settings.budget, probes
        self._dimension, self._asked = len(problem.axes), [a.ends for a in problem.axes.values()]
        self._base: dict[Part, float] = dict.fromkeys(problem.axes, _FIRST[self._dimension])
        for name in problem.axes:
            if gaps := family.given.get(name):
                self._base[name] = gaps // 2 if gaps >= 24 else gaps
        for name in problem.axes.keys() - family.given.keys():
            self._base[name] = family.fewest_gaps(name, self._base)
        self._base |= {None: 1.0} if None in family.parts else {}
        sample = family.attempt(
            self._base, Timeline.uniform(horizon, 1) if None in self._base else None
        )
        self._region = cutoff.away_from_walls(sample, self._asked)
        self._zoomed = False
        self._laws: dict[Part, Law] = {}
        self._least: dict[Part, float] = {}  # since a law does not hold far below its own level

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
        return _AIM * self._tolerance / (5 if part else 1.5)

    def _affordable(self, level: Level, share: float) -> bool:
        return self._family.work(level, self._base) <= share * self._budget

    def _lower(self, part: Part) -> float:
        at = self._base[part]
        return at / 2 if part is None else at // 2 if at >= 6 else 3 * at

    def _law(self, part: Part, at: float, changes: list[float]) -> Law:
        family = self._family
        highest = 4.0 * (1 + family.wide) if part else min(1.0 + family.settings.runs, 4.5)
        law = Law.from_changes(at, changes, highest)
        if part is None or self._dimension == 1 or law.order >= 2 or changes[-1] > _RESOLVED:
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
            if changes[-1] < _RESOLVED and not given:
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
            share = _PILOT if self._family.spent < 0.2 * self._budget else _PILOT / 10
            if at == given or at >= most or not self._affordable(base | {part: higher}, share):
                return law, sound
            changes.append(self._change(base | {part: higher}, base | {part: at}))
            if changes[-2] >= _RESOLVED:
                sound = higher if changes[-1] >= _RESOLVED else at
            at = higher

    def _resolve_roughly(self) -> None:
        """Double the axes in turn, so that none is measured beside one that misses the solution."""
        base, free = (
            self._base,
            [n for n in self._family.problem.axes if n not in self._family.given],
        )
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
            unknown = law.error > _RESOLVED / 3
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
            gaps = base[name] = max(_FIRST[self._dimension], 8 * math.ceil(0.7 * new.span))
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
        family, base = self._family, self._base
        free = [name for name in family.problem.axes if name not in family.given]
        for doublings in range(4 - self._dimension, -1, -1):
            try:
                return family.find_pace(base, self._region, may_refine=bool(doublings and free))
            except TooCoarse:
                base |= {name: 2 * base[name] for name in free}

    def _measure(self) -> None:
        family, base = self._family, self._base
        for again in (False, True):
            before, self._zoomed = dict(base), False
            self._find_pace()
            if None in base:
                base[None] = 1.0
                self._laws[None], base[None] = self._climb(None)
            if not again:
                self._resolve_roughly()
            for name in family.problem.axes:
                if again:
                    self._laws[name] = self._climb(name)[0]
                else:
                    self._settle_axis(name)
            grown = any(base[name] > 2 * before[name] for name in family.problem.axes)
            if not (grown or self._zoomed):
                return

    def _work(self) -> float:
        """That of meeting the tolerance, by the laws as they stand."""
        return self._family.work(self._level(_AIM * self._tolerance), self._base)

    def _is_costly(self) -> bool:
        """Whether it is worth measuring another method."""
        return self._work() > max(_WORTH_TRYING * self._family.spent, _SLIGHT)

    def _try_widening(self) -> None:
        """The wide stencil, if the solution is smooth enough to show its order, and saves work."""
        family, base, before = self._family, self._base, self._work()
        kept = family.settings, dict(self._laws), dict(base)
        free = [name for name in family.problem.axes if name not in family.given]
        family.adopt(**WIDE)
        if len(free) == 2:  # on so few nodes a finer mesh costs little more, and shows more
            base |= {name: max(base[name], 1.5 * _FIRST[2]) for name in free}
        smooth = all(self._laws[name].order > 2.3 for name in free) and not family.gradings
        for name in free:
            if self._affordable(base | {name: 2 * base[name]}, _PILOT):
                self._laws[name] = self._climb(name)[0]
            elif smooth and before > self._budget:  # it is the only hope, and cannot be measured
                self._laws[name] = Law(self._laws[name].level_for(2e-3), 2e-4, 6.0)
        if not (any(self._laws[n].order > 3.6 for n in free) and self._work() < 0.6 * before):
            family.settings, self._laws, self._base = kept

    def _try_extrapolating(self, runs: int) -> None:
        family, before = self._family, self._work()
        kept = family.settings, self._laws[None]
        family.adopt(extrapolation=runs)
        self._laws[None] = self._climb(None)[0]
        if not self._work() < 0.6 * before:
            family.settings, self._laws[None] = kept

    def _raise_orders(self) -> None:
        family = self._family
        if family.may_widen() and self._is_costly():
            self._try_widening()
        if (most := family.most_runs()) > 1 and self._is_costly():
            steps = self._laws[None].level_for(self._share(None)) / self._base[None]
            # With one axis steps are cheap, and the series over them are the better for being many.
            count = steps * family.attempt(self._base).resolution[-1]
            if steps > _WORTH_EXTRAPOLATING and (self._dimension > 1 or count > 3000):
                self._try_extrapolating(most if steps > 4 * _WORTH_EXTRAPOLATING else 2)

    def _level(self, aim: float, hopeful: bool = False) -> Level:
        """The cheapest level at which the errors add up to ``aim``."""
        given, laws = self._family.given, dict(self._laws)
        for part, law in laws.items() if hopeful else ():
            if part and 2.3 < law.order < 4 and part not in self._family.gradings:
                laws[part] = Law(law.at, law.error * (2**law.order - 1) / 15, 4.0)
        fixed = sum(laws[part](level) for part, level in given.items())
        aim, level = max(aim - fixed, min(aim, fixed) / 3, fixed / 10), dict(self._base) | given
        free = [part for part in laws if part not in given]
        for _ in range(3):
            nodes = math.prod(level[name] for name in self._family.problem.axes)
            # A part's share is its effect on the work over its order.
            weights = {
                part: (nodes / (nodes + OVERHEAD / 2) if part else 1) / laws[part].order
                for part in free
            }
            for part in free:
                wanted = laws[part].level_for(aim * weights[part] / sum(weights.values()))
                level[part] = self._rounded(part, wanted)
        return level

    def _rounded(self, part: Part, wanted: float) -> float:
        wanted = max(wanted, self._least.get(part, 0.0))
        if part is None:
            return min(max(wanted, self._base[None]), 1e7)
        unit = 20 if self._dimension == 1 else 4
        wanted = min(max(wanted, self._base[part], _FEWEST[self._dimension]), 2**21)
        return unit * math.ceil(wanted / unit)

    def _affordable_level(self, most: float = 1.0) -> tuple[Level, bool]:
        """The level for the tolerance, and true; or the best within the budget, and false."""
        aim, budget = (
            _AIM * self._tolerance,
            min(max(1 - self._family.spent / self._budget, _SOON), most),
        )
        level, first = self._level(aim), True
        # Orders seen on coarse meshes are often too low. If the highest would do, go further.
        hopeful = self._affordable(self._level(2 * aim, hopeful=True), budget)
        while aim < 1 and not self._affordable(level, budget):
            aim, first = 1.4 * aim, False
            if aim > 3 * self._tolerance:
                budget = min(budget, _HOPE if hopeful else _SOON)  # no point in a long wait
            level = self._level(aim)
        return level, first or (hopeful and most == 1)

    def solve(self) -> tuple[Problem, Attempt, Solution, Estimate]:
        """The problem on the nodes that were chosen, and its solution with the error."""
        family = self._family
        self._measure()
        self._raise_orders()
        best: Check | None = None
        trusted, given_up = _COSTLY, False
        for _ in range(_ROUNDS):
            level, affordable = self._affordable_level()
            if given_up and not affordable:  # with laws that a finer solve has corrected
                break
            staged = not self._affordable(level, trusted)
            if staged:
                trial, trusted = self._affordable_level(trusted / 4)[0], 8 * trusted
                # One that is hardly finer than those before it would teach nothing.
                axes, last = family.problem.axes, best.level if best else self._base
                staged = all(trial[name] >= (1.2 if best else 2) * last[name] for name in axes)
                level = trial if staged else level
            if best and all(at <= best.level[part] for part, at in level.items()):
                break
            check = Check(family.final(level), level, self._laws, self._difference)
            family.spent += 1.3 * work(check.attempt)
            stalled = best is not None and 0.8 * best.error < check.error < _RESOLVED
            best = check if best is None or check.error < best.error else best
            given_up = not (affordable or staged)
            if check.error <= self._tolerance or (stalled and not staged):
                break
            if given_up and family.spent > self._budget / 2:
                break
            self._laws = check.corrected_laws()
            self._least = {part: at / 1.5 for part, at in level.items()}
            if sum(self._laws[part](at) for part, at in family.given.items()) > max(
                self._tolerance, check.error / 1.3
            ):
                break
        assert best is not None
        return family.on_nodes(best.level), best.attempt, best.solution, self._verdict(best)

    def _verdict(self, check: Check) -> Estimate:
        family, solution, errors = self._family, check.solution, check.errors()
        notes = list(family.notes)
        if not (met := check.error <= self._tolerance):
            worst = max(check.relative, key=check.relative.__getitem__)
            part = max(family.parts, key=lambda part: self._laws[part](check.level[part]))
            why = subject(worst, solution), check.error, part, part in family.given
            notes += [
                *solution.symptoms * (check.error > 0.003),
                advice.on_tolerance(self._tolerance, *why),
            ]
        usable = check.difference.amounts[WHOLE] < _RESOLVED
        closed = (check.companion, check.coarse) if usable else (check.attempt, solution)
        limit = (
            max(self._tolerance - check.error, self._tolerance / 2)
            if met
            else min(check.error, 0.01)
        )
        effects, warnings = cutoff.effects(*closed, solution, self._asked, self._probes, limit)
        named = {
            error_name(name): error + effects.get(name, 0.0)
            for name, error in errors.items()
            if name not in solution.wells
        }
        return Estimate(named, notes + warnings, met)
