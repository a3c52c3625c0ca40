"""A forward run: the density, its mass balance, and what is recorded along the way."""

import functools
import math
from typing import Any

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation, Latest
from dfadi_core.equation.singular import as_point_values
from dfadi_core.equation.smoothing import sharpened
from dfadi_core.equation.start import initial_density, sharp_start
from dfadi_core.mesh.grid import Index
from dfadi_core.mesh.timeline import Step, Timeline
from dfadi_core.runs.march import March
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes import Scheme
from dfadi_core.schemes.limiter import Limiter
from dfadi_core.spec.settings import Settings

_DRIFT = 2e-13  # of the mass, beyond which a limited run puts round-off back
_RESTORED = 5e-10  # of the mass: the most that is put back in a whole run
_SPREAD = 1e-10  # of the mass: the negative part below which a point has spread
_SATURATED = 0.25  # of the mass, negative after one step


class Forward(March):
    def __init__(self, equation: Equation, settings: Settings, timeline: Timeline) -> None:
        super().__init__(equation, settings, timeline)
        initial, grid, average = self.problem.initial, self.grid, equation.plan.averaged
        assert initial is not None
        density, self.notes = initial_density(initial, grid.real, average)
        self.state[:] = grid.with_ghosts(density, repeat=False)
        surveyed = self.survey(self.state)
        self._total = self._inside = surveyed[0]
        self._limiter = Limiter(grid, self._total)
        self._absorbed = np.zeros(len(grid.walls))
        self._limited = self._negative = self._defect = self._restored = 0.0
        self._lowest = math.inf
        self._series: dict[str, list[Any]] = {}
        self._latest = Latest()
        self._on_walls = {(axis, side): 0.0 for axis in equation.axes for side in (0, 1)}
        self._count = 0
        self._record(0.0, surveyed)
        self.snapshots[0] = self.state
        sharp = sharp_start(initial, grid.real) if average and not self._absorbed.any() else None
        if sharp is not None:
            self.state[:] = grid.with_ghosts(sharp, repeat=False)
        self._spreading = sharp is not None and bool(settings.limiter)

    def advance(self, scheme: Scheme, start: float, end: float, length: float) -> None:
        scheme.step(self.state, (start + end) / 2, length)

    def solution(self) -> Array:
        return self.state

    def inspect(self, step: Step) -> bool:
        mass, negative, _ = surveyed = self.survey(self.state)
        if not math.isfinite(mass):
            self._lowest = self._defect = math.nan
            return False
        self._negative = negative / self._total
        self._spreading &= _SPREAD < self._negative < 1 and step.output is None
        if self._spreading:
            self._record_limited_copy(step)
        else:
            if self.settings.limiter:
                self.diverged |= negative > self._total
                surveyed = self._limit(step, surveyed)
            self._record(step.end, surveyed, step.shown)
        self._count += 1
        if self.settings.check and (step.output or not self._count % -(-self.timeline.count // 16)):
            self._look_at_walls()
        return True

    def _record_limited_copy(self, step: Step) -> None:
        """The ripples of a point that has yet to spread over a few cells will fade by themselves.

        Limiting them would add variance for good, so the run goes on from the state as it is.
        """
        deficits = [np.minimum(self.state[plane], 0.0) for plane, _ in self._drains]
        for plane, _ in self._drains:
            np.maximum(self.state[plane], 0.0, out=self.state[plane])
        self._drain_walls()
        for (plane, _), deficit in zip(self._drains, deficits, strict=True):
            self.state[plane] = deficit
        unlimited = self.equation.work["second"]
        unlimited[:] = self.state
        self._limiter.apply(self.state, self._negative * self._total)
        self._record(step.end, self.survey(self.state), step.shown)
        self.state[:] = unlimited

    def _look_at_walls(self) -> None:
        for (axis, side), highest in self._on_walls.items():
            mesh = self.grid.meshes[axis]
            on_wall = (self.state[mesh.plane(-side)] * self.grid.across(mesh)).sum()
            self._on_walls[axis, side] = max(highest, float(on_wall))

    def _limit(
        self, step: Step, surveyed: tuple[float, float, float]
    ) -> tuple[float, float, float]:
        mass, negative, lowest = surveyed
        if lowest < 0:
            self._limiter.apply(self.state, negative)
            self._limited += negative / self._total
            mass, _, _ = surveyed = self.survey(self.state)
        # A stiff step loses up to eps (dt |L|)^2 of the mass to round-off, which is put back
        # while the total stays tiny. Anything else stays visible in mass_defect.
        balance = mass + sum(self._absorbed.tolist())
        if _DRIFT < (drift := abs(balance / self._total - 1)) <= _RESTORED - self._restored:
            stiffness = step.length * self.equation.stiffness((step.start + step.end) / 2)
            if abs(mass - self._inside) <= 1e-15 * (4 + stiffness) ** 2 * self._total:
                self._restored += drift
                self.state *= self._total / balance
                self._absorbed *= self._total / balance  # or a small remainder would take it all
                surveyed = self.survey(self.state)
        return surveyed

    def _record(
        self, time: float, surveyed: tuple[float, float, float], shown: bool = True
    ) -> None:
        grid, settings = self.grid, self.settings
        if grid.walls:
            self._drain_walls()
            surveyed = self.survey(self.state)
        self._inside, _, lowest = surveyed
        self._lowest = min(self._lowest, lowest)
        balance = self._inside + self._absorbed.sum() if grid.walls else self._inside
        self._defect = abs(balance / self._total - 1)
        if shown and (grid.walls or settings.history or settings.expectations):
            row: dict[str, Any] = {"step_time": time}
            if grid.walls:
                row["absorbed"] = self._absorbed.copy()
            if settings.history:
                row |= {"mass": self._inside, "minimum": lowest}
            for name in settings.expectations:
                row[f"expected_{name}"] = grid.integral(self._observable(name, time) * self.state)
            for name, value in row.items():
                self._series.setdefault(name, []).append(value)

    def _observable(self, name: str, time: float) -> Array:
        field, real = self.settings.expectations[name], self.grid.real

        def evaluate() -> Array:
            values = real.evaluate(field, f"solver.expectations.{name}", time)
            if self.equation.plan.averaged and not field.is_sampled:
                values = sharpened(field, values, real, time)
            return self.grid.with_ghosts(values)

        return self._latest(name, self.problem.depends_on_time(field) and (time,), evaluate)

    def _drain_walls(self) -> None:
        """Move what the wall nodes collected into the account."""
        for k, (plane, cells) in enumerate(self._drains):
            self._absorbed[k] += (cells * self.state[plane]).sum()
        for plane, _ in self._drains:
            self.state[plane] = 0.0

    @functools.cached_property
    def _drains(self) -> list[tuple[Index, Array]]:
        """For each absorbing wall, its nodes and their cells; walls share those where they meet."""
        grid, drains = self.grid, []
        for mesh, node in grid.walls:
            sharing = np.ones(grid.across(mesh).shape)
            for other, end in grid.walls:
                if other is not mesh:
                    sharing[other.plane(end)] += 1
            drains.append((mesh.plane(node), grid.across(mesh) * mesh.widths[node] / sharing))
        return drains

    def _weigh(self, name: str, result: Solution) -> None:
        grid = self.grid
        weight = np.broadcast_to(abs(self._observable(name, result.times[-1])), grid.shape)
        size = result.sizes[f"expected_{name}"] = grid.integral(weight * abs(self.state))
        for axis, side in self._on_walls if size > 0 else ():
            leverage = float(weight[grid.meshes[axis].plane(-side)].max()) * self._total / size
            result.leverage[axis, side] = max(result.leverage.get((axis, side), 0.0), leverage)

    def finish(self) -> Solution:
        self.diverged |= self._negative > 1 or self._defect > 1
        # Under the limiter a blow-up cannot grow. It shows as much limiting that never ends.
        self.diverged |= self._negative > _SATURATED and self._limited > 10 * _SATURATED
        grid, settings, times = self.grid, self.settings, self.timeline.outputs
        result = Solution(self.equation, times, grid.without_ghosts(self.snapshots), self.diverged)
        result.notes, result.mass, result.on_walls = self.notes, self._total, self._on_walls
        result.scalars = {"min_density": self._lowest, "mass_defect": self._defect}
        if settings.limiter:
            result.scalars |= {"limited_mass": self._limited, "restored_mass": self._restored}
        result.series = {name: np.array(values) for name, values in self._series.items()}
        if not self.diverged:
            result.symptoms = advice.on_limiting(self._limited)
            result.notes += advice.on_sign(
                self._negative * (not settings.limiter), settings.default
            )
            result.notes += advice.on_leak(self._defect, settings.stencil != "df-nodal")
            result.notes += advice.on_last_step(self.last_change / self._total)
            for name in settings.expectations:
                self._weigh(name, result)
            for time, density in zip(times[1:], result.values[1:], strict=True):
                as_point_values(density, self.equation, time)
        return result
