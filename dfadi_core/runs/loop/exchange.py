"""A step of a density that gains or loses mass, with each gain and loss put on the account."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.operator_rows import discounts
from dfadi_core.equation.rows import one_by_one
from dfadi_core.equation.source_rows import SourceRows
from dfadi_core.errors import InputError
from dfadi_core.kernels import line_density as line
from dfadi_core.kernels.line_step import ABSENT, Drives
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.timeline import Batch
from dfadi_core.runs.loop.account import Account
from dfadi_core.schemes import Drive, Scheme


class Exchange:
    def __init__(self, equation: Equation) -> None:
        self._equation, self._problem, self._grid = equation, equation.problem, equation.grid
        self.sources = SourceRows(equation)
        self.supplied = bool(self._problem.source or self._problem.on_walls("flux"))

    def step(
        self, scheme: Scheme, density: Array, account: Account, time: float, dt: float
    ) -> None:
        sources, push = self.sources, None
        if self.supplied:
            push = dt * sources.supply(time)
            account.supplied += self._grid.integral(push)
        if sources.has_values:
            inflow = dt * sources.inflow(time, time)
            if self._problem.discount:  # The half cells on those walls lose mass too.
                lost = dt * self._equation.coefficients.discount(time) * sources.counted(time)
                account.killed += self._grid.integral(lost)
                inflow -= lost
            push = inflow if push is None else push + inflow
        drive = None if push is None else Drive(push, sources.ramp(time, dt))
        killed = self._killed_by(scheme, density, time, dt, drive)
        account.killed += killed
        if self._problem.reentry:
            account.waiting += killed
            self._reenter(scheme, density, account, time, dt)
        elif sources.has_values:  # Otherwise the limiter could take an inflow for a deficit.
            account.drain(density)

    def drives(self, batch: Batch, record: Array, account: Account) -> Drives:
        """Return what acts on compiled steps. Their record gets the amounts that are known now."""
        sources, grid, times, lengths = self.sources, self._grid, batch.middles, batch.lengths
        supply = reentry = ABSENT
        if self.supplied:
            supply = sources.supplies(times)
            record[:, line.SUPPLIED] = lengths * _masses(supply, grid)
        inflow, ramp = sources.through_walls_during(times, lengths)
        if sources.has_values:
            if self._problem.discount:  # The half cells on those walls lose mass too.
                lost = discounts(self._equation, times) * sources.held_at(times)
                record[:, line.KILLED], inflow = lengths * _masses(lost, grid), inflow - lost
            supply = inflow + supply if self.supplied else inflow
        if self._problem.reentry:
            least = discounts(self._equation, times).min(axis=(1, 2))
            require_loss(self._equation, times.item(least.argmin()))
            reentry = one_by_one(sources.reentry, times[: None if sources.reentry_moves else 1])
            record[0, line.REENTERED], account.waiting = account.waiting, 0.0
        return Drives(supply, ramp, inflow=sources.has_values, reentry=reentry)

    def book(
        self, batch: Batch, record: Array, cells: line.Cells, account: Account
    ) -> dict[str, Array]:
        """Put compiled steps on the account, and return its terms at the recorded ones."""
        before = account.supplied, account.killed, account.reentered
        sums, passed = record[:, : line.LIMITED].cumsum(axis=0) + before, record[batch.recorded]
        account.supplied, account.killed, account.reentered = sums[-1].tolist()
        account.peak = float(passed[:, line.PEAK].max(initial=account.peak))
        if self.sources.has_values and len(passed):
            # The half cells on walls with a given density were filled through those walls.
            held = self.sources.held_at(batch.ends)
            filled = (held[..., cells.walls] * cells.widths[cells.walls]).sum(axis=1)
            passed[:, line.ABSORBED :][:, : cells.walls.size] -= filled
            passed[:, line.MASS] += filled.sum(axis=1)
            weights = cells.weights[batch.recorded] if len(cells.weights) > 1 else cells.weights
            passed[:, line.EXPECTED :] += (weights * held.reshape(len(held), 1, -1)).sum(axis=2)
        return dict(zip(("supplied", "killed", "reentered"), sums[batch.recorded].T, strict=True))

    def _reenter(
        self, scheme: Scheme, density: Array, account: Account, time: float, dt: float
    ) -> None:
        """A step is linear in its push, so one response gives the push that equals the loss.

        That is implicit: mass may leave and come back many times within the step.
        """
        require_loss(self._equation, time)
        account.drain(density)
        amount = account.waiting
        if not scheme.takes_reentry:
            inputs = dt, (scheme.system.time_dependent or self.sources.reentry_moves) and (time,)
            response, staying, killed = scheme.latest(
                "reentry", inputs, self._respond, scheme, time, dt
            )
            amount /= staying
            density += amount * response
            account.drain(density)
            account.killed += amount * killed
        account.reentered += amount
        account.waiting = 0.0

    def _respond(self, scheme: Scheme, time: float, dt: float) -> tuple[Array, float, float]:
        """What becomes of a unit of mass that comes back during the step."""
        response, push = np.zeros(self._grid.shape), self.sources.reentry(time)
        killed = self._killed_by(scheme, response, time, dt, Drive(push))
        return response, self._grid.integral(self._grid.off_walls(response)), killed

    def _killed_by(
        self, scheme: Scheme, density: Array, time: float, dt: float, drive: Drive | None
    ) -> float:
        """Take a step, and return what it killed.

        Where the scheme cannot tell, that is found by the trapezoidal rule.
        """
        trapezoidal = self._problem.discount and not scheme.kills
        scheme.killed = dt / 2 * self._equation.killing(density, time) if trapezoidal else 0.0
        scheme.step(density, time, dt, drive)
        if trapezoidal:
            scheme.count_killing(density, time, dt / 2)
        return scheme.killed


def _masses(rows: Array, grid: Grid) -> Array:
    """Return the integral of each of the rows, whose one state may stand for all."""
    copies = max(grid.states, default=1) // rows.shape[1]
    return np.asarray(copies * np.einsum("ksi,i->k", rows, grid.meshes[0].widths))


def require_loss(equation: Equation, time: float) -> None:
    if equation.discount_range(time)[0] < 0:
        raise InputError("problem.killing", "is negative, and mass that grows cannot re-enter")
