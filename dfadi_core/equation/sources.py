"""What is added to the solution: a source, a flux or a given density on a wall, and re-entry.

Each is a rate of change on the whole grid, which a scheme takes as a push.
"""

import functools
from collections.abc import Iterator

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.averages import OnNodes
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.frame import Carried
from dfadi_core.equation.planning.walls import Behaviour
from dfadi_core.equation.start import initial_density, sharp_start
from dfadi_core.errors import InputError
from dfadi_core.mesh.cells import Mesh
from dfadi_core.recent import Latest
from dfadi_core.spec.field import Field
from dfadi_core.spec.start import Start


class Sources:
    def __init__(self, equation: Equation) -> None:
        self._equation, self._problem, self._grid = equation, equation.problem, equation.grid
        problem, self._latest = equation.problem, Latest()
        values = [] if problem.backward else problem.on_walls("value")
        values = values or problem.in_regions * problem.forced_by_regions
        self.has_values = any(not field.is_zero for field in values)
        self.signed = False  # whether anything negative has been added
        moves = problem.depends_on_time
        self.values_move = moves(None, *values)
        self._supply_moves = moves(problem.source, *problem.on_walls("flux"))
        self._flux_moves = moves(None, *problem.on_walls("flux"))
        self._generator_moves = moves()
        reentry = problem.reentry
        self.reentry_moves = (
            moves(reentry) if isinstance(reentry, Field) else isinstance(reentry, Carried)
        )

    def _walls_with(self, key: str) -> Iterator[tuple[Mesh, int, int]]:
        """Each wall's mesh, side and real node."""
        for mesh in self._grid.meshes:
            for side in (0, 1):
                if (field := mesh.axis.condition(side, key)) and not field.is_zero:
                    yield mesh, side, (mesh.real.start, mesh.real.stop - 1)[side]

    def _seen(self, values: Array) -> Array:
        self.signed |= bool(values.min() < -1e-14 * values.max())
        return values

    def _on_nodes(self, field: Field) -> OnNodes:
        averaged, density = self._equation.plan.averaged, not self._problem.backward
        return self._latest(field, None, OnNodes, field, self._grid.real, averaged, density)

    def _inside(self, field: Field, time: float) -> Array:
        grid, values = self._grid.real, self._on_nodes(field)(time)
        return self._grid.with_ghosts(np.broadcast_to(values, grid.shape).copy(), repeat=False)

    def supply(self, time: float) -> Array:
        """The source, and the fluxes through walls over their cells' widths."""
        return self._latest("supply", self._supply_moves and (time,), self._supply, time)

    def ramp(self, time: float, dt: float) -> Array | None:
        """How much a step's push through the walls grows, if it does.

        It is by the block that it belongs to, as ``(axes + 1, *grid)`` with the cross terms last.
        It is read from inside the step, since the data may jump at its ends.
        """
        parts = []
        if self._flux_moves:
            parts.append(self.through_walls(time + dt / 4) - self.through_walls(time - dt / 4))
        if self.values_move:
            parts.append(
                self.inflow_by_block(time, time + dt / 4)
                - self.inflow_by_block(time, time - dt / 4)
            )
        return 2 * abs(dt) * functools.reduce(np.add, parts) if parts else None

    def _supply(self, time: float) -> Array:
        total = self.through_walls(time).sum(axis=0)
        if source := self._problem.source:
            inside = self._inside(source, time)
            total += self._grid.off_walls(inside) if self._problem.backward else inside
        return self._seen(total)

    def through_walls(self, time: float) -> Array:
        """The given fluxes over their cells' widths, by block as in ``inflow_by_block``."""
        grid, total = self._grid, np.zeros((len(self._grid.meshes) + 1, *self._grid.shape))
        for mesh, side, node in self._walls_with("flux"):
            flux = grid.on_wall(mesh, side, "flux", time)
            total[mesh.number][mesh.plane(node)] += grid.off_ghosts(flux, mesh) / mesh.widths[node]
        return grid.off_walls(total) if self._problem.backward else total

    def held(self, time: float) -> Array:
        """The density on the walls and in the regions that have it fixed, and zero elsewhere."""
        return self._latest("held", self.values_move and (time,), self._held, time)

    def counted(self, time: float) -> Array:
        """``held``, weighted so that its integral is the mass that lies outside the regions."""
        grid, held = self._grid, self.held(time)
        if not grid.regions:
            return held
        return held * (grid.regions.free + grid.surface.uncounted_volumes / grid.volumes())

    def _held(self, time: float) -> Array:
        values, regions = self._on_walls(time), self._grid.regions
        if regions and not self._problem.backward:
            for nodes, given in zip(regions.nodes, regions.held(time), strict=True):
                values[nodes] = given
        return values

    def _on_walls(self, time: float) -> Array:
        values, regions = np.zeros(self._grid.shape), self._grid.regions
        for mesh, side, node in () if self._problem.backward else self._walls_with("value"):
            if not mesh.ghosts[side]:
                given = self._seen(self._grid.on_wall(mesh, side, "value", time))
                values[mesh.plane(node)] = self._grid.off_ghosts(given, mesh)
        return values * regions.free if regions else values

    def inflow(self, time: float, of_values: float) -> Array:
        """What the given densities of one time move off their walls, by the generator of another.

        The wall nodes go negative by as much, so that it has no mass.
        """
        inputs = self._generator_moves and (time,), self.values_move and (of_values,)
        return self._latest(
            "inflow", inputs, lambda: self.inflow_by_block(time, of_values).sum(axis=0)
        )

    def inflow_by_block(self, time: float, of_values: float) -> Array:
        """``inflow`` as ``(axes + 1, *grid)``, with that of the cross terms last."""
        grid, cuts = self._grid, self._equation.cuts(time)
        if cuts and self._problem.backward:
            return cuts.forcing(of_values, backward=True)
        total = self._equation.transport(self._on_walls(of_values), time)
        if cuts:
            self._seen(self.held(of_values))
            total += cuts.forcing(of_values, backward=False)
        for mesh, side, node in self._walls_with("value"):
            if mesh.ghosts[side]:
                given = self._seen(grid.on_wall(mesh, side, "value", of_values))
                flux = grid.off_ghosts(given * self._entry_speed(mesh, side, time), mesh)
                total[mesh.number][mesh.plane(node)] += flux / mesh.widths[node]
                total[mesh.number][mesh.plane(-side)] -= flux / mesh.widths[-side]
        return total

    def _entry_speed(self, mesh: Mesh, side: int, time: float) -> Array:
        grid = self._grid
        if mesh.axis.condition(side, "rate"):
            return grid.on_wall(mesh, side, "rate", time)
        wall = Behaviour(self._problem, grid.real, mesh.number, side, time)
        if wall.noisy.any():
            key = f"problem.axes.{mesh.name}.boundary[{side}].value"
            raise InputError(key, "the density is not free where the noise vanishes: give a `flux`")
        speed = np.maximum(wall.inward, 0.0)[None]
        return grid.with_ghosts(grid.real.meshes[mesh.number].from_lines(speed))

    def reentry(self, time: float) -> Array:
        """The density, of unit mass, with which mass comes back."""
        return self._latest("reentry", self.reentry_moves and (time,), self._reentry, time)

    def _reentry(self, time: float) -> Array:
        grid, given, key = self._grid, self._problem.reentry, "problem.reentry"
        if isinstance(given, Start):
            start = given.at(time) if isinstance(given, Carried) else given
            for mesh, x in zip(grid.real.meshes, start.moments()[0], strict=True):
                if not mesh.points[0] <= x <= mesh.points[-1]:
                    raise InputError(key, f"lies outside {mesh.name} at t = {time:g}")
            sharp = sharp_start(start, grid.real) if self._equation.plan.averaged else None
            density = initial_density(start, grid.real)[0] if sharp is None else sharp
            density = grid.with_ghosts(density, repeat=False)
        else:
            assert given is not None
            density = self._inside(given, time)
            if density.min() < -1e-14 * density.max():
                raise InputError(key, "is negative")
        if not grid.integral(grid.off_walls(density)) > 0:
            raise InputError(key, "has no mass off the absorbing walls: move it, or add nodes")
        return density / grid.integral(density)
