"""The results of a batch of cases, under the names that ``solve`` gives them."""

from dataclasses import replace
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import lagrange
from dfadi_core.prepared.arguments import Columns
from dfadi_core.prepared.family import Family
from dfadi_core.prepared.lanes.densities import Densities, integral, moments
from dfadi_core.prepared.lanes.formulas import Formula, Formulas, Unsuited, spread
from dfadi_core.prepared.lanes.values import Values
from dfadi_core.prepared.results import Results
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.flux import wall_fluxes
from dfadi_core.runs.result import Run
from dfadi_core.spec.settings import L_STABLE

_CLOSEST = 1e-6  # of their first distance: walls that come closer need the general solver
_SAME_IN_ALL = "steps_taken", "extrapolated_runs"


class Batch:
    """Solves cases on the mesh and the steps of a ``reference``, which ``attempt`` gave."""

    def __init__(self, family: Family, attempt: Attempt, reference: Run) -> None:
        settings, solution, (mesh,) = attempt.settings, reference.solution, reference.grid.meshes
        plain = settings.usual and settings.theta == L_STABLE and settings.runs < 3
        ghosts = solution.equation.grid is not solution.grid
        if not (plain and attempt.timeline) or mesh.periodic or ghosts or settings.wide:
            raise Unsuited
        formulas = self._formulas = Formulas(family, mesh.axis.ends, attempt.horizon)
        self._runs = (Values if solution.backward else Densities)(formulas, attempt, solution)
        self._solution, self._shown, self._whole = solution, mesh, solution.grid.meshes[0]
        self._template = Results.of(reference)
        first = int(self._whole.points.searchsorted(mesh.points[0]))
        self._window = slice(first, first + mesh.size)
        last = 0.0 if solution.backward else attempt.horizon
        self._probes: dict[str, Any] = {}
        for name, point in formulas.solver_key("probes").items():
            place = Formula(formulas.on_reference(formulas.of(point).term, last))
            self._probes[f"at_{name}"] = place if place.names else self._rule(place({})[None])

    def __call__(self, columns: Columns) -> tuple[Results, Any]:
        """Return the results, and which cases are sound. The results of the others mean nothing."""
        count, template = len(next(iter(columns.values()))), self._template
        with np.errstate(all="ignore"):
            snapshots, found, series, sound = self._runs(columns, count)
            coordinates, found = dict(template.coordinates), found | series
            sound &= self._in_space(columns, snapshots, found, coordinates)
            sound &= self._in_time(columns, found, coordinates)
        found["status"] = np.full(count, "ok")
        for name in _SAME_IN_ALL:
            if name in template.variables:
                found[name] = template.variables[name][1].repeat(count)
        variables = {name: (dims, found[name]) for name, (dims, _) in template.variables.items()}
        return Results(variables, coordinates), sound

    def _rule(self, places: Array) -> tuple[Any, Array]:
        """The nodes and the weights of a probe in each case. They are NaN outside the domain."""
        used, weights = lagrange(self._whole.points, places)
        inside = (places >= self._shown.points[0]) & (places <= self._shown.points[-1])
        return used.T, np.where(inside, weights, np.nan).T

    def _in_space(
        self, columns: Columns, snapshots: Array, found: dict[str, Any], coordinates: dict[str, Any]
    ) -> Any:
        """Add what is read off the snapshots, in the user's coordinate. Say where it is sound."""
        formulas, wanted, whole = self._formulas, self._template.variables, self._whole
        backward, axis, count = self._solution.backward, formulas.axis, len(snapshots)
        final, values = snapshots[:, 0 if backward else -1], snapshots[..., self._window]
        sound: Any = True
        # At the end, the user's coordinate is the origin plus the scale times the reference's.
        origin, scale = np.zeros(1), np.ones(1)
        if formulas.moves:
            where = spread(columns) | {"t": self._solution.times}
            zero = np.zeros(snapshots.shape[:2])
            lower, stretches = formulas.lower(where) + zero, formulas.stretch(where) + zero
            offsets = self._shown.points - self._shown.points[0]
            found[f"{axis}_at"] = lower[..., None] + stretches[..., None] * offsets
            if formulas.ends_vary:
                coordinates[axis] = found[f"{axis}_at"][:, 0]
            sound = (stretches > _CLOSEST * stretches[:, :1]).all(axis=1)
            if not backward:
                values, scale = values / stretches[..., None], stretches[:, -1]
                origin = lower[:, -1] - self._shown.points[0] * scale
                for name in found.keys() & {"min_density", "minimum"}:
                    found[name] = (found[name].T / stretches[:, 0]).T
        found["value" if backward else "density"] = values
        if "outside_mass" in wanted:
            inside = integral(final[:, self._window], self._shown.widths)
            found["outside_mass"] = np.maximum(integral(final, whole.widths) - inside, 0.0)
        if f"mean_{axis}" in wanted:
            mean, variance = moments(final, whole.nodes, whole.widths)
            found[f"mean_{axis}"] = origin + scale * mean
            found[f"variance_{axis}"] = scale**2 * variance
        for name, rule in self._probes.items():
            used, weights = self._rule(rule.by_case(columns)) if isinstance(rule, Formula) else rule
            value = integral(final[np.arange(count)[:, None], used], weights)
            if not value.min() >= 0:  # Interpolation must keep the sign.
                value = np.where((value < 0) & (final.min(axis=1) >= 0), 0.0, value)
            found[name] = value / scale
            sound = sound & np.isfinite(value)
        return sound

    def _in_time(self, columns: Columns, found: dict[str, Any], coordinates: dict[str, Any]) -> Any:
        """Add the flux, stretch the times to each case's own, and say where that is sound."""
        formulas, solution = self._formulas, self._solution
        if "absorbed" in found:  # Each wall of each case counts as a wall of one solution.
            count, rows, walls = found["absorbed"].shape
            absorbed = found["absorbed"].swapaxes(0, 1).reshape(rows, -1)
            series = solution.series | {"absorbed": absorbed}
            _, flux = wall_fluxes(replace(solution, series=series))
            found["flux"] = flux.reshape(-1, count, walls).swapaxes(0, 1)
        if not (formulas.start.names or formulas.horizon.names):
            return True
        start = formulas.start.by_case(columns)[:, None]
        horizon = formulas.horizon.by_case(columns)[:, None]
        first, last = coordinates["time"][0, [0, -1]]
        for name in coordinates.keys() & {"time", "step_time", "flux_time"}:
            shares = (coordinates[name] - first) / (last - first)
            coordinates[name] = start * (1 - shares) + horizon * shares
        if "flux" in found:
            found["flux"] = found["flux"] * ((last - first) / (horizon - start))[..., None]
        return (horizon > start)[:, 0]
