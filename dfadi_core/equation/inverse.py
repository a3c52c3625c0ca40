"""Solving ``-L x = b`` off the absorbing walls, for a generator L that loses mass."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.iterative import Cycle, fixed_point
from dfadi_core.equation.shifted import SparseFactors
from dfadi_core.errors import ConvergenceError

SHIFT = 1e-200  # of the generator's norm: modes slower than this count as stationary


class Inverse:
    """Of L, or backward of its transpose. ``held`` adds a rate of loss, for factors only.

    Mass that is never lost comes out of the order of ``1/SHIFT``, or stalls the iteration.
    """

    def __init__(self, equation: Equation, held: Array | float = 0.0) -> None:
        self._equation, self._backward = equation, equation.problem.backward
        self.shift = SHIFT * (equation.stiffness(0.0) or 1.0)
        self._method: SparseFactors | Cycle = (
            SparseFactors(equation, 0.0, self.shift + held)
            if len(equation.axes) < 3
            else Cycle(equation, 0.0, shift=0.0)
        )

    def _approximate(self, b: Array) -> Array:
        """Exact, but for the gain from jumps, or for the splitting of a cycle."""
        method, inside = self._method, self._equation.grid.off_walls
        x = (
            method(inside(b))
            if isinstance(method, Cycle)
            else method.solve(inside(b), self._backward)
        )
        return inside(x)

    def _preconditioned(self, x: Array) -> Array:
        if isinstance(self._method, Cycle):
            return self._approximate(self._method.apply_operator(x))
        jumps = self._equation.jumps(0.0)
        assert jumps is not None
        return x - self._approximate((jumps.transposed if self._backward else jumps).gain(x))

    def __call__(self, b: Array) -> Array:
        first = self._approximate(b)
        if not (self._equation.problem.jumps or isinstance(self._method, Cycle)):
            return first
        size = float(np.linalg.norm(first))
        x = fixed_point(self._preconditioned, first, 10 * size, 2000) if size < 1e150 else first
        if x is None:
            raise ConvergenceError("no steady state found: solve to a long horizon")
        return x
