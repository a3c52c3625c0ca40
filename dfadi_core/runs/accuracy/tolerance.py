"""Finding the nodes and steps that meet a tolerance.

Given each part's law, the tolerance is shared out so that the work is least. A coarser companion
checks the prediction, and corrects it for another round if need be.
"""

import math
from collections.abc import Callable

from dfadi_core import advice
from dfadi_core.runs.accuracy import cutoff
from dfadi_core.runs.accuracy.convergence import Check, Law
from dfadi_core.runs.accuracy.differences import WHOLE, Probes, subject
from dfadi_core.runs.accuracy.estimate import Estimate, error_name
from dfadi_core.runs.accuracy.measurement import AIM, FIRST, PILOT, RESOLVED, Measurement
from dfadi_core.runs.accuracy.resolution import Level, Part
from dfadi_core.runs.accuracy.work import OVERHEAD, work
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import WIDE, Settings

_FEWEST = {1: 200, 2: 40, 3: 24}  # gaps of an axis in a result, which users plot and interpolate
_WORTH_EXTRAPOLATING = 8  # times the pilot's steps
_WORTH_TRYING = 2  # times the work so far: less is not worth measuring another method for
_SLIGHT = 3e6  # node-steps, likewise
_SOON = 0.04  # of the budget, for a tolerance that cannot be met
_HOPE = 0.15  # and for a try that shows if it can
_COSTLY = 0.02  # of the budget: before a solve that takes more, a cheaper one checks the laws
_HIGH = 4.5  # an order that only the wide stencil shows
_ROUNDS = 6


class Search(Measurement):
    def __init__(
        self, problem: Problem, settings: Settings, horizon: float, probes: Probes
    ) -> None:
        super().__init__(problem, settings, horizon, probes)
        self._least: dict[Part, float] = {}  # since a law does not hold far below its own level

    def _work(self) -> float:
        """That of meeting the tolerance, by the laws as they stand."""
        return self._family.work(self._level(AIM * self._tolerance), self._base)

    def _is_costly(self) -> bool:
        """Whether it is worth measuring another method."""
        return self._work() > max(_WORTH_TRYING * self._family.spent, _SLIGHT)

    def _try_widening(self, shown: Callable[[list[float]], bool]) -> bool:
        """The wide stencil, if it saves work, and the axes' orders have ``shown`` that it acts."""
        family, base, free, before = self._family, self._base, self._family.free, self._work()
        kept = family.settings, dict(self._laws), dict(base)
        family.adopt(**WIDE)
        if len(free) == 2:  # on so few nodes a finer mesh costs little more, and shows more
            base |= {name: max(base[name], 1.5 * FIRST[2]) for name in free}
        smooth = all(self._laws[name].order > 2.3 for name in free) and not family.gradings
        for name in free:
            if self._affordable(base | {name: 2 * base[name]}, PILOT):
                self._laws[name] = self._climb(name)[0]
            elif smooth and before > self._budget:  # it is the only hope, and cannot be measured
                self._laws[name] = Law(self._laws[name].level_for(2e-3), 2e-4, 6.0)
        if not (shown([self._laws[name].order for name in free]) and self._work() < 0.6 * before):
            family.settings, self._laws, self._base = kept
        return family.settings.wide

    def _widen_at_once(self) -> bool:
        """If it beats the best that the usual stencil could do, that need not be measured."""
        family, base = self._family, self._base
        if not (len(family.free) == self._dimension == 2 and family.may_widen()):
            return False
        for name in family.free:
            change = self._change(base, base | {name: self._lower(name)})
            self._laws[name] = Law(base[name], change / 15, 4.0)
        return self._is_costly() and self._try_widening(lambda seen: min(seen) > _HIGH)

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
            self._try_widening(lambda orders: any(order > 3.6 for order in orders))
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
        for part, law in laws.items():
            if part and law.order > _HIGH and not (law.checked or part in given):
                laws[part] = law.as_seen()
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
        aim = AIM * self._tolerance
        budget = min(max(1 - self._family.spent / self._budget, _SOON), most)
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
        self._measure(self._widen_at_once)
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
            stalled = best is not None and 0.8 * best.error < check.error < RESOLVED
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
        usable = check.difference.amounts[WHOLE] < RESOLVED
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
