"""What one solve on one grid gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.interpolation import interpolate
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.regions import FREE


@dataclass
class Solution:
    equation: Equation
    times: Array
    values: Array  # (times, *grid.shape)
    diverged: bool = False
    mass: float = 1.0  # of the start, or the most that sources brought it to
    masses: list[float] = field(default_factory=list)  # what errors count against, at each time
    signed: bool = False  # a negative source may have made the density negative
    # ``values`` are from before the events of their times. These are from after, by index.
    after_events: dict[int, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    symptoms: list[str] = field(default_factory=list)  # warnings that a small estimate answers
    scalars: dict[str, float] = field(default_factory=dict)
    series: dict[str, Array] = field(default_factory=dict)  # over series["step_time"]
    jumps: set[float] = field(default_factory=set)  # the times of events, and of jumps in the data
    extrapolated: bool = False  # in time, or it is one of the runs for that
    sizes: dict[str, float] = field(default_factory=dict)  # of each expectation: that of |f|
    wells: dict[str, list[float]] = field(default_factory=dict)  # where a steady density peaks
    bounds: list[tuple[float, float]] = field(default_factory=list)  # of a value, at each time
    # For each axis and side, the highest marginal density seen on that wall.
    on_walls: dict[tuple[int, int], float] = field(default_factory=dict)
    # And how much more than usual an expectation weighs what is there.
    leverage: dict[tuple[int, int], float] = field(default_factory=dict)

    @property
    def grid(self) -> Grid:
        return self.equation.grid.real

    def sampled(self, values: Array, points: Sequence[Any], time: float, order: int = 4) -> Array:
        """One of its grid arrays on another tensor grid. Inside a region that gives zero."""
        grid = self.grid
        if regions := grid.regions:
            values = grid.surface.continued(values, 0.0 if self.steady else time)
        found = interpolate(grid.to_points(values), [m.points for m in grid.meshes], points, order)
        return np.where(regions.owner_at(np.ix_(*points)) == FREE, found, 0.0) if regions else found

    @property
    def backward(self) -> bool:
        return self.equation.problem.backward

    @property
    def steady(self) -> bool:
        return self.times.size == 1

    @property
    def final(self) -> Array:
        """The grid array at which the run ended."""
        return self.values[0 if self.backward else -1]

    @property
    def final_time(self) -> float:
        """The time at which the fields are read for it."""
        return 0.0 if self.steady or self.backward else float(self.times[-1])

    @property
    def computed(self) -> slice:
        """The output times other than the start."""
        if self.steady:
            return slice(None)
        return slice(-1) if self.backward else slice(1, None)
