"""The backward runs of many cases."""

from typing import Any

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.terminal import terminal_on
from dfadi_core.prepared.arguments import Columns
from dfadi_core.prepared.lanes.formulas import Formulas, Unsuited, spread
from dfadi_core.prepared.lanes.payoffs import Payoff
from dfadi_core.prepared.lanes.stepping import Stepping, unobserved
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.extrapolation import combined
from dfadi_core.runs.solution import Solution


class Values:
    """Calling it gives the snapshots, the scalars, the series, and which cases are sound."""

    def __init__(self, formulas: Formulas, attempt: Attempt, reference: Solution) -> None:
        problem, settings, grid = attempt.problem, attempt.settings, reference.grid
        if problem.depends_on_time(None, *problem.on_walls("value")):
            raise Unsuited
        self._formulas, self._stepping = formulas, Stepping(formulas, attempt)
        self._times, self._limits, mesh = reference.times, settings.limiter, self._stepping.mesh
        formula = formulas.data(formulas.given["terminal"], attempt.horizon)
        self._payoff = formula and Payoff(formula, mesh, bool(settings.smoothing))
        self._shared = terminal_on(grid, problem, settings)
        (axis,), self._walls = formulas.given["axes"].values(), []
        for node in mesh.absorbing:
            side, ends = int(node > 0), axis["boundary"]
            end = ends[side] if isinstance(ends, list | tuple) else ends
            formula = None if isinstance(end, str) else formulas.data(end["value"], 0.0)
            self._walls.append((node, formula, grid.on_wall(mesh, side, "value", 0.0).item()))
        self._rate = formulas.coefficients[2] if formulas.coefficients else None
        self._discounts = None
        if not (self._rate and self._rate.names & {"t", *formulas.varied}):
            rates = np.array(reference.equation.discount_range(0.0))[:, None, None]
            self._discounts = np.exp(-rates * (attempt.horizon - self._times))
        self._unused = unobserved(mesh)

    def __call__(self, columns: Columns, count: int) -> tuple[Array, dict[str, Any], Any, Any]:
        stepping, mesh = self._stepping, self._stepping.mesh
        samples, smoothed, extremes = self._payoff(columns) if self._payoff else self._shared
        start, walls = np.empty((count, mesh.size)), []
        np.multiply(smoothed, mesh.widths, out=start)
        for node, formula, shared in self._walls:
            value = formula(columns | {mesh.name: mesh.nodes[node]}) if formula else shared
            start[:, node] = value * mesh.widths[node]
            walls.append(np.full((count, 1), np.reshape(value, (-1, 1))))
        runs = []
        for run in stepping.runs:
            snapshots = np.zeros((count, self._times.size + 1, mesh.size))
            stepping.advance(columns, run, start.copy(), snapshots, self._unused)
            runs.append(snapshots[:, :-1] / mesh.widths)
        lowest, highest = self._bounds(columns, extremes, walls)
        cuts, size = np.zeros(count), np.maximum(np.maximum(-lowest, highest), 1e-300)

        def clipped(values: Array) -> Array:
            if self._limits:
                inside = np.minimum(np.maximum(values, lowest), highest)
                np.maximum(cuts, (abs(inside - values) / size)[:, :-1].max(axis=(1, 2)), out=cuts)
            return inside if self._limits else values

        values = clipped(runs[0])
        if len(runs) > 1:
            values = clipped(combined([values, *map(clipped, runs[1:])], stepping.counts, 2))
        values[:, -1] = samples
        for (node, _, _), value in zip(self._walls, walls, strict=True):
            values[:, -1, node] = value[:, 0]
        sound = np.isfinite(values).all(axis=(1, 2)) & (cuts <= advice.MUCH_MASS)
        return values, {"limited_value": cuts} if self._limits else {}, {}, sound

    def _bounds(self, columns: Columns, extremes: Any, walls: list[Array]) -> tuple[Array, Array]:
        """The range of the maximum principle, as ``(cases, outputs, 1)``."""
        factors = self._discounted(columns) if self._discounts is None else self._discounts
        most, least = factors[0], factors[1]
        lowest, highest = np.asarray(extremes)[..., None]
        for value in walls:
            lowest, highest = np.minimum(lowest, value), np.maximum(highest, value)
        lowest = np.minimum(lowest * least, lowest * most)
        highest = np.maximum(highest * least, highest * most)
        for value in walls:
            lowest, highest = np.minimum(lowest, value), np.maximum(highest, value)
        return lowest[..., None], highest[..., None]

    def _discounted(self, columns: Columns) -> Array:
        """The factors of the least and of the greatest rate, from the horizon to each output."""
        assert self._rate
        mesh, run = self._stepping.mesh, self._stepping.runs[0]
        where = {name: column[..., None] for name, column in spread(columns).items()}
        rates = self._rate(where | {mesh.name: mesh.nodes, "t": run.middles[:, None]})
        rates = np.array(rates, ndmin=3)
        sums = (np.array([rates.min(axis=2), rates.max(axis=2)]) * run.schedule.lengths).cumsum(2)
        at_outputs = sums[..., run.schedule.settles][..., ::-1]
        return np.exp(-np.concatenate([at_outputs, 0 * sums[..., :1]], axis=2))
