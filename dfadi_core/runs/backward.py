"""A backward run. It advances the value times the cell volumes, on which a step is S transposed."""

import math

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.planning.walls import Behaviour, exit_speed
from dfadi_core.equation.smoothing import smoothed_terminal
from dfadi_core.mesh.timeline import Step, Timeline
from dfadi_core.runs.march import March
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes import Scheme
from dfadi_core.spec.settings import Settings

_OVERSHOOT = 3.0  # times the bound of the maximum principle; Crank-Nicolson alone can reach it


class Backward(March):
    def __init__(self, equation: Equation, settings: Settings, timeline: Timeline) -> None:
        super().__init__(equation, settings, timeline)
        problem, grid = self.problem, self.grid
        assert problem.terminal is not None
        self._volumes = grid.volumes()
        given = [field for axis in problem.axes.values() for field in axis.given_values]
        self._moving = problem.depends_on_time(None, *given)
        self._switching = bool(timeline.jumps) and self._moving
        self._growth = 0.0  # what a negative discount adds to the logarithm of the bound
        self._bounds: list[tuple[float, float]] = []
        self._cut = 0.0  # the most that the limiter took off, over the range

        samples = smoothed = grid.real.evaluate(problem.terminal, "problem.terminal")
        self._range = [float(samples.min()), float(samples.max())]  # that the data allow
        if settings.smoothing:
            smoothed, self._range = smoothed_terminal(
                problem.terminal, samples, grid.real, settings.default
            )
        self._largest = float(abs(samples).max())  # of the terminal and boundary values
        self._walls = self._wall_values(float(timeline.outputs[-1]))
        self._start_from(samples)
        self.snapshots[-1] = self.solution()
        self._start_from(smoothed)

    def _start_from(self, values: Array) -> None:
        np.multiply(self.grid.with_ghosts(values), self._volumes, out=self.state)
        self._set_walls(self.state, self._walls)

    def _wall_values(self, time: float) -> list[Array]:
        lines, self._on_walls = [], []
        for mesh, node in self.grid.walls:
            values = self.grid.wall_values(mesh, node, time)
            self._on_walls += [float(values.min()), float(values.max())]
            lines.append(values * self._volumes[mesh.plane(node)])
        self._largest = max([self._largest, *map(abs, self._on_walls)])
        self._range = [min(extremes := self._range + self._on_walls), max(extremes)]
        return lines

    def _set_walls(self, target: Array, lines: list[Array]) -> Array:
        for (mesh, node), line in zip(self.grid.walls, lines, strict=True):
            target[mesh.plane(node)] = line
        return target

    def advance(self, scheme: Scheme, start: float, end: float, length: float) -> None:
        push, time = None, (start + end) / 2
        if self.problem.discount:
            self._discount_range(time, length)
        if self._switching:  # take the values from inside the step, since they may jump at its ends
            start, end = start + 1e-6 * (end - start), end - 1e-6 * (end - start)
            self._walls = self._wall_values(start)
            self._set_walls(self.state, self._walls)
        if self._moving:
            before, self._walls = self._walls, self._wall_values(end)
            changes = [new - old for new, old in zip(self._walls, before, strict=True)]
            push = self._set_walls(np.zeros(self.grid.shape), changes)
        scheme.step(self.state, time, length, push)
        self._set_walls(self.state, self._walls)

    def _discount_range(self, time: float, length: float) -> None:
        rates = self.equation.discount_range(time)
        self._growth += length * max(0.0, -rates[0])
        factors = [math.exp(min(-rate * length, 700)) for rate in rates]
        extremes = [bound * factor for bound in self._range for factor in factors] + self._on_walls
        self._range = [min(extremes), max(extremes)]

    def solution(self) -> Array:
        return self.state / self._volumes

    def inspect(self, step: Step) -> bool:
        return math.isfinite(self.survey(self.state)[0])

    def _keep(self, output: int) -> None:
        super()._keep(output)
        snapshot, (lowest, highest) = self.snapshots[output], self._range
        bound = max(self._largest * math.exp(min(self._growth, 700)), -lowest, highest)
        self.diverged |= not abs(snapshot).max() <= _OVERSHOOT * bound
        # Only what is shown is clipped. Clipping the state would bias it, and hide a blow-up.
        if self.settings.limiter and not self.diverged:
            cut = max(lowest - snapshot.min(), snapshot.max() - highest)
            self._cut = max(self._cut, float(cut) / (max(-lowest, highest) or 1.0))
            np.clip(snapshot, lowest, highest, out=snapshot)
            self._bounds.insert(0, (lowest, highest))

    def finish(self) -> Solution:
        self._show_exits()
        values = self.grid.without_ghosts(self.snapshots)
        result = Solution(self.equation, self.timeline.outputs, values, self.diverged)
        if self.settings.limiter:
            result.scalars["limited_value"], result.bounds = self._cut, self._bounds
            result.symptoms = advice.on_clipping(self._cut)
        return result

    def _show_exits(self) -> None:
        """Where the process leaves through a wall with a ghost, the wall has the ghost's value."""
        for axis, mesh in enumerate(self.grid.meshes):
            for side in mesh.ghost_sides:
                for time, values in zip(self.timeline.outputs, self.snapshots, strict=True):
                    wall = Behaviour(self.problem, self.grid.real, axis, side, time)
                    leaves = self.grid.real.meshes[axis].from_lines(exit_speed(wall)[None]) > 0
                    ghost, own = (mesh.plane(node) for node in ((-1, -2) if side else (0, 1)))
                    np.copyto(values[own], values[ghost], where=self.grid.with_ghosts(leaves))
