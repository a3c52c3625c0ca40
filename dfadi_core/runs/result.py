"""A finished run, before it is wrapped in xarray."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.frame import Frame
from dfadi_core.mesh.grid import Grid
from dfadi_core.runs.solution import Solution


@dataclass
class Run:
    solution: Solution  # of the standard form, on the whole grid, which goes on past open ends
    frame: Frame
    grid: Grid  # the nodes that were asked for, where they stand at the start
    values: Array  # the user's solution on them, at each output time
    asked: list[float] = field(default_factory=list)  # the times that the user named
    notes: list[str] = field(default_factory=list)
    scalars: dict[str, float] = field(default_factory=dict)
    probed: dict[str, float] = field(default_factory=dict)  # the probes, and their errors
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    coordinates: dict[str, np.ndarray] = field(default_factory=dict)

    @property
    def status(self) -> str:
        return "diverged" if self.solution.diverged else "ok"

    @property
    def final(self) -> Array:
        """The grid array at which the run ended."""
        return self.values[0 if self.solution.backward else -1]

    @property
    def times(self) -> Array:
        return self.user_times(self.solution.times)

    def user_times(self, times: Array) -> Array:
        """From times since the start. Those that were named come back to the last digit."""
        if not (start := self.frame.start):
            return times
        named = {time - start: time for time in self.asked}
        return np.array([named.get(time, time + start) for time in times.tolist()])

    def shown(self, values: Array) -> Array:
        """The part of arrays on the whole grid that was asked for."""
        window: list[Any] = [...]
        for mesh, whole in zip(self.grid.meshes, self.solution.grid.meshes, strict=True):
            first = int(np.searchsorted(whole.points, mesh.points[0]))
            window.append(slice(first, first + mesh.size))
        return values[tuple(window)]
