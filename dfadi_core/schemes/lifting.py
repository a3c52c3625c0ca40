"""Given densities on the walls, for a scheme that cannot take their stiff inflow as a push.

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
        self._changes = problem.depends_on_time(*problem.coefficients, *problem.data)

    @property
    def order(self) -> int:
        return min(self._inner.order, 2)

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        assert drive is not None
        inputs = self._changes and (time, dt)
        lift, slope, source = self.latest("lift", inputs, self._lift, drive, time, dt)
        values -= lift - dt / 2 * slope
        self._inner.killed = 0.0
        self._inner.step(values, time, dt, Drive(dt * source))
        values += lift + dt / 2 * slope
        if self.kills:
            self.killed += self._inner.killed
            self.count_killing(lift, time, dt)

    def _lift(self, drive: Drive, time: float, dt: float) -> tuple[Array, Array, Array]:
        """Return w, w' and g at the middle of a step, over which f is taken to be linear."""
        assert self.system.problem.horizon is not None
        rate = 1 / self.system.problem.horizon - min(self.equation.discount_range(time)[0], 0.0)

        def smoothed(b: Array) -> Array:
            return self.resolvent(b, time, 1 / rate) / rate if b.any() else b

        growth = np.zeros_like(drive.push) if drive.ramp is None else drive.ramp.sum(axis=0)
        first, first_slope = smoothed(drive.push / dt), smoothed(growth / dt**2)
        second, second_slope = smoothed(rate * first - first_slope), smoothed(rate * first_slope)
        return first + second, first_slope + second_slope, rate * second - second_slope
