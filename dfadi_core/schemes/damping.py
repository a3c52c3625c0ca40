"""The step of a damped start."""

from dfadi_core.arrays import Array
from dfadi_core.schemes.df_adi import DfAdi


class Damping(DfAdi):
    """Lawson's midpoint rule for the cross term, between L-stable directional factors.

    With F the directional factors over half a step, ``p -> F (F p + dt A F (p + dt/2 A p))``.
    It is second order and removes the stiffest modes, which the correction schemes barely damp.
    DF-ADI's own ``(dt A)^2`` would amplify them at a reflecting wall.
    """

    def sweep_and_cross(self, values: Array, time: float, dt: float) -> Array:
        cross = self.cross(time)
        if cross is None:
            return super().sweep_and_cross(values, time, dt)
        middle = cross.apply(values, self.work["first"], dt / 2, identity=1.0)
        for array in (values, middle):
            self.sweep(array, time, dt / 2)
            self.jump(array, time, dt / 2)
        cross.apply(middle, values, dt, keep=1.0)
        self.jump(values, time, dt / 2)
        return values
