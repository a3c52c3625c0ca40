"""The action of a matrix exponential by Arnoldi's method."""

import numpy as np
import scipy.linalg

from dfadi_core.algebra.banded import Banded
from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Array, aligned
from dfadi_core.errors import ConvergenceError
from dfadi_core.kernels.arnoldi import add_combination, orthonormalise

_MAX_DIMENSION = 40
_MAX_SUBSTEPS = 100_000
_WINDOW = 2  # incomplete orthogonalisation: the Arnoldi relation holds, at linear cost in m


class Krylov:
    """Computes ``exp(s A) b = b + s phi_1(s A) A b``, splitting s where the basis is too short.

    The basis starts from ``A b``, so every vector in it has zero mass and truncation loses none.
    """

    def __init__(self, shape: tuple[int, ...], tolerance: float, tally: Tally) -> None:
        self._vectors = aligned((_MAX_DIMENSION + 1, *shape))
        self._basis = self._vectors.reshape(_MAX_DIMENSION + 1, -1)
        self._tolerance, self._tally = tolerance, tally
        self._expected = 2  # the dimension that sufficed last time

    def apply(self, operator: Banded, step: float, source: Array, target: Array) -> Array:
        target[:] = source
        remaining = step
        for _ in range(_MAX_SUBSTEPS):
            remaining -= self._advance(operator, remaining, step, target)
            if remaining <= 0:
                return target
        raise ConvergenceError("the exponential needs too many substeps: use factor: pade02")

    def _advance(self, operator: Banded, step: float, whole: float, values: Array) -> float:
        """Advance by ``step`` or a part of it, and return the part."""
        columns = np.zeros((_MAX_DIMENSION + 1, _MAX_DIMENSION + 1))
        operator.apply(values, self._vectors[0])
        orthonormalise(self._basis, 0, _WINDOW, columns[0])
        slope = columns[0, 0]
        if not 0 < slope < np.inf:
            values += slope  # stationary, or already blown up
            return step
        size = np.sqrt(np.einsum("i,i->", values.ravel(), values.ravel()))
        allowed = self._tolerance * size / (slope * whole)
        for m in range(1, _MAX_DIMENSION + 1):
            operator.apply(self._vectors[m - 1], self._vectors[m])
            orthonormalise(self._basis, m, _WINDOW, columns[m])
            if m >= self._expected - 1 or columns[m, m] < 1e-8 * abs(columns[m, m - 1]):
                weights = _phi_1(step * columns[1 : m + 1, : m + 1].T)
                if abs(weights[-1]) <= allowed:
                    break
        while not abs(weights[-1]) <= allowed and step > whole / _MAX_SUBSTEPS:
            step *= 0.6
            weights = _phi_1(step * columns[1:].T)
        self._expected = m
        self._tally.add("krylov_dimension", m)
        add_combination(self._basis, step * slope * weights, values)
        return step


def _phi_1(hessenberg: Array) -> Array:
    """``phi_1(H) e_1`` for the (m+1) x m matrix H made square. Its last entry is the error."""
    rows, columns = hessenberg.shape
    augmented = np.zeros((rows + 1, rows + 1))
    augmented[:rows, :columns] = hessenberg
    augmented[0, rows] = 1.0
    with np.errstate(all="ignore"):
        return np.array(scipy.linalg.expm(augmented)[:rows, rows])
