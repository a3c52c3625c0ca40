"""The expectations that a forward run was asked for."""

import functools
import math

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.payoffs import sharpened
from dfadi_core.equation.rows import one_by_one, rows_of
from dfadi_core.recent import Latest
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.settings import Settings

_NO_MASS = 1e-30  # A density below this share of its peak counts for nothing in an expectation.


class Expectations:
    def __init__(self, equation: Equation, settings: Settings) -> None:
        self._equation, self._fields, self._latest = equation, settings.expectations, Latest()
        self._linear = settings.weights
        moves = equation.problem.depends_on_time
        self._moves = {name: moves(field) for name, field in self._fields.items()}

    def weight(self, name: str, time: float, density: Array | None = None) -> Array:
        """Return the function that is integrated against the density, which it may use itself."""
        grid = self._equation.grid
        if name not in self._linear:
            assert density is not None
            return grid.with_ghosts(self._of_density(name, time, grid.without_ghosts(density)))
        return self._sampled(name, time)[0]

    def rows(self, times: Array) -> Array:
        """With one axis, the weights times the cell widths, as ``(times or 1, names, nodes)``."""
        grid, rows = self._equation.grid, []
        for name, field in self._fields.items():
            single = functools.partial(self.weight, name)
            rough = self._moves[name] and grid.real.survey(field, grid.real.meshes[0])
            rows.append(one_by_one(single, times) if rough else rows_of(grid, field, single, times))
        weights = np.empty((max(map(len, rows), default=1), len(rows), *grid.shape))
        for k, own in enumerate(rows):
            weights[:, k] = (own if grid.states else own[:, 0]) * grid.meshes[0].widths
        return weights.reshape(*weights.shape[:2], math.prod(grid.shape))

    def range(self, name: str) -> tuple[float, float]:
        """Return the bounds on an expectation of the axes alone, for a mass of at most one."""
        lowest, highest = self._sampled(name, 0.0)[1]
        return min(lowest, 0.0), max(highest, 0.0)

    def _sampled(self, name: str, time: float) -> tuple[Array, list[float]]:
        field, grid = self._fields[name], self._equation.grid

        def evaluate() -> tuple[Array, list[float]]:
            values = grid.real.evaluate(field, time)
            if self._equation.plan.averaged and not field.is_sampled:
                values, extremes = sharpened(field, values, grid.real, time)
                return grid.with_ghosts(values), extremes
            return grid.with_ghosts(values), [values.min(), values.max()]

        return self._latest(name, self._moves[name] and (time,), evaluate)

    def _of_density(self, name: str, time: float, density: Array) -> Array:
        """Where there is no mass, an undefined weight counts as zero, as in ``0 log 0``."""
        grid = self._equation.grid.real
        variables = {**grid.coordinates, "t": np.float64(time), "density": density}
        weights = np.broadcast_to(self._fields[name](variables), grid.shape)
        undefined = ~np.isfinite(weights)
        faulty = undefined & (density > _NO_MASS * density.max())
        grid.refuse(faulty, self._fields[name].key, "is not finite", variables)
        return np.where(undefined, 0.0, weights)

    def of(self, density: Array, time: float) -> dict[str, float]:
        integral = self._equation.grid.integral
        return {
            f"expected_{k}": integral(self.weight(k, time, density) * density) for k in self._fields
        }

    def weigh(self, density: Array, time: float, result: Solution) -> None:
        """Note the size of each, and how much it makes of what lies on a wall."""
        grid = self._equation.grid
        for name in self._fields:
            weight = np.broadcast_to(abs(self.weight(name, time, density)), grid.shape)
            size = result.sizes[f"expected_{name}"] = grid.integral(weight * abs(density))
            for axis, side in result.on_walls if size > 0 else ():
                leverage = float(weight[grid.meshes[axis].plane(-side)].max()) * result.mass / size
                result.leverage[axis, side] = max(result.leverage.get((axis, side), 0.0), leverage)
