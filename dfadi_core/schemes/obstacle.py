"""Keeping a backward value above an obstacle.

The force that holds the value up is carried from step to step as a source (Ikonen and Toivanen).
They then project each node by itself, which costs half an order and leaves ripples in the second
derivative. Here each implicit stage is corrected by a complementarity problem along the lines of
one axis, with that stage's own drift and diffusion, so the value leaves the obstacle smoothly.
"""

import functools

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.operator_rows import variances, velocities
from dfadi_core.equation.rows import full, rows_of
from dfadi_core.kernels.line_step import THETA, Drives
from dfadi_core.kernels.obstacle import lift
from dfadi_core.recent import Latest
from dfadi_core.survey.times import typical_time


class Obstacle:
    def __init__(self, equation: Equation) -> None:
        problem = equation.problem
        time = typical_time([problem.obstacle, *problem.coefficients], problem.extents)
        assert problem.obstacle is not None
        self._equation, self._field, self._latest = equation, problem.obstacle, Latest()
        self.moves = problem.depends_on_time(self._field)
        self._rates_move = problem.depends_on_time(*problem.drift, *sum(problem.covariance, ()))
        self._axis = max(equation.axes, key=lambda axis: self._stiffness(axis, time))

    def at(self, time: float) -> Array:
        """It broadcasts."""

        def evaluate() -> Array:
            grid = self._equation.grid
            return grid.with_ghosts(grid.real.evaluate(self._field, time))

        return self._latest("values", self.moves and (time,), evaluate)

    def drives(self, starts: Array, ends: Array, force: Array) -> Drives:
        """With one axis, its part in compiled steps between these times, which change ``force``."""
        equation, grid = self._equation, self._equation.grid
        stages = starts + THETA * (ends - starts), ends
        early, late = (full(rows_of(grid, self._field, self.at, at), grid) for at in stages)
        middles = (starts + ends) / 2
        below, above = self._moves(velocities(equation, middles), variances(equation, middles))
        force = force.reshape(-1, grid.shape[-1])
        return Drives(early=early, late=late, below=below, above=above, force=force)

    def _stiffness(self, axis: int, time: float) -> tuple[bool, float]:
        """How much the diffusion along an axis matters at the edge of the obstacle."""
        mesh = self._equation.grid.meshes[axis]
        varies = self.at(time).shape[mesh.dim] > 1 and np.ptp(self.at(time), mesh.dim).any()
        noise = self._equation.coefficients.covariance(time)[axis][axis]
        return bool(varies), float(np.median(noise / mesh.lift(mesh.widths) ** 2))

    def _lines(self, values: Array) -> Array:
        return np.ascontiguousarray(self._equation.grid.meshes[self._axis].as_lines(values).T)

    @functools.cached_property
    def _unit_rates(self) -> list[Array]:
        """The rates of moving to the node below and to the one above, for a unit variance."""
        mesh = self._equation.grid.meshes[self._axis]
        above = np.where(np.arange(mesh.size) < mesh.size - 1, 0.5 / mesh.gaps, 0.0)
        below = np.roll(above, 1)
        for rates, end in ((below, mesh.real.start), (above, mesh.real.stop - 1)):
            rates[[end, *mesh.absorbing]] = 0.0
        return [mesh.lift(rates / mesh.widths) for rates in (below, above)]

    def _moves(self, drift: Array, variance: Array) -> tuple[Array, Array]:
        """The rates of moving down and up. The drift counts as far as both stay nonnegative.

        Without the drift, the force would ring from step to step where that outweighs the noise.
        """
        (down, up), mesh = self._unit_rates, self._equation.grid.meshes[self._axis]
        below, above = variance * down, variance * up
        lean = np.clip(drift * (down * up > 0) / (2 * mesh.lift(mesh.widths)), -above, below)
        return below - lean, above + lean

    def _rates(self, time: float) -> list[Array]:
        """Those of one time, as ``(lines, nodes)``."""
        grid, axis, coefficients = self._equation.grid, self._axis, self._equation.coefficients
        rates = self._moves(
            coefficients.drift(axis, time), coefficients.covariance(time)[axis][axis]
        )
        return [self._lines(each * grid.regions.free if grid.regions else each) for each in rates]

    def lift(self, gap: Array, impulse: Array, time: float, step: float) -> tuple[Array, Array]:
        """The least change of the value that closes a gap, and the impulse that then holds it.

        The value comes from an implicit stage of length ``step``, which had this ``impulse``.
        """
        grid = self._equation.grid
        rates = self._latest("rates", self._rates_move and (time,), self._rates, time)
        impulse, mesh = self._lines(impulse).copy(), grid.meshes[self._axis]
        gap, change = self._lines(grid.off_walls(gap)), np.empty(impulse.shape)
        lift(step * rates[0], step * rates[1], gap, impulse, change)
        return mesh.from_lines(change.T), grid.off_walls(mesh.from_lines(impulse.T))


class Contact:
    """One step against an obstacle. It takes and gives values times the cell ``volumes``."""

    def __init__(
        self, obstacle: Obstacle, force: Array, volumes: Array, start: float, end: float
    ) -> None:
        self._obstacle, self._volumes, self._start, self._end = obstacle, volumes, start, end
        self.force = force  # on the value, for each unit of time
        self.lead: Array | None = None  # what half a step of jumps added before the stages

    def impulse(self, length: float) -> Array:
        """Return what the force of the step before adds to the state during this one."""
        return length * self.force * self._volumes

    def drives(self) -> Drives:
        """With one axis, hand the contact to a compiled step, which updates a copy of the force."""
        self.force = self.force.copy()
        return self._obstacle.drives(np.array([self._start]), np.array([self._end]), self.force)

    def correct(
        self, stage: Array, at: float, weight: float, implicit: float
    ) -> tuple[Array, Array]:
        """What a stage lacks, and by how much the whole step's impulse changes with the force.

        The stage stands ``at`` a share of the step, got the force with this ``weight``, and was
        implicit over another share.
        """
        start, end, volumes, old = self._start, self._end, self._volumes, self.force
        if self.lead is not None:  # the jumps are half a step ahead, and later half a step behind
            stage = stage - (1 - 2 * at) * self.lead
        gap, dt = self._obstacle.at(start + at * (end - start)) - stage / volumes, abs(end - start)
        change, impulse = self._obstacle.lift(
            gap, weight * dt * old, (start + end) / 2, implicit * dt
        )
        self.force = impulse / (weight * dt)
        return change * volumes, dt * (self.force - old) * volumes
