"""How the error that is due to one axis falls as that axis is refined."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfadi_core.runs.accuracy import tuning

Level = Mapping[str, float]


class Refinement(NamedTuple):
    """The ``ratio`` of the levels at which an axis is measured, and the orders that it can have."""

    ratio: float
    assumed: float  # This order is used until two changes show the true one.
    highest: float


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
    def from_changes(cls, at: float, changes: list[float], refinement: Refinement) -> "ErrorModel":
        """Fit the changes that successive refinements up to ``at`` made, with a cautious order."""
        ratio, order, highest = refinement
        if len(changes) > 1 and changes[-1] > tuning.ROUND_OFF:
            seen = math.log(max(changes[-2] / changes[-1], math.sqrt(ratio)), ratio)
            order = min(float(np.interp(seen, tuning.SEEN_ORDERS, tuning.TRUSTED_ORDERS)), highest)
        return cls(at, changes[-1] / (ratio**order - 1), order)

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

    def least_change(self, level: float, share: float) -> float:
        """Return the change on coarsening to a share of a level, at an order that is safe."""
        return float(self(level) * (share ** -min(self.order, tuning.HIGHEST_CHECKED) - 1))

    def level_for(self, error: float) -> float:
        return float(self.at * (self.error / error) ** (1 / self.order))


def predicted(models: Mapping[str, ErrorModel], level: Level) -> float:
    """The error that is due to the axes of a level. Their errors nearly add up."""
    return sum(models[axis](at) for axis, at in level.items())
