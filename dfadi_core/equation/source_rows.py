"""What is added to the solution on one axis, as rows for many times."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.operator_rows import conservative
from dfadi_core.equation.rows import full, on_wall, one_by_one, rows_of
from dfadi_core.equation.sources import Sources
from dfadi_core.kernels.line_step import ABSENT


class SourceRows(Sources):
    def supplies(self, times: Array) -> Array:
        """Return the rows of ``supply``."""
        source, grid = self._problem.source, self._grid
        if not self._supply_moves:
            return one_by_one(self.supply, times[:1])
        rows = np.zeros((1, 1, 1))
        if source:
            averages = self._on_nodes(source).averages
            rows = full(rows_of(grid, source, partial(self._inside, source), times, averages), grid)
            if grid.walls:  # Nothing is added on a ghost, or to a value that a wall holds.
                real = grid.with_ghosts(np.ones(grid.real.shape), repeat=False)
                real = grid.off_walls(real) if self._problem.backward else real
                rows = rows * np.atleast_2d(real)[0]
        for side, unit in self._units("flux", times):
            rows = rows + on_wall(grid, side, "flux", times) * unit
        return self._seen(full(rows, grid))

    def through_walls_during(self, times: Array, lengths: Array) -> tuple[Array, Array]:
        """Return the rows of ``inflow`` and of ``ramp``, for steps with these middles."""
        inflows, ramps, grid = [], [], self._grid
        for key, moves in (("flux", self._flux_moves), ("value", self.values_move)):
            for side, unit in self._units(key, times):
                if key == "value":
                    inflows.append(self._seen(on_wall(grid, side, key, times)) * unit)
                if moves:
                    late = on_wall(grid, side, key, times + lengths / 4)
                    early = on_wall(grid, side, key, times - lengths / 4)
                    ramps.append(2 * abs(lengths)[:, None, None] * (late - early) * unit)
        inflow, ramp = (sum(rows[1:], rows[0]) if rows else ABSENT for rows in (inflows, ramps))
        return inflow, ramp

    def held_at(self, times: Array) -> Array:
        """Return the rows of ``held``, with all the states."""
        grid, count = self._grid, times.size if self.values_move else 1
        rows = np.zeros((count, *(grid.states or [1]), grid.shape[-1]))
        for mesh, side, node in self._walls_with("value"):
            if not mesh.ghosts[side]:
                rows[..., node : node + 1] = self._seen(on_wall(grid, side, "value", times))
        return rows

    def _units(self, key: str, times: Array) -> Iterator[tuple[int, Array]]:
        """Yield the side of each wall with a ``flux`` or a ``value``, and the supply if it is 1."""
        backward, bands = self._problem.backward, None
        for mesh, side, node in () if backward and key == "value" else self._walls_with(key):
            unit: Array = np.zeros((1, 1, mesh.size))
            unit[..., node] = 1 / mesh.widths[node]
            if key == "value" and mesh.ghosts[side]:
                unit[..., -side] = -1 / mesh.widths[-side]
                unit = unit * self._entry_speeds(side, times)
            elif key == "value":  # It is the wall's column of the generator.
                bands = conservative(self._equation, times) if bands is None else bands
                unit = np.zeros(bands.shape[1:])
                for row in range(max(node - 2, 0), min(node + 3, mesh.size)):
                    unit[..., row] = bands[node + 2 - row, ..., row]
            yield side, unit * (not (backward and node in mesh.absorbing))

    def _entry_speeds(self, side: int, times: Array) -> Array:
        (mesh,) = self._grid.meshes
        if mesh.axis.condition(side, "rate"):
            return on_wall(self._grid, side, "rate", times)
        single = partial(self._entry_speed, mesh, side)
        return one_by_one(single, times[: None if self._generator_moves else 1])
