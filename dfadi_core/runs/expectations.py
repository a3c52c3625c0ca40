"""The expectations that a forward run was asked for."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.payoffs import sharpened
from dfadi_core.recent import Latest
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.settings import Settings


class Expectations:
    def __init__(self, equation: Equation, settings: Settings) -> None:
        self._equation, self._fields, self._latest = equation, settings.expectations, Latest()
        moves = equation.problem.depends_on_time
        self._moves = {name: moves(field) for name, field in self._fields.items()}

    def weight(self, name: str, time: float) -> Array:
        field, grid = self._fields[name], self._equation.grid

        def evaluate() -> Array:
            values = grid.real.evaluate(field, f"solver.expectations.{name}", time)
            if self._equation.plan.averaged and not field.is_sampled:
                values = sharpened(field, values, grid.real, time)
            return grid.with_ghosts(values)

        return self._latest(name, self._moves[name] and (time,), evaluate)

    def of(self, density: Array, time: float) -> dict[str, float]:
        integral = self._equation.grid.integral
        return {f"expected_{k}": integral(self.weight(k, time) * density) for k in self._fields}

    def weigh(self, density: Array, time: float, result: Solution) -> None:
        """Note the size of each, and how much it makes of what lies on a wall."""
        grid = self._equation.grid
        for name in self._fields:
            weight = np.broadcast_to(abs(self.weight(name, time)), grid.shape)
            size = result.sizes[f"expected_{name}"] = grid.integral(weight * abs(density))
            for axis, side in result.on_walls if size > 0 else ():
                leverage = float(weight[grid.meshes[axis].plane(-side)].max()) * result.mass / size
                result.leverage[axis, side] = max(result.leverage.get((axis, side), 0.0), leverage)
