"""A forward run: the density, its mass balance, and what is recorded along the way."""

import functools
import math
from typing import Any, Self

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.events import after_event
from dfadi_core.equation.singular import as_point_values
from dfadi_core.equation.start import start_on
from dfadi_core.errors import InputError
from dfadi_core.kernels import line
from dfadi_core.kernels.transfers import new_pool
from dfadi_core.mesh.timeline import Step, Steps, Timeline
from dfadi_core.runs.account import Account
from dfadi_core.runs.exchange import Exchange
from dfadi_core.runs.expectations import Expectations
from dfadi_core.runs.march import March
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes import Scheme
from dfadi_core.schemes.limiter import Limiter
from dfadi_core.schemes.line import Line
from dfadi_core.spec.problem import Event
from dfadi_core.spec.settings import Settings

_DRIFT = 2e-13  # of the mass, beyond which a limited run puts round-off back
_RESTORED = 5e-10  # of the mass: the most that is put back in a whole run
_SPREAD = 1e-10  # of the mass: the negative part below which a point has spread
_SATURATED = 0.25  # of the mass, negative after one step
_FADED = 1e-4  # of the most mass so far: errors are measured against no less

Surveyed = tuple[float, float, float]  # the mass, its negative part, and the least density


class Forward(March):
    def __init__(self, equation: Equation, settings: Settings, timeline: Timeline) -> None:
        super().__init__(equation, settings, timeline)
        initial, grid, average = self.problem.initial, self.grid, equation.plan.averaged
        assert initial is not None
        density, sharp, notes = start_on(grid.real, initial, average)
        self.notes += notes
        self.state[:] = grid.with_ghosts(density, repeat=False)
        surveyed = self.survey(self.state)
        self.account = Account(grid, surveyed[0])
        self._exchange = Exchange(equation) if self.problem.exchanges else None
        self._limiter = Limiter(grid, self.account.peak)
        self._expectations = Expectations(equation, settings)
        self._inside = self.limited = self._negative = self._defect = self._restored = 0.0
        self._lowest, self._time, self._count = math.inf, 0.0, 0
        self._rows: list[dict[str, Any]] = []  # of one step each, or of a stride
        self._recording = bool(
            grid.walls or settings.history or settings.expectations or self._exchange
        )
        self._on_walls = {(axis, side): 0.0 for axis in equation.axes for side in (0, 1)}
        self._record(surveyed)
        self.snapshots[0] = self.solution()
        self._spreading = False  # whether a sharp start has yet to spread over a few cells
        if sharp is not None and not self.account.absorbed.any():
            self.state[:] = grid.with_ghosts(sharp, repeat=False)
            self._spreading = bool(settings.limiter)
        self._last_change = 0.0  # the integral of |change| over the last step

    def fork(self) -> Self:
        other = super().fork()
        other.account = self.account.copy()
        return other

    @property
    def _signed(self) -> bool:
        """Whether a negative source or flux may rightly have made the density negative."""
        return self._exchange is not None and self._exchange.sources.signed

    def _held(self) -> Array | None:
        sources = self._exchange and self._exchange.sources
        return sources.held(self._time) if sources and sources.has_values else None

    def advance(self, scheme: Scheme, start: float, end: float, length: float) -> None:
        if self._exchange:
            self._exchange.step(scheme, self.state, self.account, (start + end) / 2, length)
        else:
            scheme.step(self.state, (start + end) / 2, length)

    def solution(self) -> Array:
        return self.state if (held := self._held()) is None else self.state + held

    def size(self, density: Array) -> float:
        """The mass that an error in this density is measured against."""
        if not self._exchange:
            return self.account.start
        return max(self.grid.integral(abs(density)), _FADED * self.account.peak)

    def inspect(self, step: Step) -> bool:
        mass, negative, lowest = surveyed = self.survey(self.state)
        if not math.isfinite(mass):
            self._lowest = self._defect = math.nan
            return False
        account, self._time = self.account, step.end
        limits = self.settings.limiter
        if self._exchange:
            limits = limits and not self._signed
            self._limiter.mass = account.peak = max(
                account.peak, mass + 2 * negative * self._signed
            )
        self._negative = negative / account.peak
        if self._spreading:
            self._spreading = bool(limits) and _SPREAD < self._negative < 1 and step.output is None
        if self._spreading:
            self._record_limited_copy(step)
        else:
            if limits and lowest < 0:
                self.diverged |= negative > account.peak
                surveyed = self._limit(negative)
            if self.settings.limiter and abs(account.excess(surveyed[0])) > _DRIFT * account.peak:
                surveyed = self._restore(step, surveyed)
            self._record(surveyed, step.shown)
        self._count += 1
        if self.settings.check and (step.output or not self._count % -(-self.timeline.count // 16)):
            self._look_at_walls()
        return True

    @property
    def may_stride(self) -> bool:
        return not self.problem.depends_on_time(None, *self.settings.expectations.values())

    @functools.cached_property
    def _watch(self) -> line.Watch:
        (mesh,), mass = self.grid.meshes, self.account.peak
        weights = [self._expectations.weight(name, 0.0) for name in self.settings.expectations]
        return line.Watch(
            widths=mesh.widths,
            absorbing=(0 in mesh.absorbing, mesh.size - 1 in mesh.absorbing),
            weights=np.array([w * mesh.widths for w in weights]).reshape(-1, mesh.size),
            mass=mass,
            limits=bool(self.settings.limiter),
            spread=_SPREAD * mass,
            pool=new_pool((1, 1, mesh.size)),
            before=np.empty(mesh.size),
        )

    def stride(self, scheme: Line, steps: Steps, part: slice, pieces: int) -> bool:
        account, watch, last = self.account, self._watch, steps[part.stop - 1]
        (times, lengths), count = steps.in_pieces(part, pieces), part.stop - part.start
        self.snapshots[-1] = self.state  # see _keep
        if pieces > 1:
            scheme.steps(self.state, times[:-count], lengths[:-count])
        spreading = (count + (last.output is None)) * self._spreading
        record, spreading = scheme.watched_steps(
            self.state, times[-count:], lengths[-count:], watch, spreading
        )
        self._spreading = bool(spreading)
        if count > 1:
            self.snapshots[-1] = watch.before
        if not np.isfinite(record[:, line.MASS]).all():
            self._lowest = self._defect = math.nan
            return False
        highest = record.max(axis=0).tolist()
        self._time, self._negative = last.end, record.item(-1, line.NEGATIVE) / account.peak
        self.limited += float(record[:, line.LIMITED].sum()) / account.peak
        self._lowest = min(self._lowest, float(record[:, line.LOWEST].min()))
        self.diverged |= highest[line.LIMITED] > account.peak
        for side in (0, 1):
            self._on_walls[0, side] = max(self._on_walls[0, side], highest[line.ENDS + side])
        drained = record[:, line.DRAINED + (not watch.absorbing[0]) :][:, : len(account.planes)]
        absorbed = account.absorbed + drained.cumsum(axis=0)
        account.absorbed = absorbed[-1].copy()
        mass = record.item(-1, line.MASS)
        if self._spreading:
            mass = self.survey(self.state)[0]
        elif watch.limits:
            mass = record[-1, line.MASS] = self._restore(last, (mass, 0.0, 0.0), len(times))[0]
            absorbed[-1] = account.absorbed
        self._defect = abs(account.excess(mass)) / account.start
        if self._recording:
            columns = {"step_time": steps.edges[1:][part], "absorbed": absorbed}
            columns |= {"mass": record[:, line.MASS], "minimum": record[:, line.LOWEST]}
            for k, name in enumerate(self.settings.expectations):
                columns[f"expected_{name}"] = record[:, line.WEIGHED + k]
            self._rows.append({name: columns[name][steps.shown[part]] for name in self._rows[0]})
        return True

    def _keep(self, output: int) -> None:
        if output == len(self.snapshots) - 1:  # which holds the density a step earlier
            change = np.subtract(self.snapshots[-1], self.solution(), out=self.snapshots[-1])
            net, lost, _ = self.survey(change)
            self._last_change = net + 2 * lost
        super()._keep(output)

    def undergo(self, event: Event) -> Array:
        grid, old = self.grid, self.solution()
        smooth = self.equation.plan.averaged
        new, (lowest, highest) = after_event(
            self.problem, event, grid.without_ghosts(old), grid.real, smooth
        )
        if lowest < -1e-14 * highest and old.min() >= 0:
            raise InputError(event.value.key, f"is negative at t = {self._time:g}")
        change = grid.with_ghosts(new, repeat=False) - old
        self.account.supplied += grid.integral(change)
        self.state += change
        mass, negative, _ = self.survey(self.state)
        self._limiter.mass = self.account.peak = max(self.account.peak, mass)
        if self.settings.limiter and not self._signed and mass > 0:
            self._limiter.apply(self.state, negative)  # the ripples that place a step exactly
        self._spreading = False
        if shown := self._rows[-1]["step_time"] == self._time:
            self._rows.pop()
        self._record(self.survey(self.state), shown)
        return self.solution().copy()

    def _record_limited_copy(self, step: Step) -> None:
        """The ripples of a point that has yet to spread over a few cells will fade by themselves.

        Limiting them would add variance for good, so the run goes on from the state as it is.
        """
        planes = self.account.planes
        deficits = [np.minimum(self.state[plane], 0.0) for plane in planes]
        for plane in planes:
            np.maximum(self.state[plane], 0.0, out=self.state[plane])
        self.account.drain(self.state)
        for plane, deficit in zip(planes, deficits, strict=True):
            self.state[plane] = deficit
        unlimited = self.equation.work["second"]
        unlimited[:] = self.state
        self._limiter.apply(self.state, self._negative * self.account.peak)
        self._record(self.survey(self.state), step.shown)
        self.state[:] = unlimited

    def _look_at_walls(self) -> None:
        for (axis, side), highest in self._on_walls.items():
            mesh = self.grid.meshes[axis]
            on_wall = (self.state[mesh.plane(-side)] * mesh.across).sum()
            self._on_walls[axis, side] = max(highest, float(on_wall))

    def _limit(self, negative: float) -> Surveyed:
        self._limiter.apply(self.state, negative)
        self.limited += negative / self.account.peak
        return self.survey(self.state)

    def _restore(self, step: Step, surveyed: Surveyed, steps: int = 1) -> Surveyed:
        """A stiff step loses up to eps (dt |L|)^2 of the mass to round-off, which is put back
        while the total stays tiny. Anything else stays visible in mass_defect."""
        account, mass = self.account, surveyed[0]
        excess, size = account.excess(mass), account.turnover
        if not _DRIFT < abs(excess) / size <= _RESTORED - self._restored:
            return surveyed
        stiffness = step.length * self.equation.stiffness((step.start + step.end) / 2)
        if abs(excess) / size - self._defect > steps * 1e-15 * (4 + stiffness) ** 2:
            return surveyed
        # What has left shares in it, or a small remainder would take it all.
        factor = 1 - excess / (abs(mass) + abs(account.absorbed).sum() + abs(account.killed))
        self._restored += abs(excess) / size
        self.state *= factor if mass > 0 else 2 - factor
        account.absorbed += (factor - 1) * abs(account.absorbed)
        account.killed += (factor - 1) * abs(account.killed)
        return self.survey(self.state)

    def _record(self, surveyed: Surveyed, shown: bool = True) -> None:
        account = self.account
        if account.planes:
            account.drain(self.state)
            surveyed = self.survey(self.state)
        self._inside, _, lowest = surveyed
        self._lowest = min(self._lowest, lowest)
        size = account.turnover if self._exchange else account.start
        self._defect = abs(account.excess(self._inside)) / size
        if shown and self._recording:
            self._rows.append(self._row(lowest))

    def _row(self, lowest: float) -> dict[str, Any]:
        account, problem, held = self.account, self.problem, self._held()
        # The half cells on walls with a given density were filled through those walls.
        filled = np.array(0.0 if held is None else account.on_walls(held))
        row: dict[str, Any] = {"step_time": self._time}
        if account.planes:
            row["absorbed"] = account.absorbed - filled
        if self.settings.history or self._exchange:
            row["mass"] = self._inside + filled.sum()
        if self.settings.history:
            row["minimum"] = lowest
        if self._exchange:
            row |= {name: getattr(account, name) for name in problem.accounts}
        if self.settings.expectations:
            row |= self._expectations.of(self.solution(), self._time)
        return row

    def finish(self) -> Solution:
        if not self._signed:
            self.diverged |= self._negative > 1
            # Under the limiter a blow-up cannot grow. It shows as much limiting that never ends.
            self.diverged |= self._negative > _SATURATED and self.limited > 10 * _SATURATED
        self.diverged |= self._defect > 1
        settings, times, result = self.settings, self.timeline.outputs, self.result()
        result.notes, result.mass, result.on_walls = self.notes, self.account.peak, self._on_walls
        result.masses = [self.size(density) for density in self.snapshots]
        result.signed = self._signed
        result.scalars = {"min_density": self._lowest, "mass_defect": self._defect}
        if settings.limiter:
            result.scalars |= {"limited_mass": self.limited, "restored_mass": self._restored}
        for name in self._rows[0] if self._rows else ():
            dimensions = 1 + (name == "absorbed")
            blocks = [np.array(row[name], copy=None, ndmin=dimensions) for row in self._rows]
            result.series[name] = np.concatenate(blocks)
        if not self.diverged:
            result.symptoms = advice.on_limiting(self.limited)
            if self._signed:
                result.notes += advice.on_overdraft(self._negative)
            elif not settings.limiter:
                result.notes += advice.on_sign(self._negative, settings.default)
            result.notes += advice.on_leak(self._defect, settings.stencil != "df-nodal")
            result.notes += advice.on_last_step(self._last_change / self.account.peak)
            self._expectations.weigh(self.solution(), times[-1], result)
            for time, density in zip(times[1:], result.values[1:], strict=True):
                as_point_values(density, self.equation, time)
        return result
