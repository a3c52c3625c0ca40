"""The forward runs of many cases."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation import start
from dfadi_core.kernels import cases as kernel
from dfadi_core.prepared.arguments import Columns
from dfadi_core.prepared.lanes.formulas import Formula, Formulas, Unsuited, spread
from dfadi_core.prepared.lanes.stepping import Run, Stepping, cells_of
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.extrapolation import combined, made_rising
from dfadi_core.runs.loop.density import Density
from dfadi_core.runs.solution import Solution

_ROUND_OFF = 1e-10  # A run that loses more of its mass has steps so stiff that they need care.


class Start:
    """Calling it gives the densities that are shown, and those from which the steps start.

    They are NaN for a case that needs more care: a start that is narrow, is cut off by the ends,
    or is a point beside an absorbing wall.
    """

    def __init__(self, formulas: Formulas, state: Density) -> None:
        given, self._mesh = formulas.given["initial"], state.grid.meshes[0]
        self._shared = state.shown.copy(), state.values.copy(), state.spreading
        self._absorbed, self._formula, self._moments = state.account.absorbed.copy(), None, None
        if not isinstance(given, Mapping):
            self._formula = formulas.data(given, 0.0, density=True)
            return
        normal = given.get("gaussian") or {"mean": given["point"], "covariance": 0}
        mean, variance = (formulas.of(normal[key]).term for key in ("mean", "covariance"))
        self._is_point = not given.get("gaussian")
        terms = formulas.on_reference(mean, 0.0), variance / formulas.stretch_at(0.0) ** 2
        if (terms[0].names | terms[1].names) & formulas.varied:
            self._moments = tuple(map(Formula, terms))

    def __call__(self, columns: Columns, count: int) -> tuple[Array, Array, Any, Array]:
        """Also return which cases are spreading, and what the walls absorb at once."""
        mesh, absorbed = self._mesh, np.zeros((count, self._absorbed.size))
        if not (self._formula or self._moments):
            shown, values = (np.tile(each, (count, 1)) for each in self._shared[:2])
            return shown, values, np.full(count, self._shared[2]), absorbed + self._absorbed
        if self._moments:
            mean, variance = (formula.by_case(columns) for formula in self._moments)
            if self._is_point:
                return *self._points(mean), np.ones(count, bool), absorbed
            shown = np.exp(-0.5 * (mesh.nodes - mean[:, None]) ** 2 / variance[:, None])
            mass = integral(shown, mesh.widths)
            sound = mass > 0.99 * np.sqrt(2 * np.pi * variance)
            shown /= mass[:, None]
        elif self._formula:
            shown = self._formula(spread(columns) | {mesh.name: mesh.nodes}) + np.zeros(mesh.size)
            mean, variance = moments(shown, mesh.nodes, mesh.widths)
            sound = shown.min(axis=1) >= 0
        shown[~(sound & (variance > (start.NARROW * mesh.gaps[mesh.gap_at(mean)]) ** 2))] = np.nan
        absorbed = shown[:, mesh.absorbing] * mesh.widths[mesh.absorbing]
        shown[:, mesh.absorbing] = 0.0
        return shown, shown, np.zeros(count, bool), absorbed

    def _points(self, positions: Array) -> tuple[Array, Array]:
        mesh, cases = self._mesh, np.arange(positions.size)
        inside = (positions >= mesh.nodes[0]) & (positions <= mesh.nodes[-1])
        both = np.zeros((2, positions.size, mesh.size))
        for masses, sharp in zip(both, (False, True), strict=True):
            for node, share in start.node_shares(mesh, np.where(inside, positions, 0.0), sharp):
                masses[cases, node] += share
        both[:, ~inside | both[0][:, mesh.absorbing].any(axis=1)] = np.nan
        return both[0] / mesh.widths, both[1] / mesh.widths


class Densities:
    """Calling it gives the snapshots, the scalars, the series, and which cases are sound."""

    def __init__(self, formulas: Formulas, attempt: Attempt, reference: Solution) -> None:
        problem, settings = attempt.problem, attempt.settings
        fields = settings.expectations.values()
        if problem.exchanges or len(settings.weights) < len(fields):
            raise Unsuited
        self._stepping, self._settings = Stepping(formulas, attempt), settings
        state = Density(attempt.system(), settings)
        self._start, self._reference = Start(formulas, state), reference
        given = formulas.solver_key("expectations")
        self._weights = {
            name: (formulas.data(given[name], 0.0), state.expectations.weight(name, 0.0))
            for name in settings.expectations
        }
        self._ranges = {name: state.expectations.range(name) for name in settings.expectations}

    def __call__(self, columns: Columns, count: int) -> tuple[Array, dict[str, Any], Any, Any]:
        stepping, limits = self._stepping, self._settings.limiter
        widths, counts = stepping.mesh.widths, stepping.counts
        shown, values, spreading, absorbed = self._start(columns, count)
        weights = self._weights_of(columns, count)
        first = np.column_stack(
            [
                integral(shown, widths),
                shown.min(axis=1),
                absorbed,
                integral(values[:, None] * weights, widths),
            ]
        )
        peaks = first[:, kernel.MASS] + absorbed.sum(axis=1)
        cells, weighted, runs = cells_of(stepping.mesh, bool(limits)), weights * widths, []
        for run in stepping.runs:
            record = np.zeros((count, run.count + 1, first.shape[1]))
            record[:, 0], limited = first, np.zeros(count)
            own = kernel.Densities(cells, peaks, weighted, spreading.copy(), limited, record)
            runs.append(self._run(columns, run, shown, values, own))
        snapshots, series, scalars, sound = runs[0]
        for _, recorded, _, _ in runs if limits else ():
            for name, weight in zip(self._weights, weights.swapaxes(0, 1), strict=True):
                # The ripples of a point must not carry a probability out of its range.
                ends = self._ranges[name]
                if self._weights[name][0]:
                    ends = weight.min(axis=1, initial=0), weight.max(axis=1, initial=0)
                row = recorded[f"expected_{name}"]
                row[spreading] = row.clip(*((end * peaks)[:, None] for end in ends))[spreading]
        if len(runs) > 1:
            snapshots = combined([run[0] for run in runs], counts, 2)
            for name in list(series):
                pairs = zip(runs, counts, strict=True)
                shared = [run[1][name][:, ::every] for run, every in pairs]
                series[name] = shared[0] if name == "minimum" else combined(shared, counts, 2)
            if limits:
                scalars["limited_mass"] += self._keep_positive(snapshots, series, cells, peaks)
        sound &= np.isfinite(snapshots).all(axis=(1, 2))
        sound &= scalars.get("limited_mass", 0.0) <= advice.MUCH_MASS
        return snapshots, scalars, series, sound

    def _weights_of(self, columns: Columns, count: int) -> Array:
        mesh, own = self._stepping.mesh, self._weights.values()
        where = spread(columns) | {mesh.name: mesh.nodes}
        varied = any(formula for formula, _ in own)
        weights = np.empty((count if varied else 1, len(own), mesh.size))
        for k, (formula, shared) in enumerate(own):
            weights[:, k] = formula(where) if formula else shared
        return weights

    def _run(
        self, columns: Columns, run: Run, shown: Array, values: Array, own: kernel.Densities
    ) -> tuple[Array, dict[str, Array], dict[str, Array], Any]:
        snapshots = np.empty((len(shown), self._reference.times.size + 1, shown.shape[1]))
        snapshots[:, 0] = shown
        self._stepping.advance(columns, run, values.copy(), snapshots, own)
        series, scalars, sound = observed(run, own, snapshots, self._weights)
        series = {name: row for name, row in series.items() if name in self._reference.series}
        return snapshots[:, :-1], series, scalars, sound

    def _keep_positive(
        self, snapshots: Array, series: dict[str, Array], cells: Any, peaks: Array
    ) -> Array:
        """Limit extrapolated runs in place, as ``extrapolated`` does; return the share moved."""
        widths, reference, lost, moved = cells.widths, self._reference, np.zeros(1), np.zeros(1)
        if "absorbed" in series:
            at = np.searchsorted(reference.series["step_time"], reference.times)
            series["absorbed"], lost, moved = made_rising(series["absorbed"], at, peaks)
        inside = integral(snapshots, widths)
        negative = integral(np.maximum(-snapshots, 0), widths)
        kernel.limit_each(cells, snapshots.reshape(-1, widths.size), peaks.repeat(inside.shape[1]))
        left = integral(snapshots, widths)
        rescaled = (left > 0) & ((lost != 0) | (inside <= 0))
        snapshots *= np.where(rescaled, np.maximum(inside - lost, 0) / left, 1.0)[..., None]
        return np.asarray((moved + negative.sum(axis=1)) / peaks)


def observed(
    run: Run, own: kernel.Densities, snapshots: Array, expectations: Iterable[str]
) -> tuple[dict[str, Array], dict[str, Array], Any]:
    """Return the series and the scalars of cases that took a run's steps, and which are sound."""
    widths, record, peaks = own.cells.widths, own.record, own.peaks
    last, before = snapshots[:, -2], snapshots[:, run.before_last]
    change = integral(abs(last - before), widths) / peaks
    walls, rows = own.cells.walls.size, record[:, run.shown]
    series = {
        "absorbed": rows[..., kernel.ABSORBED :][..., :walls],
        "mass": rows[..., kernel.MASS],
        "minimum": rows[..., kernel.LOWEST],
    }
    for k, name in enumerate(expectations, kernel.ABSORBED + walls):
        series[f"expected_{name}"] = rows[..., k]
    left = series["mass"][:, -1] + series["absorbed"][:, -1].sum(axis=1)
    scalars = {
        "min_density": record[..., kernel.LOWEST].min(axis=1),
        "mass_defect": abs(left - peaks) / peaks,
    }
    if own.cells.limits:
        scalars |= {"limited_mass": own.limited / peaks, "restored_mass": np.zeros(len(peaks))}
    negative = integral(np.maximum(-last, 0), widths) / peaks
    sound = (change < advice.MUCH_CHANGE) & (negative <= advice.MUCH_MASS)
    sound &= (scalars["mass_defect"] < _ROUND_OFF) & np.isfinite(record[:, -1]).all(axis=1)
    return series, scalars, sound & (own.limited <= advice.MUCH_MASS * peaks)


def integral(values: Array, widths: Array) -> Array:
    """Over the last dimension, by a sum whose order does not depend on the other dimensions."""
    return np.asarray(np.multiply(values, widths, order="C").sum(axis=-1))


def moments(densities: Array, nodes: Array, widths: Array) -> tuple[Array, Array]:
    """The mean and the variance of each row, after scaling it to unit mass."""
    mass = integral(densities, widths)
    mean = integral(densities * nodes, widths) / mass
    return mean, integral(densities * (nodes - mean[:, None]) ** 2, widths) / mass
