"""The step of a damped start."""

import itertools
from collections.abc import Sequence

from dfadi_core.algebra.factors import Factor
from dfadi_core.arrays import Array
from dfadi_core.schemes.base import Drive
from dfadi_core.schemes.df_adi import DfAdi

# A piece of a step is a share of the time so far. That share lies in this range, and is the larger
# the sooner the states settle, since their settling then matters less.
_SHARES = 0.1, 0.5
_RESOLVED = 0.25  # A step that is this share of the shortest stay in a state needs no pieces.
_INSTANT = 1e-7  # Settling within this share of a step does not show.


def _resolving(dt: float, rate: float) -> list[float]:
    """Cut a step into pieces that follow the settling of states which switch at up to this rate.

    A product over the whole step would miss how far the process moves before its first switch.
    """
    if rate * dt <= _RESOLVED:
        return [dt]
    share = min(_SHARES[0] * max(rate * dt, 1.0) ** 0.25, _SHARES[1])
    ends, first = [0.0], max(0.4 * share / rate, _INSTANT * dt)
    while ends[-1] < dt:
        ends.append(min(ends[-1] + max(first, share * ends[-1]), dt))
    return [end - start for start, end in itertools.pairwise(ends)]


class Damping(DfAdi):
    """Lawson's midpoint rule for the cross term, between L-stable directional factors.

    With F the directional factors over half a step, ``p -> F (F p + dt A F (p + dt/2 A p))``.
    It is second order and removes the stiffest modes, which the correction schemes barely damp.
    DF-ADI's own ``(dt A)^2`` would amplify them at a reflecting wall.
    """

    @property
    def axes(self) -> Sequence[int]:
        """With regions, the step ends along the last axis, as a correction scheme's does.

        A node beside a region may be very stiff along that axis alone. A later factor would refill
        it, and the next step would multiply that error by the stiffness.
        """
        return self.equation.axes[:: -1 if self.system.problem.regions else 1]

    def sweep_and_cross(self, values: Array, time: float, dt: float) -> Array:
        cross = self._cross(time, dt)
        if cross is None:
            return super().sweep_and_cross(values, time, dt)
        middle = cross(values, self.work["first"], dt / 2, 0.0, 1.0)
        killed = self.killed  # What the middle loses does not count, since it only feeds the cross.
        for array in (middle, values):
            self.killed = killed
            self.sweep(array, time, dt / 2)
            self.jump(array, time, dt / 2)
        cross(middle, values, dt, 1.0)
        self.jump(values, time, dt / 2)
        return values


class DefaultDamping(Damping):
    """Damps the response to a push too, by ``(r(z) - 1)/z = (1 - z/2) r(z)`` along each axis.

    That keeps steady states. It leaves out the cross terms and the jumps, whose error is of second
    order in the step, and is made in the first step only.
    """

    corrects_contact = keeps_steady_states = True

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        part = self.system.switching(time)
        for length in _resolving(dt, part.fastest) if part else [dt]:
            super().step(values, time, length)
        if drive is None:
            return
        response, damped = drive.push, self.work["first"]
        if part:
            response = part.resolvent(dt / 2).apply(response, self.work["second"])
        for axis in self.equation.axes:
            self.of_block("push", axis, time, dt, self._build)(response, damped)
            block = self.system.block(axis, time)
            response = block.apply(damped, self.work["second"], -dt / 2, identity=1.0)
            if self.kills and axis == self.equation.discounted:
                # This follows from (r(z) - 1 - z)/z^2 = (1 - z) r(z)/2.
                self.count_killing(response - damped / 2, time, dt)
        values += response
        if drive.contact:
            values += drive.contact.correct(values, 1.0, 1.0, 1.0)[0]

    def _counted(
        self, factor: Factor, time: float, step: float, source: Array, target: Array
    ) -> Array:
        """For Pade(0,2) the killed mass has a formula, which keeps the digits of a tiny one."""
        block, mean = self.system.block(self.equation.discounted, time), self.work["second"]
        block.apply(factor(source, target), mean, -step / 2, identity=1.0)
        self.count_killing(mean, time, step)
        return target
