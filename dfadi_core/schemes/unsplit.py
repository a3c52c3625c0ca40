"""The step for when splitting is what limits accuracy or stability."""

import math

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import ConvergenceError
from dfadi_core.schemes.base import Drive, Scheme

_GAMMA = 1 - math.sqrt(0.5)
# By the number of axes, the nodes up to which sparse factors beat an iteration, and fit in memory.
_CHEAP = {1: math.inf, 2: 2**16, 3: 2**11}
_FEASIBLE = {1: math.inf, 2: 2**21, 3: 2**14}


class Unsplit(Scheme):
    """Alexander's L-stable SDIRK method: two solves with ``I - gamma dt L``, jumps included.

    It never multiplies by ``dt L``, which for a long step would amplify round-off.
    """

    _iteration_failed = False

    @property
    def order(self) -> int:
        return 2

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        push, ramp, contact = drive or (0.0, None, None)
        first = second = _GAMMA * push
        if ramp is not None:
            ramp = ramp.sum(axis=0)
            first, second = first + _GAMMA * (_GAMMA - 0.5) * ramp, first + _GAMMA / 2 * ramp
        stage = self.solve(values + first, time, _GAMMA * dt)
        if contact:
            lifted, impulse = contact.correct(stage, _GAMMA, _GAMMA, _GAMMA)
            stage, second = stage + lifted, second + _GAMMA * impulse
        start = values + (1 / _GAMMA - 1) * (stage - values) + second
        values[:] = self.solve(start, time, _GAMMA * dt)
        if contact:
            values += contact.correct(values, 1.0, _GAMMA, _GAMMA)[0]
        if self.kills:
            self.expose((1 - _GAMMA) * stage + _GAMMA * values, time, dt)

    def solve(self, values: Array, time: float, step: float) -> Array:
        """``(I - step L)^-1 values``."""
        equation, result = self.equation, None
        cheap, feasible = (values.size <= most[len(equation.axes)] for most in (_CHEAP, _FEASIBLE))
        if self.moving and len(equation.axes) > 1:
            cheap = False
        if not cheap and not (feasible and self._iteration_failed):
            result = self._by_iteration(values, time, step, 40 if feasible else 600)
            self._iteration_failed = result is None
        if result is None and feasible:
            result = self._by_factors(values, time, step)
        if result is None:
            raise ConvergenceError(
                "a step this long cannot be solved on this grid: take more steps"
            )
        return result

    def _by_iteration(self, values: Array, time: float, step: float, most: int) -> Array | None:
        from dfadi_core.equation.iterative import Cycle

        inputs = step, self.moving and time
        cycle = self.latest("cycle", inputs, Cycle, self.equation, time, 1 / step)
        slope = self.equation.derivative(values, time, self.backward)
        change = cycle.solve(slope, float(np.linalg.norm(values)), most)
        return None if change is None else values + change

    def _by_factors(self, values: Array, time: float, step: float) -> Array | None:
        """Sparse factors of all but the gain from jumps, which GMRES adds."""
        from dfadi_core.equation.iterative import fixed_point
        from dfadi_core.equation.shifted import SparseFactors

        inputs = step, self.moving and time
        factors: SparseFactors = self.latest(
            "factors", inputs, SparseFactors, self.equation, time, 1 / step
        )
        result = factors.solve(values / step, self.backward)
        if jumps := self.equation.jumps(time):
            gain = (jumps.transposed if self.backward else jumps).gain

            def jumped(x: Array) -> Array:
                return factors.solve(gain(x), self.backward)

            size = float(np.linalg.norm(values)) / 10
            first = result + jumped(values) - values
            change = fixed_point(lambda x: x - jumped(x), first, size, 2000)
            return None if change is None else values + change
        return result
