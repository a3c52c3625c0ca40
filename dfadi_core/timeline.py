"""The time steps of a run."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dfadi_core.arrays import Array


class Step(NamedTuple):
    start: float
    end: float  # before ``start`` in a backward run
    length: float
    output: int | None  # the index of the output time at ``end``, if it is one


class Timeline:
    """Equal steps of ``horizon/steps``, shortened between output times so as to land on each."""

    def __init__(self, horizon: float, steps: int, times: tuple[float, ...]) -> None:
        inner = [time for time in times if 0 < time < horizon * (1 - 1e-12)]
        self.outputs: Array = np.array([0.0, *inner, horizon])
        self._dt = horizon / steps
        self.longest = min(self._dt, float(np.diff(self.outputs).max()))

    def steps(self, backward: bool) -> Iterator[Step]:
        order = list(range(self.outputs.size))[:: -1 if backward else 1]
        for first, last in itertools.pairwise(order):
            start, end = float(self.outputs[first]), float(self.outputs[last])
            count = max(1, math.ceil(abs(end - start) / self._dt * (1 - 1e-12) - 1e-9))
            length = abs(end - start) / count
            if abs(length - self._dt) < 1e-12 * self._dt:
                length = self._dt  # the very same number, so that factors are reused
            edges = np.linspace(start, end, count + 1).tolist()
            for k in range(count):
                yield Step(edges[k], edges[k + 1], length, last if k == count - 1 else None)
