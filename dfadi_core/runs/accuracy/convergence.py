"""How the error of each part falls, and the check of that against a companion."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from dfadi_core.errors import InputError
from dfadi_core.runs.accuracy.differences import Difference
from dfadi_core.runs.accuracy.resolution import Level, Part
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.solution import Solution

_ROUND_OFF = 1e-13
_SAFETY = 1.2
_TRUSTED = 0.75  # of the order that shows beyond the second
_NEARER = 0.75  # of the nodes, for a wide stencil, whose error on half would hide any of low order


@dataclass(frozen=True)
class Law:
    """The error of one part: ``error`` at the level ``at``, falling with this order."""

    at: float
    error: float
    order: float
    checked: bool = False  # measured with the other parts fine too

    @classmethod
    def from_changes(cls, at: float, changes: list[float], highest: float) -> "Law":
        """From what each doubling up to ``at`` changed."""
        order = 2.0
        if len(changes) > 1 and changes[-1] > _ROUND_OFF:
            order = math.log2(max(changes[-2] / changes[-1], 1.4))
            # A second-order error, from a wall say, may yet be hidden under a fourth-order one.
            order = min(order, 2 + _TRUSTED * (min(order, max(highest, 4)) - 2), highest)
        return cls(at, changes[-1] / (2**order - 1), order)

    def as_seen(self) -> "Law":
        """With all of the order that showed: the better guess, but no bound."""
        order = 2 + (self.order - 2) / _TRUSTED
        return Law(self.at, self.error * (2**self.order - 1) / (2**order - 1), order)

    def __call__(self, level: float) -> float:
        return float(self.error * (self.at / level) ** self.order)

    def level_for(self, error: float) -> float:
        return float(self.at * (self.error / error) ** (1 / self.order))


class Check:
    """A solve at one level. ``error`` is the largest relative error of its results."""

    def __init__(
        self,
        attempt: Attempt,
        level: Level,
        laws: dict[Part, Law],
        difference: Callable[[Solution, Solution], Difference],
    ) -> None:
        self.attempt, self.level, self._laws, self._difference = attempt, level, laws, difference
        self._shares = {part: _NEARER if part and attempt.settings.wide else 0.5 for part in level}
        self.solution = attempt.solve()
        try:
            self._solve_companion(odd=False)
        except InputError:  # a coefficient is undefined at one of its nodes
            self._solve_companion(odd=True)
        self.difference = difference(self.solution, self.coarse)
        self.relative = self.difference.relative()
        change = max(self.relative.values())
        self._divisor = self._divisor_for(change)
        self.error = float(change / self._divisor)

    def _solve_companion(self, odd: bool) -> None:
        self._odd = odd
        self.companion = self._coarsened(set(self.level))
        self.coarse = self.companion.solve()

    def _coarsened(self, parts: set[Part]) -> Attempt:
        attempt = self.attempt
        for share in sorted({self._shares[part] for part in parts}):
            own = [part for part in parts if self._shares[part] == share]
            attempt = attempt.coarsened(own, share, self._odd)
        return attempt

    def _divisor_for(self, change: float) -> float:
        """The change over the error. The laws give it, if the change is about what they predict."""
        predicted = sum(law(self.level[part]) for part, law in self._laws.items())
        coarse = (law(self.level[part] * self._shares[part]) for part, law in self._laws.items())
        expected, plain = sum(coarse) - predicted, (max(self._shares.values()) ** -2 - 1) / _SAFETY
        if not (predicted > 0 and change > _ROUND_OFF):
            return plain
        divisor = (
            expected / predicted if change < 1.5 * expected else min(expected / predicted, plain)
        )
        # Errors of opposite signs may cancel in the change, and not in the solution.
        return min(divisor / _SAFETY, max(2 * change / predicted, 1.0))

    def errors(self) -> dict[str, float]:
        return {name: amount / self._divisor for name, amount in self.difference.amounts.items()}

    def corrected_laws(self) -> dict[Part, Law]:
        """From restoring each part alone to the companion."""
        laws = {}
        for part, law in self._laws.items():
            others, at, order = set(self.level) - {part}, self.level[part], law.order
            better = self._coarsened(others).solve() if others else self.solution
            ratio = 1 / self._shares[part]
            change = min(max(self._difference(better, self.coarse).relative().values()), 1.0)
            if at > 1.4 * law.at and change > _ROUND_OFF and law.error > 0:
                seen = math.log(law.error * (ratio**order - 1) / change) / math.log(at / law.at)
                highest = max(order, 3.5 if part and law.checked else 0.0)
                order = min(max(seen, 1.0 if law.checked else min(order, 2.0)), highest)
            laws[part] = Law(at, change / (ratio**order - 1), order, checked=True)
        # Whatever the parts say, the next level must make up for what this one lacks.
        total = sum(law.error for law in laws.values())
        factor = max(min(self.error, 1.0) / _SAFETY / total, 1.0) if total else 1.0
        return {part: replace(law, error=law.error * factor) for part, law in laws.items()}
