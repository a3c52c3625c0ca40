"""The state of a backward run: the value times the cell volumes, and the range that it may take."""

import math

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.batches import discounts_at
from dfadi_core.equation.events import after_event
from dfadi_core.equation.sources import Sources
from dfadi_core.equation.terminal import terminal_on
from dfadi_core.mesh.timeline import Batch, Timeline
from dfadi_core.runs.loop.bounds import Bounds
from dfadi_core.runs.loop.state import State
from dfadi_core.schemes import Drive, Scheme
from dfadi_core.schemes.line import Line
from dfadi_core.schemes.obstacle import Contact, Obstacle
from dfadi_core.spec.problem import Event
from dfadi_core.spec.settings import Settings
from dfadi_core.system.system import System

_INSIDE = 1e-6  # Data may jump at the ends of a step, so they are read this share of it inside.
_BOUNDED_TOGETHER = 16


def _range_of(rows: Array, part: slice) -> tuple[float, float]:
    """The least and the greatest entry in some of the rows, or in the one that stands for all."""
    rows = rows[part] if len(rows) > 1 else rows
    return float(rows.min()), float(rows.max())


class Value(State):
    def __init__(self, system: System, settings: Settings, timeline: Timeline) -> None:
        super().__init__(system, settings, float(timeline.outputs[-1]))
        equation, problem, grid = self.equation, self.problem, self.grid
        self._volumes = grid.volumes()
        self._walls_change = problem.depends_on_time(None, *problem.on_walls("value"))
        self._data_jump = bool(timeline.jumps)
        supplied = problem.source or problem.on_walls("flux") or problem.forced_by_regions
        self._sources = Sources(equation) if supplied else None
        self.obstacle = Obstacle(equation) if problem.obstacle else None
        self._force = np.zeros(grid.shape * bool(problem.obstacle))  # which holds the value up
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
        rates = discounts_at(self.equation, batch.middles)
        supply = self._sources.supplies(batch.middles) if self._sources else None
        # The bounds follow a few steps at a time if anything changes, and else the whole batch.
        count = _BOUNDED_TOGETHER if len(rates) > 1 or self._sources else batch.lengths.size
        for first in range(0, batch.lengths.size, count):
            part = slice(first, first + count)
            lowest, highest = _range_of(rates, part)
            self._discount((lowest, highest), length := float(batch.lengths[part].sum()))
            if supply is not None:
                self._reward(_range_of(supply, part), lowest, length)
        supply = None if supply is None else supply * self._volumes
        scheme.steps(self.values, batch.middles, batch.lengths, supply)

    def _discount(self, rates: tuple[float, float], length: float) -> None:
        self.bounds = self.bounds.discounted(rates, length)
        if self._on_walls:
            self.bounds = self.bounds.including(self._on_walls)

    def _reward(self, rates: tuple[float, float], least_discount: float, length: float) -> None:
        most = length * math.exp(min(max(-least_discount * length, 0), 700))
        self.bounds = self.bounds.rewarded(most * rates[0], most * rates[1])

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
        if obstacle.moves and self._data_jump:  # The obstacle may have risen at once.
            before, after = (obstacle.at(start + k * _INSIDE * (end - start)) for k in (-2, 0))
            if (after - before).max() > 1e-4 * abs(after).max():
                np.maximum(values, after * volumes, out=values)
                self._set_walls(values, self._walls)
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
