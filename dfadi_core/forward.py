"""A forward run: the density, its mass balance, and what is recorded along the way."""

import math
from typing import Any

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation import Equation
from dfadi_core.limiter import Limiter
from dfadi_core.march import March
from dfadi_core.schemes import Scheme
from dfadi_core.spec.settings import Settings
from dfadi_core.start import initial_density
from dfadi_core.timeline import Step, Timeline

_DRIFT = 2e-13  # of the mass, beyond which a limited run puts round-off back
_SATURATED = 0.25  # of the mass, negative after one step


class Forward(March):
    def __init__(self, equation: Equation, settings: Settings, timeline: Timeline) -> None:
        super().__init__(equation, settings, timeline)
        assert self.problem.initial is not None
        self.state[:], self.notes = initial_density(self.problem.initial, self.grid)
        surveyed = self.survey(self.state)
        self._total = self._inside = surveyed[0]
        self._limiter = Limiter(self.grid, self._total)
        self._absorbed = np.zeros(len(self.grid.walls))
        self._limited = self._negative = self._defect = 0.0
        self._lowest = math.inf
        self._series: dict[str, list[Any]] = {}
        self._record(0.0, surveyed)
        self.snapshots[0] = self.state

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
        if self.settings.limiter:
            self.diverged |= negative > self._total
            surveyed = self._limit(step, surveyed)
        self._record(step.end, surveyed)
        return True

    def _limit(
        self, step: Step, surveyed: tuple[float, float, float]
    ) -> tuple[float, float, float]:
        mass, negative, lowest = surveyed
        if lowest < 0:
            self._limiter.apply(self.state, negative)
            self._limited += negative / self._total
            mass, _, _ = surveyed = self.survey(self.state)
        # A stiff step loses eps (dt |L|)^2 of the mass to round-off. That much is put back;
        # anything more is a true leak, and stays visible in mass_defect.
        balance = mass + sum(self._absorbed.tolist())
        if abs(balance - self._total) > _DRIFT * self._total and balance > 0:
            stiffness = step.length * self.equation.stiffness((step.start + step.end) / 2)
            if abs(mass - self._inside) <= 1e-15 * (4 + stiffness) ** 2 * self._total:
                self.state *= self._total / balance
                self._absorbed *= self._total / balance  # or a small remainder would take it all
                surveyed = self.survey(self.state)
        return surveyed

    def _record(self, time: float, surveyed: tuple[float, float, float]) -> None:
        grid, settings = self.grid, self.settings
        if grid.walls:
            self._drain_walls()
            surveyed = self.survey(self.state)
        self._inside, _, lowest = surveyed
        self._lowest = min(self._lowest, lowest)
        balance = self._inside + self._absorbed.sum() if grid.walls else self._inside
        self._defect = abs(balance / self._total - 1)
        if grid.walls or settings.history or settings.expectations:
            row: dict[str, Any] = {"step_time": time}
            if grid.walls:
                row["absorbed"] = self._absorbed.copy()
            if settings.history:
                row |= {"mass": self._inside, "minimum": lowest}
            for name, field in settings.expectations.items():
                values = grid.evaluate(field, f"solver.expectations.{name}", time)
                row[f"expected_{name}"] = grid.integral(values * self.state)
            for name, value in row.items():
                self._series.setdefault(name, []).append(value)

    def _drain_walls(self) -> None:
        """Move what the wall nodes collected into the account; two walls share a corner."""
        grid = self.grid
        for k, (mesh, node) in enumerate(grid.walls):
            weights = (grid.widths if mesh.dim == 0 else grid.heights) * mesh.widths[node]
            weights[[end for other, end in grid.walls if other is not mesh]] /= 2
            self._absorbed[k] += (weights * self.state[mesh.line(node)]).sum()
        for mesh, node in grid.walls:
            self.state[mesh.line(node)] = 0.0

    def diagnostics(self) -> tuple[dict[str, Any], dict[str, Any]]:
        self.diverged |= self._negative > 1 or self._defect > 1
        # Under the limiter a blow-up cannot grow. It shows as much limiting that never ends.
        self.diverged |= self._negative > _SATURATED and self._limited > 10 * _SATURATED
        if not self.diverged:
            negative = 0.0 if self.settings.limiter else self._negative
            change = self.last_change / self._total
            self.notes += advice.on_sign(self._limited, negative, self.problem.from_point)
            self.notes += advice.on_leak(self._defect) + advice.on_last_step(change)
            time = float(self.timeline.outputs[-1])
            self.notes += advice.on_walls(
                self.equation, self.snapshots[0], self.snapshots[1:], time
            )
        variables: dict[str, Any] = {"min_density": self._lowest, "mass_defect": self._defect}
        if self.settings.limiter:
            variables["limited_mass"] = self._limited
        series = {name: np.array(values) for name, values in self._series.items()}
        coordinates: dict[str, Any] = {}
        if series:
            times = coordinates["step_time"] = series.pop("step_time")
        if "absorbed" in series:
            absorbed = series.pop("absorbed")
            walls = [f"{mesh.name}_{'max' if node else 'min'}" for mesh, node in self.grid.walls]
            coordinates |= {"wall": np.array(walls), "flux_time": (times[1:] + times[:-1]) / 2}
            flux = np.diff(absorbed, axis=0) / np.diff(times)[:, None]
            variables["absorbed"] = ("step_time", "wall"), absorbed
            variables["flux"] = ("flux_time", "wall"), flux
        variables |= {name: (("step_time",), row) for name, row in series.items()}
        return variables, coordinates
