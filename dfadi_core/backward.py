"""A backward run. It advances the value times the cell volumes, on which a step is S transposed."""

import math
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation import Equation
from dfadi_core.march import March
from dfadi_core.schemes import Scheme
from dfadi_core.spec.axis import GivenValue
from dfadi_core.spec.settings import Settings
from dfadi_core.timeline import Step, Timeline

_OVERSHOOT = 3.0  # times the bound of the maximum principle; Crank-Nicolson alone can reach it


class Backward(March):
    def __init__(self, equation: Equation, settings: Settings, timeline: Timeline) -> None:
        super().__init__(equation, settings, timeline)
        problem, grid = self.problem, self.grid
        assert problem.terminal is not None
        self._volumes = grid.volumes()
        ends = [mesh.axis.boundary[bool(node)] for mesh, node in grid.walls]
        given = [end.value for end in ends if isinstance(end, GivenValue)]
        self._moving = problem.depends_on_time(None, *given)
        self._growth = 0.0  # what a negative discount adds to the logarithm of the bound

        samples = grid.evaluate(problem.terminal, "problem.terminal")
        self._largest = float(abs(samples).max())  # of the terminal and boundary values
        self._walls = self._wall_values(float(timeline.outputs[-1]))
        self._start_from(samples)
        self.snapshots[-1] = self.solution()
        if settings.smoothing:
            from dfadi_core.smoothing import smoothed_terminal

            self._start_from(smoothed_terminal(problem.terminal, samples, grid))

    def _start_from(self, values: Array) -> None:
        np.multiply(values, self._volumes, out=self.state)
        self._set_walls(self.state, self._walls)

    def _wall_values(self, time: float) -> list[Array]:
        lines = []
        for mesh, node in self.grid.walls:
            values = self.grid.wall_values(mesh, node, time)
            self._largest = max(self._largest, float(abs(values).max()))
            lines.append(values * self._volumes[mesh.line(node)])
        return lines

    def _set_walls(self, target: Array, lines: list[Array]) -> Array:
        for (mesh, node), line in zip(self.grid.walls, lines, strict=True):
            target[mesh.line(node)] = line
        return target

    def advance(self, scheme: Scheme, start: float, end: float, length: float) -> None:
        push = None
        if self._moving:
            before, self._walls = self._walls, self._wall_values(end)
            changes = [new - old for new, old in zip(self._walls, before, strict=True)]
            push = self._set_walls(np.zeros(self.grid.shape), changes)
        scheme.step(self.state, (start + end) / 2, length, push)
        self._set_walls(self.state, self._walls)

    def solution(self) -> Array:
        return self.state / self._volumes

    def inspect(self, step: Step) -> bool:
        if self.problem.discount:
            discount = self.equation.coefficients.discount((step.start + step.end) / 2)
            self._growth += step.length * max(0.0, -float(discount.min()))
        return math.isfinite(self.survey(self.state)[0])

    def diagnostics(self) -> tuple[dict[str, Any], dict[str, Any]]:
        bound = _OVERSHOOT * self._largest * math.exp(min(self._growth, 700))
        self.diverged |= not abs(self.snapshots).max() <= bound
        return {}, {}
