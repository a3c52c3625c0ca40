"""The random choices that all families share."""

import math
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")


def short(number: float) -> float:
    """Three significant digits, so that a printed problem can be read."""
    return float(f"{number:.3g}")


class Chance:
    """A seeded source of parameters, meshes and steps."""

    def __init__(self, seed: int) -> None:
        self._generator = np.random.default_rng(seed)

    def between(self, low: float, high: float) -> float:
        return short(self._generator.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        """A number whose logarithm is uniform."""
        return short(math.exp(self._generator.uniform(math.log(low), math.log(high))))

    def happens(self, probability: float) -> bool:
        return self._generator.random() < probability

    def pick(self, *options: T) -> T:
        return options[int(self._generator.random() * len(options))]

    def _count(self, least: int, most: int) -> int:
        # Leans to the fine end: a result is accurate only if all its counts are high at once.
        return round(least * (most / least) ** (self._generator.random() ** 0.7))

    def axis(
        self, low: float, high: float, focus: float, *, most: int, graded: float = 0.35
    ) -> dict[str, Any]:
        """An axis of 12 to ``most`` nodes, clustered at ``focus`` with probability ``graded``."""
        axis: dict[str, Any] = {
            "min": float(low),
            "max": float(high),
            "nodes": self._count(12, most),
        }
        if self.happens(graded):
            width = short((high - low) * self.scale(0.03, 0.4))
            axis["cluster"] = {"at": float(np.clip(focus, low, high)), "width": width}
        return axis

    def stepping(self, horizon: float, dimensions: int = 1, times: bool = True) -> dict[str, Any]:
        """Solver keys: the steps, and sometimes further output times."""
        keys: dict[str, Any] = {"steps": self._count(3, 600 if dimensions == 1 else 200)}
        if times and self.happens(0.3):
            shares = self.pick([self.between(0.3, 0.7)], [self.between(0.3, 0.45), 0.7])
            keys["times"] = [short(share * horizon) for share in shares]
        return keys


def most_nodes(dimensions: int) -> int:
    """The finest axis that keeps a trial well under a second."""
    return 1500 if dimensions == 1 else 160
