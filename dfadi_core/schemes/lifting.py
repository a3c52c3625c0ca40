"""Wall densities, regions' values and re-entry, for a scheme that cannot take so rough a push f.

A smooth function w with the walls' values is subtracted from the density. The scheme advances the
rest, which is zero on the walls, with the source ``g = A w + f - w'``. A splitting keeps its second
order if g is zero on the walls too (Einkemmer and Ostermann). With ``R = (rate - A)^-1``, that
holds for ``w = w1 + w2``, where ``w1 = R f`` and ``w2 = R (rate w1 - w1')``.
"""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.schemes.base import Drive, Scheme


class Lifted(Scheme):
    def __init__(self, inner: Scheme) -> None:
        super().__init__(inner.system, inner.settings, inner.tally)
        problem, self._inner = inner.system.problem, inner
        # With re-entry, the source and the returning mass come as two different pushes.
        # An obstacle's force is a part of the push, and changes with each step.
        fields = *problem.coefficients, *problem.data
        self._changes = bool(problem.reentry or problem.obstacle) or problem.depends_on_time(
            *fields
        )
        self._lifting: tuple[Array, ...] | None = None

    @property
    def order(self) -> int:
        return min(self._inner.order, 2)

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        self._inner.killed = 0.0
        if drive is None and self.system.transposed:  # The regions' values need lifting anyway.
            drive = Drive(np.zeros_like(values))
        if drive is None:
            self._inner.step(values, time, dt)
        else:
            if self._changes or not self._lifting:
                self._lifting = self._lift(values, drive, time, dt)
            lift, slope, source = self._lifting
            values -= lift - dt / 2 * slope
            self._inner.step(values, time, dt, Drive(dt * source))
            values += lift + dt / 2 * slope
            if self.kills:
                self.count_killing(lift, time, dt)
        self.killed += self._inner.killed

    def _lift(self, values: Array, drive: Drive, time: float, dt: float) -> tuple[Array, ...]:
        """Return w, w' and g at the middle of a step, over which f is taken to be linear."""
        assert self.system.problem.horizon is not None
        rate = 1 / self.system.problem.horizon - min(self.equation.discount_range(time)[0], 0.0)

        def smoothed(b: Array) -> Array:
            return self.resolvent(b, time, 1 / rate) / rate if b.any() else b

        forcing, held, held_slope = drive.push / dt, np.zeros_like(values), np.zeros_like(values)
        growth = np.zeros_like(values) if drive.ramp is None else drive.ramp.sum(axis=0) / dt**2
        if self.system.transposed:
            # A value keeps its data on the nodes of walls and regions. They become a part of w.
            for nodes in self.system.grid.exits:
                held[nodes], held_slope[nodes] = values[nodes], forcing[nodes]
            held += dt / 2 * held_slope
            forcing += self.system.apply(held, time) - held_slope
            growth += self.system.apply(held_slope, time)
        first, first_slope = smoothed(forcing), smoothed(growth)
        second, second_slope = smoothed(rate * first - first_slope), smoothed(rate * first_slope)
        source = rate * second - second_slope
        return held + first + second, held_slope + first_slope + second_slope, source
