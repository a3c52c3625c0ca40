"""Solving with the whole operator A. For every run, this module chooses factors or iteration."""

import math

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import ConvergenceError
from dfadi_core.recent import Latest
from dfadi_core.system.factors import SparseFactors
from dfadi_core.system.iterative import Cycle, fixed_point
from dfadi_core.system.system import System

# A mode that is slower than this share of the operator's norm counts as stationary.
_STATIONARY = 1e-200
# By the number of axes, these are the nodes up to which sparse factors beat the iteration, and
# those up to which they fit in memory.
_CHEAP = {1: math.inf, 2: 2**16, 3: 2**11}
_FEASIBLE = {1: math.inf, 2: 2**21, 3: 2**14}
# The iteration gets so many cycles when factors can take over, when they cannot, and when the
# solve is a steady one, which is made only once.
_CYCLES_BEFORE_FACTORS, _CYCLES_FOR_A_STEP, _MOST_CYCLES = 40, 600, 2000


class Resolvent:
    """``(I - step A)^-1`` for the sum A of all parts of a system. It keeps its latest factors.

    Sparse factors cover all but the gain from jumps, which GMRES adds. On a large grid GMRES does
    the whole solve. ``stopping`` is a further rate of loss at each node, and needs factors.
    """

    def __init__(self, system: System, stopping: Array | float = 0.0) -> None:
        self._system, self._stopping, self._latest = system, stopping, Latest()
        nodes, axes = math.prod(system.grid.shape), len(system.axes)
        self._feasible = nodes <= _FEASIBLE[axes]
        # Factors that cannot be reused pay off on a single axis only.
        self._factored = nodes <= _CHEAP[axes] and not (system.time_dependent and axes > 1)
        # In a steady state only factors keep the digits of tiny masses, so they are used longer.
        self._steady_factored = self._factored or axes < 3

    def __call__(self, values: Array, time: float, step: float) -> Array:
        """Take one backward Euler step."""
        result = None
        if not self._factored:
            cycles = _CYCLES_BEFORE_FACTORS if self._feasible else _CYCLES_FOR_A_STEP
            result = self._step_by_iteration(values, time, 1 / step, cycles)
            self._factored = result is None and self._feasible
        if self._factored:
            result = self._step_by_factors(values, time, 1 / step)
        return _found(result, "a step this long cannot be solved on this grid: take more steps")

    @property
    def slowest_rate(self) -> float:
        """The rate that stands in for zero in a steady solve."""
        return _STATIONARY * (self._system.equation.stiffness(0.0) or 1.0)

    def limit(self, values: Array) -> Array:
        """Take a step of infinite length, where no mass is lost."""
        if self._steady_factored:
            result = self._step_by_factors(values, 0.0, self.slowest_rate)
        else:
            result = self._step_by_iteration(values, 0.0, 0.0, _MOST_CYCLES)
        return _found(result, "no stationary density found: solve() to a long horizon")

    def balance(self, supply: Array) -> Array:
        """Solve ``A x + supply = 0`` off the absorbing walls, where mass is lost.

        Mass that is never lost comes out near ``1/slowest_rate``, or stalls the iteration.
        """
        system, inside = self._system, self._system.grid.off_walls
        jumps, cycle = system.jumps(0.0), None if self._steady_factored else self._cycle(0.0, 0.0)

        def approximate(b: Array) -> Array:
            b = inside(b)
            return inside(cycle(b) if cycle else self._by_factors(b, 0.0, self.slowest_rate))

        def preconditioned(x: Array) -> Array:
            if cycle or not jumps:
                return approximate(-system.apply(x, 0.0))
            return x - approximate(jumps.gain(x))

        first = approximate(supply)
        if not (cycle or jumps) or not (size := float(np.linalg.norm(first))) < 1e150:
            return first
        result = fixed_point(preconditioned, first, 10 * size, _MOST_CYCLES)
        return _found(result, "no steady state found: solve to a long horizon")

    def _by_factors(self, b: Array, time: float, rate: float) -> Array:
        """Solve ``(rate - A) x = b``, but for the gain from jumps."""
        system = self._system
        inputs, shift = (rate, system.time_dependent and time), rate + self._stopping
        factors = self._latest("factors", inputs, SparseFactors, system.equation, time, shift)
        return factors.solve(b, system.transposed)

    def _cycle(self, time: float, rate: float) -> Cycle:
        inputs = rate, self._system.time_dependent and time
        return self._latest("cycle", inputs, Cycle, self._system, time, rate)

    def _step_by_factors(self, values: Array, time: float, rate: float) -> Array | None:
        result, jumps = rate * self._by_factors(values, time, rate), self._system.jumps(time)
        if not (jumps and jumps.loss.any()):
            return result

        def jumped(x: Array) -> Array:
            return self._by_factors(jumps.gain(x), time, rate)

        first, size = result + jumped(values) - values, float(np.linalg.norm(values)) / 10
        change = fixed_point(lambda x: x - jumped(x), first, size, _MOST_CYCLES)
        return None if change is None else values + change

    def _step_by_iteration(
        self, values: Array, time: float, rate: float, cycles: int
    ) -> Array | None:
        cycle, size = self._cycle(time, rate), float(np.linalg.norm(values))
        first = cycle(self._system.apply(values, time))
        change = fixed_point(lambda x: cycle(cycle.apply_operator(x)), first, size, cycles)
        return None if change is None else values + change


def _found(result: Array | None, failure: str) -> Array:
    if result is None:
        raise ConvergenceError(failure)
    return result
