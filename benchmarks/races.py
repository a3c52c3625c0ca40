"""The time that a solver takes to reach an error."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from benchmarks.timing import medians, ms


@dataclass(frozen=True)
class Attempt:
    setting: str
    call: Callable[[], Any]
    error: float


@dataclass(frozen=True)
class Ladder:
    """Ever finer attempts. At each rung a size grows by 19% to its power, by default one."""

    attempt: Callable[..., Attempt]
    sizes: Sequence[float]
    powers: Sequence[float] = ()

    def first_to_stay_right(self, goal: float) -> Attempt:
        """The coarsest that is right, and whose next two are: not a lucky one."""
        right: list[Attempt] = []
        for rung in range(20):
            pairs = zip(self.sizes, self.powers or [1] * len(self.sizes), strict=True)
            attempt = self.attempt(*(round(size * 2 ** (rung * k / 4)) for size, k in pairs))
            right = [*right, attempt] if attempt.error <= goal else []
            if len(right) == 3:
                return right[0]
        raise ArithmeticError(f"{self.sizes} does not lead to an error of {goal}")


def race(goal: float, first: Sequence[Ladder], second: Sequence[Ladder]) -> tuple[float, str]:
    """The first side's time over the second's, each on its quickest ladder, and the details."""
    attempts = [ladder.first_to_stay_right(goal) for ladder in (*first, *second)]
    timed = list(zip(medians(*(a.call for a in attempts), seconds=2), attempts, strict=True))
    sides = timed[: len(first)], timed[len(first) :]
    best = [min(side, key=lambda pair: pair[0]) for side in sides]
    return best[0][0] / best[1][0], " against ".join(f"{ms(t)} ({a.setting})" for t, a in best)
