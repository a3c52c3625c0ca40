"""The step for when splitting is what limits accuracy or stability."""

import math
from typing import TYPE_CHECKING

import numpy as np

from dfadi_core.algebra.banded import Resolvent
from dfadi_core.arrays import Array
from dfadi_core.errors import ConvergenceError
from dfadi_core.schemes.base import Scheme

if TYPE_CHECKING:
    pass

_GAMMA = 1 - math.sqrt(0.5)
_CHEAP = 2**16  # nodes up to which factors that serve many steps beat an iteration
_MOST = 2**21  # and those up to which they fit in memory


class Unsplit(Scheme):
    """Alexander's L-stable SDIRK method: two solves with ``I - gamma dt L``, jumps included.

    It never multiplies by ``dt L``, which for a long step would amplify round-off.
    """

    _sweeps_failed = False

    @property
    def order(self) -> int:
        return 2

    def step(self, values: Array, time: float, dt: float, push: Array | None = None) -> None:
        source = 0.0 if push is None else _GAMMA * push
        stage = self._solve(values + source, time, _GAMMA * dt)
        stage = values + (1 / _GAMMA - 1) * (stage - values) + source
        values[:] = self._solve(stage, time, _GAMMA * dt)

    def _solve(self, values: Array, time: float, step: float) -> Array:
        """``(I - step L)^-1 values``."""
        equation = self.equation
        costly = values.size > _CHEAP or equation.problem.depends_on_time()
        if costly and len(equation.axes) > 1 and not self._sweeps_failed:
            result = self._by_sweeps(values, time, step)
            if result is not None:
                return result
            self._sweeps_failed = True
        result = self._by_factors(values, time, step) if values.size <= _MOST else None
        if result is None:
            raise ConvergenceError(
                "a step this long cannot be solved on this grid: take more steps"
            )
        return result

    def _by_sweeps(self, values: Array, time: float, step: float) -> Array | None:
        """GMRES, with the directional resolvents as its preconditioner."""
        from dfadi_core.equation.shifted import fixed_point

        blocks = [self.directional(axis, time) for axis in self.equation.axes]
        sweeps = [self.latest(k, (b, step), Resolvent, b, 1, step) for k, b in enumerate(blocks)]

        def swept(x: Array) -> Array:
            for sweep in sweeps:
                sweep.apply(x, x)
            return x

        def slope(x: Array) -> Array:
            return step * self.equation.derivative(x, time, self.backward)

        first = swept(slope(values))
        size = min(np.linalg.norm(values), 1e3 * np.linalg.norm(first) + 1e-3 * abs(values).max())
        most = 100 if values.size <= _MOST else 2000
        change = fixed_point(lambda x: swept(x - slope(x)), first, float(size), most)
        return None if change is None else values + change

    def _by_factors(self, values: Array, time: float, step: float) -> Array | None:
        """Sparse factors of all but the gain from jumps, which GMRES adds."""
        from dfadi_core.equation.shifted import SparseFactors, fixed_point

        inputs = step, self.equation.problem.depends_on_time() and time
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
