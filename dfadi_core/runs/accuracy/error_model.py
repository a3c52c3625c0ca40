"""How the error that is due to one axis falls as that axis is refined."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from dfadi_core.runs.accuracy import tuning

Level = Mapping[str, float]


@dataclass(frozen=True)
class ErrorModel:
    """The power law ``error * (at/level)^order``.

    It is ``checked`` if it was measured with the other axes fine too.
    """

    at: float
    error: float
    order: float
    checked: bool = False

    @classmethod
    def from_changes(cls, at: float, changes: list[float], highest: float) -> "ErrorModel":
        """Fit the changes that successive doublings up to ``at`` made, with a cautious order."""
        order = 2.0
        if len(changes) > 1 and changes[-1] > tuning.ROUND_OFF:
            order = math.log2(max(changes[-2] / changes[-1], 1.4))
            trusted = 2 + tuning.TRUSTED_ORDER * (min(order, max(highest, 4)) - 2)
            order = min(order, trusted, highest)
        return cls(at, changes[-1] / (2**order - 1), order)

    def with_order(self, order: float) -> "ErrorModel":
        """The model of another order that explains the same change on doubling."""
        return ErrorModel(self.at, self.error * (2**self.order - 1) / (2**order - 1), order)

    def corrected(self, at: float, change: float, ratio: float, highest: float) -> "ErrorModel":
        """Refit to the ``change`` between the level ``at`` and one ``ratio`` times coarser."""
        order = self.order
        if at > 1.4 * self.at and change > tuning.ROUND_OFF and self.error > 0:
            seen = math.log(self.error * (ratio**order - 1) / change) / math.log(at / self.at)
            lowest = 1.0 if self.checked else min(order, 2.0)
            order = min(max(seen, lowest), max(order, highest * self.checked))
        return ErrorModel(at, change / (ratio**order - 1), order, checked=True)

    def __call__(self, level: float) -> float:
        return float(self.error * (self.at / level) ** self.order)

    def level_for(self, error: float) -> float:
        return float(self.at * (self.error / error) ** (1 / self.order))


def predicted(models: Mapping[str, ErrorModel], level: Level) -> float:
    """The error that is due to the axes of a level. Their errors nearly add up."""
    return sum(models[axis](at) for axis, at in level.items())
