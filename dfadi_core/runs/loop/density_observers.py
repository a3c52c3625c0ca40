"""Observers of a density.

After a batch, ``state.passed`` holds what compiled code recorded of all its steps but the last.
"""

import math
from typing import Any

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.averages import has_infinite_mass
from dfadi_core.equation.singular import as_point_values
from dfadi_core.kernels import line_density as line
from dfadi_core.mesh.timeline import Step
from dfadi_core.runs.loop.density import Density
from dfadi_core.runs.loop.integrate import Observer
from dfadi_core.runs.solution import Solution

# Under the limiter a blow-up cannot grow. It shows as this share of the mass turning negative in
# step after step.
_SATURATED = 0.25


class Health(Observer[Density]):
    """Reports the least density, the defect of the mass account, and whether the run diverged."""

    def start(self, state: Density) -> None:
        self._lowest = state.totals[2]

    def after_step(self, state: Density, step: Step) -> None:
        self._lowest = min(self._lowest, state.totals[2], state.arrived.totals[2])
        if state.passed is not None:
            self._lowest = float(state.passed[:, line.LOWEST].min(initial=self._lowest))

    def finish(self, state: Density, result: Solution) -> None:
        settings, account, negative = state.settings, state.account, state.negative
        size = account.turnover if state.exchange else account.start
        defect = abs(account.excess(state.totals[0])) / size if state.finite else math.nan
        saturated = negative > _SATURATED and state.limited > 10 * _SATURATED
        result.diverged |= defect > 1 or (not state.signed and (negative > 1 or saturated))
        result.mass, result.signed = account.peak, state.signed
        result.scalars["min_density"] = self._lowest if state.finite else math.nan
        result.scalars["mass_defect"] = defect
        if settings.limiter:
            result.scalars |= {"limited_mass": state.limited, "restored_mass": account.restored}
        result.notes += state.notes
        if result.diverged:
            return
        result.symptoms = advice.on_limiting(state.limited)
        if state.signed:
            result.notes += advice.on_overdraft(negative)
        elif not settings.limiter:
            result.notes += advice.on_sign(negative, settings.default)
        result.notes += advice.on_leak(defect, state.equation.conserves_mass)


class LastChange(Observer[Density]):
    """Warns if the last step alone changed the density much.

    To save memory it borrows the place of the last snapshot, so it must come before ``Snapshots``.
    """

    def __init__(self, count: int, snapshots: Array) -> None:
        self._count, self._before, self._change = count, snapshots[-1], 0.0

    def before_step(self, state: Density, step: Step) -> None:
        if step.number == self._count:
            self._before[:] = state.values

    def after_step(self, state: Density, step: Step) -> None:
        if step.number == self._count:
            if step.batch:
                self._before[:] = state.earlier
            self._before -= state.arrived.values
            net, lost, _ = state.totals_of(self._before)
            self._change = net + 2 * lost

    def finish(self, state: Density, result: Solution) -> None:
        if not result.diverged:
            result.notes += advice.on_last_step(self._change / state.peak)


class PointValues(Observer[Density]):
    """Notes the mass of each snapshot, and corrects its values beside a singular wall."""

    def finish(self, state: Density, result: Solution) -> None:
        grid = state.grid.real
        infinite = has_infinite_mass(state.equation.problem.initial, grid)
        result.masses = [(grid.integral if infinite else state.size)(p) for p in result.values]
        for k in range(1, 1 if result.diverged else result.times.size):
            as_point_values(result.values[k], state.equation, result.times[k])


class WallDensity(Observer[Density]):
    """Finds the highest marginal density on each wall, which tells if the wall was reached."""

    _LOOKS = 16  # It looks so many times in a run, and at each output.

    def __init__(self, count: int, axes: range) -> None:
        self._every = -(-count // self._LOOKS)
        self._highest = {(axis, side): 0.0 for axis in axes for side in (0, 1)}

    def after_step(self, state: Density, step: Step) -> None:
        if not (step.batch or step.output) and step.number % self._every:
            return
        for (axis, side), highest in self._highest.items():
            mesh = state.grid.meshes[axis]
            if state.passed is not None:
                highest = state.passed[:, line.ENDS + side].max(initial=highest)
            on_wall = (state.arrived.values[mesh.plane(-side)] * mesh.across).sum()
            self._highest[axis, side] = float(max(highest, on_wall))

    def finish(self, state: Density, result: Solution) -> None:
        result.on_walls = self._highest


class Series(Observer[Density]):
    """Records the terms of the mass account and the expectations, at each step that is shown."""

    def start(self, state: Density) -> None:
        self._rows = [self._row(state)]  # A row holds one step, or many of a batch.
        self._rippled = state.spreading and state.limits

    def after_step(self, state: Density, step: Step) -> None:
        if step.batch and (passed := state.passed) is not None:
            columns = {
                "step_time": step.batch.ends,
                "absorbed": passed[:, line.ABSORBED :][:, : len(state.grid.walls)],
                "mass": passed[:, line.MASS],
                "minimum": passed[:, line.LOWEST],
                **state.passed_accounts,
            }
            for k, name in enumerate(state.settings.expectations):
                columns[f"expected_{name}"] = passed[:, line.EXPECTED + k]
            self._rows.append({name: columns[name][step.batch.shown] for name in self._rows[0]})
        if step.shown:
            self._rows.append(self._row(state))

    def _row(self, state: Density) -> dict[str, Any]:
        account, settings = state.account, state.settings
        # The half cells on walls with a given density were filled through those walls.
        filled = state.filled()
        row: dict[str, Any] = {"step_time": state.time}
        if account.planes:
            row["absorbed"] = account.absorbed - filled
        if settings.history or state.exchange:
            row["mass"] = state.totals[0] + filled.sum()
        if settings.history:
            row["minimum"] = state.totals[2]
        if state.exchange:
            row |= {name: getattr(account, name) for name in state.problem.accounts}
        if settings.expectations:
            row |= state.expectations.of(state.solution(), state.time)
        # While a point spreads, the limited copy that is shown has lost its exact moments.
        for name in settings.weights if state.spreading else ():
            weight = state.expectations.weight(name, state.time)
            row[f"expected_{name}"] += state.grid.integral(weight * (state.values - state.shown))
        return row

    def finish(self, state: Density, result: Solution) -> None:
        for name in self._rows[0]:
            dimensions = 1 + (name == "absorbed")
            blocks = [np.array(row[name], copy=None, ndmin=dimensions) for row in self._rows]
            result.series[name] = np.concatenate(blocks)
        for name, field in state.settings.weights.items() if self._rippled else ():
            if not state.problem.depends_on_time(field):
                # The ripples of a point must not carry a probability out of its range.
                lowest, highest = state.expectations.range(name)
                values = result.series[f"expected_{name}"]
                values.clip(lowest * state.peak, highest * state.peak, values)
        if not result.diverged:
            state.expectations.weigh(state.solution(), state.time, result)
