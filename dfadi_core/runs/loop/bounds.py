"""The range in which the maximum principle keeps a backward value."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfadi_core.arrays import Array

_OVERSHOOT = 3.0  # times the bound of the maximum principle; Crank-Nicolson alone can reach it
_GROUP = 16  # Within a batch, the bounds are updated once in so many steps.


class Bounds(NamedTuple):
    lowest: float
    highest: float
    largest: float = 0.0  # the greatest size so far, grown by any negative discount

    @classmethod
    def of(cls, extremes: Sequence[float]) -> "Bounds":
        return cls(extremes[0], extremes[0]).including(extremes)

    def including(self, values: Sequence[float]) -> "Bounds":
        lowest, highest = min((self.lowest, *values)), max((self.highest, *values))
        return Bounds(lowest, highest, max(self.largest, -lowest, highest))

    def discounted(self, rates: tuple[float, float], length: float) -> "Bounds":
        """After a step in which the discount lies between two rates."""
        most, least = math.exp(min(-rates[0] * length, 700)), math.exp(min(-rates[1] * length, 700))
        lowest, highest, largest = self
        return Bounds(
            lowest * (least if lowest > 0 else most),
            highest * (most if highest > 0 else least),
            largest * max(most, 1.0),
        )

    def rewarded(self, least: float, most: float) -> "Bounds":
        """After a step in which a source adds between these amounts, or stops with the process."""
        return self.including([self.lowest + min(least, 0.0), self.highest + max(most, 0.0)])

    def far_exceeded_by(self, size: float) -> bool:
        return not size <= _OVERSHOOT * self.largest


class Groups:
    """The steps of a batch in groups, over each of which the bounds are followed at once."""

    def __init__(self, lengths: Array, discounts: Array) -> None:
        self._lengths, self._firsts = lengths, np.arange(0, lengths.size, _GROUP)
        self.spans, self.rates = np.add.reduceat(lengths, self._firsts), self.ranges(discounts)

    def ranges(self, rows: Array) -> list[tuple[float, float]]:
        """Return the least and the greatest entry in each group's rows. One may stand for all."""
        if len(rows) == 1:
            return [(float(rows.min()), float(rows.max()))] * self._firsts.size
        entries, starts = rows.ravel(), self._firsts * rows[0].size
        lowest, highest = (end.reduceat(entries, starts) for end in (np.minimum, np.maximum))
        return list(zip(lowest.tolist(), highest.tolist(), strict=True))

    def discounted(self, rows: Array) -> list[tuple[float, float]]:
        """Return the ``ranges`` of values at the steps' ends, discounted to their group's end."""
        group = np.arange(self._lengths.size) // _GROUP
        rest = self.spans.cumsum()[group] - self._lengths.cumsum()
        factors = np.exp(np.minimum(-rest[:, None] * np.array(self.rates)[group], 700))
        return self.ranges(factors[:, :, None] * rows.reshape(len(rows), 1, -1))


def clip_to(values: Array, lowest: float, highest: float) -> float:
    """In place. Returns the most that was cut off, over the largest size allowed."""
    cut = max(lowest - values.min(), values.max() - highest)
    np.clip(values, lowest, highest, out=values)
    return float(cut) / (max(-lowest, highest) or 1.0)
