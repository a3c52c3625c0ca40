"""The eigenvalues of a system that have the largest real parts, and their eigenvectors.

Inverting around a shift would find those nearest to it, and miss a slow mode that oscillates fast.
So Arnoldi's method is applied to an L-stable time step, under which the slowest modes shrink least.
"""

from typing import Any

import numpy as np
import scipy.linalg
from scipy.sparse import linalg

from dfadi_core.arrays import Array
from dfadi_core.equation.sources import Sources
from dfadi_core.errors import ConvergenceError
from dfadi_core.system.reentry import Reentry
from dfadi_core.system.resolvent import Resolvent
from dfadi_core.system.system import System

# The step is the L-stable SDIRK method of second order whose factor falls monotonically with the
# rate of decay. It ranks a mode rightly while that turns by less than this angle in one step.
_GAMMA, _TURN = 1 + 0.5**0.5, 0.17
_DENSE = 400  # Up to so many unknowns, all eigenvalues are found at once.
_SPARE = 6  # So many further modes are sought, so that a multiple eigenvalue is not cut in two.


def slowest_eigenpairs(system: System, count: int) -> tuple[Any, Any]:
    """Return ``count`` eigenvalues and a few more, by falling real part, if there are so many.

    The eigenvectors are the rows of the second array, over the nodes off the absorbing walls.
    """
    operator = _Operator(system)
    if operator.size <= max(_DENSE, 3 * (count + _SPARE)):
        matrix = np.array([operator.apply(unit) for unit in np.eye(operator.size)]).T
        values, vectors = _in_order(*scipy.linalg.eig(matrix))
        return values[: count + _SPARE], vectors[: count + _SPARE]
    # The step must follow the fastest turning that so many modes can have, and any growth.
    equation = system.equation
    rate = count * max(equation.relaxation_rates(0.0)) + max(-equation.discount_range(0.0)[0], 0)
    return operator.arnoldi(count + _SPARE, _TURN / (rate or 1.0))


def _in_order(values: Any, columns: Any) -> tuple[Any, Any]:
    order = np.lexsort((-values.imag, -values.real))
    return values[order], columns.T[order]


class _Operator:
    """A system with its re-entry, on vectors over the nodes off the absorbing walls."""

    def __init__(self, system: System) -> None:
        self._system, self._resolvent = system, Resolvent(system)
        self._inside = system.grid.off_walls(np.ones(system.grid.shape)) > 0
        self.size = int(self._inside.sum())
        self._column = self._row = np.zeros(self.size)
        if system.problem.reentry:
            pair = Reentry(system, Sources(system.equation), 0.0).factors(system.transposed)
            self._column, self._row = (factor[self._inside] for factor in pair)

    def _on_grid(self, x: Any) -> Array:
        values = np.zeros(self._inside.shape)
        values[self._inside] = x
        return values

    def apply(self, x: Any) -> Any:
        local = self._system.apply(self._on_grid(x), 0.0)[self._inside]
        return local + self._column * (self._row @ x)

    def arnoldi(self, count: int, step: float) -> tuple[Any, Any]:
        shift = _GAMMA * step

        def local(x: Any) -> Any:
            return self._resolvent(self._on_grid(x), 0.0, shift)[self._inside]

        response = shift * local(self._column) if self._column.any() else self._column

        def resolvent(x: Any) -> Any:
            """The re-entry has rank one, so the Sherman-Morrison formula adds it."""
            y = local(x)
            return y + response * (self._row @ y) / (1 - self._row @ response)

        def advance(x: Any) -> Any:
            return resolvent(x + (1 / _GAMMA - 1) * (resolvent(x) - x))

        start = np.random.default_rng(0).uniform(size=self.size)
        stepping = linalg.LinearOperator((self.size,) * 2, advance, dtype=float)
        try:
            vectors = linalg.eigs(stepping, count, v0=start, ncv=max(3 * count, 80), tol=1e-11)[1]
        except linalg.ArpackError:
            raise ConvergenceError("the slowest modes were not found") from None
        # The resolvent gives a small eigenvalue more digits than the operator itself would.
        images = (
            resolvent(v.real) + (1j * resolvent(v.imag) if v.imag.any() else 0) for v in vectors.T
        )
        ratios = np.array(
            [np.vdot(v, v) / np.vdot(v, image) for v, image in zip(vectors.T, images, strict=True)]
        )
        return _in_order((1 - ratios) / shift, vectors)
