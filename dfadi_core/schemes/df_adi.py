"""DF-ADI: a symmetric product of maps of the blocks."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from dfadi_core.algebra import factors
from dfadi_core.algebra.banded import Banded
from dfadi_core.algebra.factors import Factor
from dfadi_core.arrays import Array
from dfadi_core.schemes.base import Drive, Scheme
from dfadi_core.spec.methods import as_map

if TYPE_CHECKING:
    from dfadi_core.algebra.krylov import Krylov

_MAX_TABULATED = 1024


class DfAdi(Scheme):
    """``Fx(dt/2) Fy(dt/2) J(dt/2) Fxy(dt) J(dt/2) Fy(dt/2) Fx(dt/2)``.

    In 3D the third axis's factors stand innermost. In 1D it is ``F(dt/2) J(dt) F(dt/2)``, or the
    one factor ``F(dt)`` without jumps. Switching between states takes half a step at either end.
    """

    @property
    def order(self) -> int:
        settings = self.settings
        if self.equation.cross(0.0) and settings.mixed == "picard":
            return 1 if settings.coupling == "symmetrised" else 0
        used = [settings.factor, settings.jump_factor if self.equation.problem.jumps else None]
        return min([2, *(r.order for factor in used if factor and (r := as_map(factor)))])

    @property
    def axes(self) -> Sequence[int]:
        """The axes from the outermost factor to the innermost."""
        return self.equation.axes

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        if drive:
            values += drive.push / 2
        axes = self.axes
        self._switch(values, time, dt / 2)
        if len(axes) == 1 and not (self._jumps or self.equation.cross(time)):
            self._factor(0, time, dt)(values, values)
        else:
            current = self.sweep_and_cross(values, time, dt)
            for axis in reversed(axes):
                current = self._factor(axis, time, dt / 2)(current, values)
        self._switch(values, time, dt / 2)
        if drive:
            values += drive.push / 2

    def _switch(self, values: Array, time: float, step: float) -> None:
        if part := self.system.switching(time):
            self.latest("switching", (part, step), part.exponential, step).apply(values, values)

    def sweep(self, values: Array, time: float, step: float) -> None:
        for axis in self.axes:
            self._factor(axis, time, step)(values, values)

    def sweep_and_cross(self, values: Array, time: float, dt: float) -> Array:
        """All but the closing directional factors; returns the array that holds the result."""
        self.sweep(values, time, dt / 2)
        cross = self._cross(time, dt)
        if cross is None:
            self.jump(values, time, dt)
            return values
        self.jump(values, time, dt / 2)
        implicit = self.settings.mixed != "explicit"
        if implicit and self.system.transposed:
            self.solve_mixed(values, time, dt / 2, self.work["first"])
        result = cross(values, self.work["first"], dt / 2, 0.0, 1.0)
        if not implicit:  # I + dt A + (dt A)^2 / 2
            result = cross(result, values, dt, 1.0)
        elif not self.system.transposed:
            self.solve_mixed(result, time, dt / 2, values)
        self.jump(result, time, dt / 2)
        return result

    def _cross(self, time: float, dt: float) -> Callable[..., Array] | None:
        """Return ``Cross.apply`` for the steps of this length, if there is a cross term."""
        return self.latest(
            "cross", (self.equation.cross_version(time), dt), self._bound_cross, time
        )

    def _bound_cross(self, time: float) -> Callable[..., Array] | None:
        return self.work.repeating(cross.bind) if (cross := self.system.cross(time)) else None

    def _factor(self, axis: int, time: float, step: float) -> Factor:
        """Return the factor of one axis. The one that holds any killing also counts it."""
        factor = self.of_block("factor", axis, time, step, self._build)
        if not self.kills or axis != self.equation.discounted:
            return factor
        return functools.partial(self._counted, factor, time, step)

    def _counted(
        self, factor: Factor, time: float, step: float, source: Array, target: Array
    ) -> Array:
        """The factor would keep the mass but for killing, so what it loses was killed."""
        before = self.system.grid.integral(source)
        self.killed += before - self.system.grid.integral(factor(source, target))
        return target

    def _build(self, operator: Banded, step: float) -> Factor:
        equation = self.equation
        if rational := self.latest("map", None, as_map, self.settings.factor):
            return factors.rational(operator, rational, step, self.work)
        one_short_line = len(equation.axes) == 1 and operator.size <= _MAX_TABULATED
        if one_short_line and not self.system.time_dependent:
            return factors.tabulated_exponential(operator, step)
        return functools.partial(self._krylov.apply, operator, step)

    @functools.cached_property
    def _krylov(self) -> "Krylov":
        from dfadi_core.algebra.krylov import Krylov

        return Krylov(self.equation.grid.shape, self.settings.krylov_tolerance, self.tally)
