"""A backward run. It advances the value times the cell volumes, on which a step is S transposed."""

import math

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.events import after_event
from dfadi_core.equation.history import discount_ranges
from dfadi_core.equation.planning.walls import Behaviour, exit_speed
from dfadi_core.equation.smoothing import smoothed_terminal
from dfadi_core.equation.sources import Sources
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.timeline import Step, Steps, Timeline
from dfadi_core.runs.bounds import Bounds, clip_to
from dfadi_core.runs.march import March
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes import Drive, Scheme
from dfadi_core.schemes.line import Line
from dfadi_core.schemes.obstacle import Contact, Obstacle
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Event
from dfadi_core.spec.settings import Settings

_INSIDE = 1e-6  # of a step: data are taken this far inside it, since they may jump at its ends


def _terminal(
    terminal: Field, grid: Grid, smooth: bool, exact_steps: bool
) -> tuple[Array, Array, list[float]]:
    """The values that are shown, those that the steps start from, and their range."""
    samples = grid.evaluate(terminal, "problem.terminal")
    if smooth:
        return samples, *smoothed_terminal(terminal, samples, grid, exact_steps)
    return samples, samples, [float(samples.min()), float(samples.max())]


class Backward(March):
    def __init__(self, equation: Equation, settings: Settings, timeline: Timeline) -> None:
        super().__init__(equation, settings, timeline)
        problem, grid, horizon = self.problem, self.grid, float(timeline.outputs[-1])
        assert problem.terminal is not None
        self._volumes = grid.volumes()
        self._moving = problem.depends_on_time(None, *problem.on_walls("value"))
        self._switching = bool(timeline.jumps)
        self._sources = Sources(equation) if problem.source or problem.on_walls("flux") else None
        self._obstacle = Obstacle(equation, 0.47 * horizon) if problem.obstacle else None
        # With which the obstacle holds the value up.
        self._force = np.zeros(grid.shape * bool(problem.obstacle))
        self._kept: list[tuple[float, float]] = []  # the range of each output
        self._cut = 0.0  # the most that the limiter took off, over the range

        terminal, how = problem.terminal, (bool(settings.smoothing), settings.default)
        key = None if terminal.formula is None else (terminal.formula, how)
        samples, smoothed, extremes = grid.real.kept(key, _terminal, terminal, grid.real, *how)
        self._bounds = Bounds.of(extremes)
        self._walls = self._wall_values(horizon)
        self._start_from(samples)
        self.snapshots[-1] = self.solution()
        self._start_from(smoothed)

    def _start_from(self, values: Array) -> None:
        np.multiply(self.grid.with_ghosts(values), self._volumes, out=self.state)
        self._set_walls(self.state, self._walls)

    def _wall_values(self, time: float) -> list[Array]:
        lines, self._on_walls = [], []
        for mesh, node in self.grid.walls:
            values = self.grid.on_wall(mesh, int(node > 0), "value", time)
            self._on_walls += [float(values.min()), float(values.max())]
            lines.append(values * self._volumes[mesh.plane(node)])
        self._bounds = self._bounds.including(self._on_walls)
        return lines

    def _set_walls(self, target: Array, lines: list[Array]) -> Array:
        for (mesh, node), line in zip(self.grid.walls, lines, strict=True):
            target[mesh.plane(node)] = line
        return target

    def advance(self, scheme: Scheme, start: float, end: float, length: float) -> None:
        push, ramp, time = None, None, (start + end) / 2
        if self._switching:
            start, end = start + _INSIDE * (end - start), end - _INSIDE * (end - start)
            if self._moving:
                self._walls = self._wall_values(start)
                self._set_walls(self.state, self._walls)
        if self.problem.discount:
            self._discount(self.equation.discount_range(time), length)
        if self._sources:
            push = self._reward(self._sources.supply(time), time, length)
            if (ramp := self._sources.ramp(time, -length)) is not None:
                ramp *= self._volumes
        if self._moving:
            before, self._walls = self._walls, self._wall_values(end)
            changes = [new - old for new, old in zip(self._walls, before, strict=True)]
            push = self._set_walls(np.zeros(self.grid.shape) if push is None else push, changes)
        drive = None if push is None else Drive(push, ramp)
        if self._obstacle:
            self._step_above(self._obstacle, scheme, Step(start, end, length, None), drive)
        else:
            scheme.step(self.state, time, length, drive)
        if self._walls:
            self._set_walls(self.state, self._walls)

    def stride(self, scheme: Line, steps: Steps, part: slice, pieces: int) -> bool:
        times, lengths = steps.in_pieces(part, pieces)
        if self.equation.moves("discount"):
            for rates, length in zip(discount_ranges(self.equation, times), lengths, strict=True):
                self._discount(rates, length)
        elif self.problem.discount:
            self._discount(self.equation.discount_range(0.0), float(lengths.sum()))
        scheme.steps(self.state, times, lengths)
        return self.inspect(steps[part.stop - 1])

    def _discount(self, rates: tuple[float, float], length: float) -> None:
        self._bounds = self._bounds.discounted(rates, length)
        if self._on_walls:
            self._bounds = self._bounds.including(self._on_walls)

    def _reward(self, rates: Array, time: float, length: float) -> Array:
        most = length * math.exp(min(max(-self.equation.discount_range(time)[0] * length, 0), 700))
        self._bounds = self._bounds.rewarded(most * rates.min(), most * rates.max())
        return length * rates * self._volumes

    def _step_above(
        self, obstacle: Obstacle, scheme: Scheme, step: Step, drive: Drive | None
    ) -> None:
        (start, end, length), volumes = step[:3], self._volumes
        if obstacle.moves and self.timeline.jumps:  # it may have risen at once
            before, after = (obstacle.at(start + k * _INSIDE * (end - start)) for k in (-2, 0))
            if (after - before).max() > 1e-4 * abs(after).max():
                np.maximum(self.state, after * volumes, out=self.state)
                self._set_walls(self.state, self._walls)
        contact, held = Contact(obstacle, self._force, volumes, start, end), length * self._force
        push, ramp, _ = drive or (0.0, None, None)
        scheme.step(
            self.state, (start + end) / 2, length, Drive(held * volumes + push, ramp, contact)
        )
        self._force = contact.force
        highest = max(float(obstacle.at(end).max()), self._bounds.highest)
        self._bounds = self._bounds.including([highest])

    def solution(self) -> Array:
        return self.state / self._volumes

    def inspect(self, step: Step) -> bool:
        return math.isfinite(self.survey(self.state)[0])

    def undergo(self, event: Event) -> Array:
        grid, old = self.grid, self.solution()
        if self.settings.limiter:
            old = old.clip(self._bounds.lowest, self._bounds.highest)
        old = grid.without_ghosts(old)
        samples, extremes = after_event(self.problem, event, old, grid.real, smooth=False)
        self._start_from(samples)
        shown = self.solution()
        if self.settings.smoothing:
            samples, extremes = after_event(self.problem, event, old, grid.real, smooth=True)
            self._start_from(samples)
        bounds = Bounds.of([*extremes, *self._on_walls])
        self._bounds = bounds._replace(largest=max(bounds.largest, self._bounds.largest))
        return shown

    def _keep(self, output: int) -> None:
        super()._keep(output)
        snapshot, (lowest, highest, _) = self.snapshots[output], self._bounds
        self.diverged |= self._bounds.far_exceeded_by(abs(snapshot).max())
        # Only what is shown is clipped. Clipping the state would bias it, and hide a blow-up.
        if self.settings.limiter and not self.diverged:
            self._cut = max(self._cut, clip_to(snapshot, lowest, highest))
        self._kept.insert(0, (lowest, highest))
        if self._obstacle:
            np.maximum(snapshot, self._obstacle.at(self.timeline.outputs[output]), out=snapshot)

    def finish(self) -> Solution:
        show_exits(self.equation, self.timeline.outputs, self.snapshots)
        result = self.result()
        result.bounds = self._kept
        if self.settings.limiter:
            result.scalars["limited_value"] = self._cut
            result.symptoms = advice.on_clipping(self._cut)
        return result


def show_exits(equation: Equation, times: Array, snapshots: Array) -> None:
    """Where the process leaves at once through a wall with a ghost, it has the ghost's value."""
    grid = equation.grid
    for axis, mesh in enumerate(grid.meshes):
        for side in (side for side in mesh.ghost_sides if not mesh.axis.condition(side, "rate")):
            for time, values in zip(times, snapshots, strict=True):
                wall = Behaviour(equation.problem, grid.real, axis, side, time)
                leaves = grid.real.meshes[axis].from_lines(exit_speed(wall)[None]) > 0
                ghost, own = (mesh.plane(node) for node in ((-1, -2) if side else (0, 1)))
                np.copyto(values[own], values[ghost], where=grid.with_ghosts(leaves))
