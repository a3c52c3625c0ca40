"""Half a step of jumps on one axis, as the polynomial in a matrix that compiled steps apply."""

import collections
import functools

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.jumps.generator import JumpGenerator
from dfadi_core.equation.operator_rows import coefficient
from dfadi_core.kernels.line_step import ABSENT
from dfadi_core.recent import Latest
from dfadi_core.system.system import System

_SHORT_SERIES = 100  # With more terms, the first of Poisson's weights could underflow.


class LineJumps:
    """One matrix, for a unit intensity, serves all the states and times."""

    def __init__(self, system: System, factor: str) -> None:
        self._system, self._latest, self._exponential = system, Latest(), factor == "exponential"
        self._unit = JumpGenerator(system.equation.jump_rates, np.ones(1), system.transposed)
        self._series = functools.lru_cache(4)(functools.partial(self._unit.series, factor))
        self._taken = collections.Counter[float]()  # the steps of each length so far

    def during(self, times: Array, lengths: Array) -> tuple[Array, Array, Array]:
        """Return the ``jumps``, ``coefficients`` and ``shares`` of an ``Operator``."""
        equation, grid, matrix = self._system.equation, self._system.grid, self._unit.transitions
        assert equation.problem.jumps
        field, single = equation.problem.jumps.intensity, equation.coefficients.intensity
        rates = coefficient(equation, field, single, times, signed=False)
        rates = rates * grid.off_walls(np.ones(grid.shape[-1]))
        peaks = rates.max(axis=(1, 2))
        shares, steps = rates / np.where(peaks, peaks, 1.0)[:, None, None], peaks * lengths / 2
        if len(shares) == 1 and not np.ptp(steps):
            steps = steps[:1]
            # With n nodes, a product of two matrices costs as much as n/5 products with a state.
            # So only that many equal steps pay for forming the polynomial as one matrix.
            self._taken[step := steps.item()] += lengths.size * max(grid.states, default=1)
            fixed = shares.shape[1] == 1 and not equation.moves("jumps")
            if fixed and 5 * self._taken[step] >= len(matrix):
                matrix = self._latest("matrix", step, self._polynomial, shares[0, 0], step)
                return matrix, np.array([[0.0, 1.0]]), ABSENT
        return matrix, self._coefficients(steps), np.ascontiguousarray(shares)

    def _coefficients(self, steps: Array) -> Array:
        """Return the series of each step as a row. A longer step needs more terms."""
        longest = self._series(most := float(steps.max()))
        if self._exponential and 1 < longest.size < _SHORT_SERIES:  # They are Poisson's weights.
            weights = longest * (steps[:, None] / most) ** np.arange(longest.size)
            return np.asarray(weights / weights.sum(axis=1, keepdims=True))
        series = list(map(self._series, steps.tolist()))
        coefficients = np.zeros((len(series), max(map(len, series))))
        for row, own in zip(coefficients, series, strict=True):
            row[: own.size] = own
        return coefficients

    def _polynomial(self, shares: Array, step: float) -> Array:
        """Return the matrix of half a step of jumps, by Horner's rule."""
        matrix = self._unit.transitions * (shares[:, None] if self._system.transposed else shares)
        matrix.flat[:: len(matrix) + 1] += 1 - shares
        coefficients = self._series(step)
        total = coefficients[-1] * np.eye(len(matrix))
        for power, term in enumerate(coefficients[-2::-1]):
            total = matrix @ total if power else coefficients[-1] * matrix
            total.flat[:: len(matrix) + 1] += term
        return total
