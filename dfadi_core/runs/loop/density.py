"""The state of a forward run: a density, and the account of its mass."""

from typing import Self

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.events import after_event
from dfadi_core.equation.start import start_on
from dfadi_core.errors import InputError
from dfadi_core.kernels import line_density as line
from dfadi_core.kernels.line_step import Drives
from dfadi_core.mesh.timeline import Batch
from dfadi_core.runs.expectations import Expectations
from dfadi_core.runs.loop.account import Account
from dfadi_core.runs.loop.exchange import Exchange
from dfadi_core.runs.loop.state import State
from dfadi_core.schemes import Scheme
from dfadi_core.schemes.limiter import Limiter
from dfadi_core.schemes.line import Line
from dfadi_core.spec.problem import Event
from dfadi_core.spec.settings import Settings
from dfadi_core.system.system import System

_FADED = 1e-4  # Errors are measured against no less than this share of the most mass so far.


class Density(State):
    def __init__(self, system: System, settings: Settings) -> None:
        super().__init__(system, settings, 0.0)
        equation, grid, initial = self.equation, self.grid, self.problem.initial
        assert initial is not None
        density, sharp, self.notes = start_on(grid.real, initial, equation.plan.averaged)
        self.values[:] = grid.with_ghosts(density, repeat=False)
        self.totals = self.totals_of(self.values)
        self.account, self.limiter = Account(grid, self.totals[0]), Limiter(grid, system.work)
        self.expectations = Expectations(equation, settings)
        self.exchange = Exchange(equation) if self.problem.exchanges else None
        if self.account.drain(self.values):
            self.totals = self.totals_of(self.values)
        if grid.regions and self.account.absorbed.any() and not self.totals[0]:
            cause = "has no mass on the nodes outside the regions: move it, or add nodes"
            raise InputError("problem.initial", cause)
        self.negative = 0.0  # the share of the mass that the latest step left negative
        self.limited = 0.0  # the share that the limiter has moved, summed over the steps
        self.passed: Array | None = None  # the record of the steps inside the latest batch
        self.earlier = self.values  # the density before the last of that batch's steps
        self.passed_accounts: dict[str, Array] = {}  # the terms of the account at their ends
        # A start that is narrower than the mesh is spreading until its negative ripples have faded.
        self.spreading = sharp is not None and not self.account.absorbed.any()
        if sharp is not None and self.spreading:
            self.shown = grid.with_ghosts(density, repeat=False)
            self.values[:] = grid.with_ghosts(sharp, repeat=False)

    def copy(self) -> Self:
        other = super().copy()
        other.account = self.account.copy()
        return other

    @property
    def signed(self) -> bool:
        """Whether a negative source or flux may rightly have made the density negative."""
        return self.exchange is not None and self.exchange.sources.signed

    @property
    def limits(self) -> bool:
        return bool(self.settings.limiter) and not self.signed

    @property
    def peak(self) -> float:
        return self.account.peak

    def held(self) -> Array | None:
        """Return the density on the walls that have it given, if there are any."""
        sources = self.exchange and self.exchange.sources
        return sources.held(self.time) if sources and sources.has_values else None

    def filled(self) -> Array:
        """Return the mass in the half cells of each wall or region whose density is given."""
        if self.held() is None or not self.exchange:
            return np.array(0.0)
        return self.account.on_walls(self.exchange.sources.counted(self.time))

    def solution(self) -> Array:
        return self.shown if (held := self.held()) is None else self.shown + held

    def size(self, density: Array) -> float:
        """Return the mass against which an error in a density on the real grid is measured."""
        if not self.exchange:
            return self.account.start
        return max(self.grid.real.integral(abs(density)), _FADED * self.peak)

    def arrive(self, time: float) -> bool:
        if not super().arrive(time):
            return False
        mass, negative, _ = self.totals
        if self.exchange:
            self.account.peak = max(self.peak, mass + 2 * negative * self.signed)
        self.negative = negative / self.peak
        return True

    def count_limiting(self, shares: list[float]) -> None:
        """Note the share of the mass that the limiter moved in each of some steps."""
        self.limited += sum(shares)
        self.diverged |= max(shares, default=0.0) > 1

    def advance(self, scheme: Scheme, start: float, end: float, length: float) -> None:
        self.passed = None
        if self.exchange:
            self.exchange.step(scheme, self.values, self.account, (start + end) / 2, length)
        else:
            scheme.step(self.values, (start + end) / 2, length)
        self.account.pool(self.values)

    def advance_batch(self, scheme: Line, batch: Batch) -> None:
        account, exchange = self.account, self.exchange
        weights = self.expectations.rows(batch.edges[1:])
        record = np.zeros((batch.lengths.size, line.EXPECTED + weights.shape[1]))
        drives = exchange.drives(batch, record, account) if exchange else Drives()
        own = account.absorbed, weights, self.limits, self.signed, self.peak
        cells = line.Cells._make((*scheme.cells[:4], *own))
        self.earlier = self.values.copy()
        given = record, cells, self.spreading, self.earlier
        self.spreading = scheme.steps(self.values, batch, drives, *given)
        passed = self.passed = record[batch.recorded]
        if exchange:
            self.passed_accounts = exchange.book(batch, record, cells, account)
        if len(limited := passed[passed[:, line.LIMITED] > 0]):
            self.count_limiting((limited[:, line.LIMITED] / limited[:, line.PEAK]).tolist())

    def undergo(self, event: Event) -> None:
        grid, smooth = self.grid, self.equation.plan.averaged
        self.shown, self.spreading = self.values, False
        old = self.solution()
        new, (lowest, highest) = after_event(
            self.problem, event, grid.without_ghosts(old), grid.real, smooth
        )
        if lowest < -1e-14 * highest and old.min() >= 0:
            raise InputError(event.value.key, f"is negative at t = {self.time:g}")
        change = grid.with_ghosts(new, repeat=False) - old
        self.account.supplied += grid.integral(change)
        self.values += change
        self.totals = self.totals_of(self.values)
        self.account.peak = max(self.peak, self.totals[0])
