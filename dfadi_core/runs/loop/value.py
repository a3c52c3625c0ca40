"""The state of a backward run: the value times the cell volumes, and the range that it may take."""

import math

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.events import after_event
from dfadi_core.equation.operator_rows import discounts
from dfadi_core.equation.rows import wall_values
from dfadi_core.equation.source_rows import SourceRows
from dfadi_core.equation.terminal import terminal_on
from dfadi_core.kernels.line_step import Drives
from dfadi_core.mesh.timeline import Batch, Timeline
from dfadi_core.runs.loop.bounds import Bounds, Groups
from dfadi_core.runs.loop.state import State
from dfadi_core.schemes import Drive, Scheme
from dfadi_core.schemes.line import Line
from dfadi_core.schemes.obstacle import Contact, Obstacle
from dfadi_core.spec.problem import Event
from dfadi_core.spec.settings import Settings
from dfadi_core.system.system import System

_INSIDE = 1e-6  # Data may jump at the ends of a step, so they are read this share of it inside.


class Value(State):
    def __init__(self, system: System, settings: Settings, timeline: Timeline) -> None:
        super().__init__(system, settings, float(timeline.outputs[-1]))
        equation, problem, grid = self.equation, self.problem, self.grid
        self._volumes = grid.volumes()
        self._walls_change = problem.depends_on_time(None, *problem.on_walls("value"))
        self._data_jump = bool(timeline.jumps)
        supplied = problem.source or problem.on_walls("flux") or problem.forced_by_regions
        self._sources = SourceRows(equation) if supplied else None
        self.obstacle = Obstacle(equation) if problem.obstacle else None
        # This is the obstacle's Lagrange multiplier: the source that holds the value above it.
        self._force = np.zeros(grid.shape * bool(problem.obstacle))
        samples, smoothed, extremes = terminal_on(grid.real, problem, settings)
        self.bounds = Bounds.of(extremes)
        self._walls = self._wall_values(self.time)
        self._start_from(samples, smoothed)

    def _start_from(self, shown: Array, smoothed: Array) -> None:
        self.shown = np.empty_like(self.values)
        for source, target in ((shown, self.shown), (smoothed, self.values)):
            np.multiply(self.grid.with_ghosts(source), self._volumes, out=target)
            self._set_walls(target, self._walls)

    def _wall_values(self, time: float) -> list[Array]:
        lines, self._on_walls = [], []
        for nodes, values in zip(self.grid.exits, self.grid.exit_values(time), strict=True):
            self._on_walls += [float(values.min()), float(values.max())]
            lines.append(values * self._volumes[nodes])
        if self.problem.forced_by_regions:
            self._on_walls += self.grid.surface.extremes(time)
        self.bounds = self.bounds.including(self._on_walls)
        return lines

    def _set_walls(self, target: Array, lines: list[Array]) -> Array:
        for nodes, line in zip(self.grid.exits, lines, strict=True):
            target[nodes] = line
        return target

    def solution(self) -> Array:
        return self.shown / self._volumes

    def advance(self, scheme: Scheme, start: float, end: float, length: float) -> None:
        push, ramp, time, self.shown = None, None, (start + end) / 2, self.values
        if self._data_jump:
            start, end = start + _INSIDE * (end - start), end - _INSIDE * (end - start)
            if self._walls_change:
                self._walls = self._wall_values(start)
                self._set_walls(self.values, self._walls)
        if self.problem.discount:
            self._discount(self.equation.discount_range(time), length)
        if self._sources:
            rates = self._sources.supply(time)
            self._reward((rates.min(), rates.max()), self.equation.discount_range(time)[0], length)
            if self._sources.has_values:
                rates = rates + self._sources.inflow(time, time)
            push = length * rates * self._volumes
            if (ramp := self._sources.ramp(time, -length)) is not None:
                ramp *= self._volumes
        if self._walls_change:
            before, self._walls = self._walls, self._wall_values(end)
            changes = [new - old for new, old in zip(self._walls, before, strict=True)]
            push = self._set_walls(np.zeros(self.grid.shape) if push is None else push, changes)
        drive = None if push is None else Drive(push, ramp)
        if self.obstacle:
            self._step_above(self.obstacle, scheme, start, end, length, drive)
        else:
            scheme.step(self.values, time, length, drive)
        if self._walls:
            self._set_walls(self.values, self._walls)

    def advance_batch(self, scheme: Line, batch: Batch) -> None:
        starts, ends, (mesh,) = batch.edges[:-1], batch.edges[1:], self.grid.meshes
        if self._data_jump:
            starts, ends = starts + _INSIDE * (ends - starts), ends - _INSIDE * (ends - starts)
        drives, rates, walls = Drives(), None, None
        if self.obstacle:
            self._rise_to(self.obstacle, starts.item(0), ends.item(0))
            self._force = self._force.copy()
            drives = self.obstacle.drives(starts, ends, self._force)
        if self._sources:
            rates = self._sources.supplies(batch.middles)
            ramp = self._sources.through_walls_during(batch.middles, -batch.lengths)[1]
            ramp = ramp * mesh.widths if len(ramp) else ramp
            drives = drives._replace(supply=rates * mesh.widths, ramp=ramp)
        if self._walls_change:
            walls = np.array([wall_values(self.grid, times) for times in (starts, ends)])
            before, after = walls * mesh.widths[mesh.absorbing]
            supply = np.zeros((*before.shape[:2], mesh.size))
            supply[..., mesh.absorbing] = (after - before) / batch.lengths[:, None, None]
            supply = supply if rates is None else supply + drives.supply
            drives = drives._replace(supply=supply, held=before)
        self._follow_bounds(batch, rates, walls, drives.late)
        scheme.steps(self.values, batch, drives)
        if self._walls_change:
            self._walls = self._wall_values(ends.item(-1))
            self._set_walls(self.values, self._walls)

    def _follow_bounds(
        self, batch: Batch, supply: Array | None, walls: Array | None, floors: Array
    ) -> None:
        """Update the bounds, by groups of steps if anything changes, and else all at once."""
        equation = self.equation
        if not (equation.moves("discount") or self._sources or self._walls_change or self.obstacle):
            self._discount(equation.discount_range(0.0), float(batch.lengths.sum()))
            return
        groups = Groups(batch.lengths, discounts(equation, batch.middles))
        gains = None if supply is None else groups.ranges(supply)
        on_walls = None if walls is None else groups.discounted(np.hstack(list(walls)))
        tops = groups.discounted(floors.max(axis=(1, 2))) if self.obstacle else None
        for k, (span, rates) in enumerate(zip(groups.spans.tolist(), groups.rates, strict=True)):
            self._on_walls = list(on_walls[k]) if on_walls else self._on_walls
            self._discount(rates, span)
            if gains:
                self._reward(gains[k], rates[0], span)
            if tops:
                self.bounds = self.bounds.including([max(tops[k][1], self.bounds.highest)])

    def _discount(self, rates: tuple[float, float], length: float) -> None:
        self.bounds = self.bounds.discounted(rates, length)
        if self._on_walls:
            self.bounds = self.bounds.including(self._on_walls)

    def _reward(self, rates: tuple[float, float], least_discount: float, length: float) -> None:
        most = length * math.exp(min(max(-least_discount * length, 0), 700))
        self.bounds = self.bounds.rewarded(most * rates[0], most * rates[1])

    def _rise_to(self, obstacle: Obstacle, start: float, end: float) -> None:
        """Lift the value if the obstacle has jumped up just before the step between these times."""
        if obstacle.moves and self._data_jump:
            before, after = (obstacle.at(start + k * _INSIDE * (end - start)) for k in (-2, 0))
            if (after - before).max() > 1e-4 * abs(after).max():
                np.maximum(self.values, after * self._volumes, out=self.values)
                self._set_walls(self.values, self._walls)

    def _step_above(
        self,
        obstacle: Obstacle,
        scheme: Scheme,
        start: float,
        end: float,
        length: float,
        drive: Drive | None,
    ) -> None:
        values, volumes = self.values, self._volumes
        self._rise_to(obstacle, start, end)
        contact = Contact(obstacle, self._force, volumes, start, end)
        push, ramp, _ = drive or (0.0, None, None)
        drive = Drive(contact.impulse(length) + push, ramp, contact)
        scheme.step(values, (start + end) / 2, length, drive)
        if not scheme.corrects_contact:
            values += contact.correct(values, 1.0, 1.0, 0.0)[0]
        self._force = contact.force
        highest = max(float(obstacle.at(end).max()), self.bounds.highest)
        self.bounds = self.bounds.including([highest])

    def undergo(self, event: Event) -> None:
        grid, old = self.grid, self.solution()
        if self.settings.limiter:
            old = old.clip(self.bounds.lowest, self.bounds.highest)
        given = self.problem, event, grid.without_ghosts(old), grid.real
        samples, extremes = smoothed, _ = after_event(*given, smooth=False)
        if self.settings.smoothing:
            smoothed, extremes = after_event(*given, smooth=True)
        self._start_from(samples, smoothed)
        bounds = Bounds.of([*extremes, *self._on_walls])
        self.bounds = bounds._replace(largest=max(bounds.largest, self.bounds.largest))
