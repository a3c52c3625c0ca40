"""The step for when splitting is what limits accuracy or stability."""

from dfadi_core.arrays import Array
from dfadi_core.schemes.base import Drive, Scheme
from dfadi_core.spec.settings import L_STABLE as _GAMMA


class Unsplit(Scheme):
    """Alexander's L-stable SDIRK method: two solves with ``I - gamma dt L``, jumps included.

    It never multiplies by ``dt L``, which for a long step would amplify round-off.
    """

    corrects_contact = keeps_steady_states = True

    @property
    def order(self) -> int:
        return 2

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        push, ramp, contact = drive or (0.0, None, None)
        first = second = _GAMMA * push
        if ramp is not None:
            ramp = ramp.sum(axis=0)
            first, second = first + _GAMMA * (_GAMMA - 0.5) * ramp, first + _GAMMA / 2 * ramp
        stage = self.resolvent(values + first, time, _GAMMA * dt)
        if contact:
            lifted, impulse = contact.correct(stage, _GAMMA, _GAMMA, _GAMMA)
            stage, second = stage + lifted, second + _GAMMA * impulse
        start = values + (1 / _GAMMA - 1) * (stage - values) + second
        values[:] = self.resolvent(start, time, _GAMMA * dt)
        if contact:
            values += contact.correct(values, 1.0, _GAMMA, _GAMMA)[0]
        if self.kills:
            self.count_killing((1 - _GAMMA) * stage + _GAMMA * values, time, dt)
