"""Solving ``(shift - L) x = b`` for the whole generator L, by sparse factors.

Where the shift is far below the rates in L, as for a very long step or a steady state, plain
elimination loses the slow exchange between wells to round-off. So one node of each well is pinned
and the others are eliminated, which is well conditioned. The small system that is left for the pins
gets its diagonal from the conservation of mass, so that nothing cancels (Grassmann, Taksar and
Heyman). Masses of 1e-100 then keep their digits.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.system.sparse import local_matrix

# How many moves between nodes the process may make before it ends or meets a pin. Each costs one
# rounding error. The first bound is for having no pins at all, the second for having enough.
_MOVES = 1e4, 1e9
_ROUNDS = 20


class SparseFactors:
    """Factors of ``shift + loss - L`` without jumps, where ``loss`` is the rate of jumping."""

    def __init__(self, equation: Equation, time: float, shift: Array | float) -> None:
        grid, jumps = equation.grid, equation.jumps(time)
        self._shape, self._volumes = grid.shape, grid.volumes().ravel()
        diagonal = np.full(grid.shape, shift) + (jumps.loss if jumps else 0.0)
        # On cell masses, each column sums to the rate at which its mass leaves the system.
        self._slack = (diagonal + grid.off_walls(equation.coefficients.discount(time))).ravel()
        matrix = sparse.diags_array(diagonal.ravel()) - local_matrix(equation, time)
        volumes = sparse.diags_array(self._volumes)
        self._matrix = (volumes @ matrix @ sparse.diags_array(1 / self._volumes)).tocsc()
        self._matrix.eliminate_zeros()
        if not equation.conserves_mass:
            self._slack = self._matrix.sum(axis=0)
        self.pins = np.empty(0, dtype=int)
        self._pin_wells(abs(self._matrix.diagonal() - self._slack))
        if self.pins.size:
            self._reduce()

    def _pin_wells(self, rates: Array) -> None:
        for rounds in range(_ROUNDS + 1):
            self._free = np.setdiff1d(np.arange(rates.size), self.pins, assume_unique=True)
            block = self._matrix[self._free][:, self._free] if self.pins.size else self._matrix
            options = {"options": {"SymmetricMode": True}, "permc_spec": "MMD_AT_PLUS_A"}
            try:
                self._lu = linalg.splu(block, diag_pivot_thresh=0.01, **options)
            except RuntimeError:  # exactly singular; a nearby matrix shows where
                block = block + sparse.diags_array(1e-14 * rates[self._free] + 1e-300)
                self._lu = linalg.splu(block.tocsc(), diag_pivot_thresh=0.01, **options)
            moves = np.zeros(rates.size)
            moves[self._free] = abs(self._lu.solve(np.full(self._free.size, 1 / rates.size)))
            moves = np.nan_to_num(moves * rates)
            if moves.sum() < _MOVES[min(rounds, 1)] or rounds == _ROUNDS:
                return
            from scipy import ndimage  # It is slow to import, and seldom needed.

            labels, count = ndimage.label((moves > 1e-3 * moves.max()).reshape(self._shape))
            peaks = np.ravel(ndimage.maximum_position(moves, labels.ravel(), range(1, count + 1)))
            self.pins = np.append(self.pins, peaks[np.argsort(-moves[peaks])][:32])

    def _reduce(self) -> None:
        """The Schur complement on the pins, inverted without a subtraction."""
        pins, free = self.pins, self._free
        self._into_pins = -self._matrix[pins][:, free]
        self._spread = self._lu.solve(-self._matrix[free][:, pins].toarray())
        rates = self._into_pins @ self._spread - self._matrix[pins][:, pins].toarray()
        slack = self._slack[pins] + self._slack[free] @ self._spread
        size = len(pins)
        inverse, pivots = np.eye(size), np.empty(size)
        for k in range(size):
            rest = slice(k + 1, None)
            pivots[k] = slack[k] + rates[rest, k].sum()
            multipliers = rates[rest, k, None] / pivots[k]
            slack[rest] += slack[k] / pivots[k] * rates[k, rest]
            rates[rest, rest] += multipliers * rates[k, rest]
            inverse[rest] += multipliers * inverse[k]
        for k in reversed(range(size)):
            inverse[k] = (inverse[k] + rates[k, k + 1 :] @ inverse[k + 1 :]) / pivots[k]
        self._inverse = inverse

    def solve(self, values: Array, transpose: bool = False) -> Array:
        """For a density, or transposed for a value times the cell volumes."""
        pins, free, weight = self.pins, self._free, self._volumes ** (-1 if transpose else 1)
        x = values.ravel() * weight
        if not pins.size:
            x = self._lu.solve(x, "T" if transpose else "N")
        elif transpose:
            x[pins] = (x[pins] + x[free] @ self._spread) @ self._inverse
            x[free] = self._lu.solve(x[free] + self._into_pins.T @ x[pins], "T")
        else:
            inner = self._lu.solve(x[free])
            x[pins] = self._inverse @ (x[pins] + self._into_pins @ inner)
            x[free] = inner + self._spread @ x[pins]
        return np.asarray(x / weight).reshape(self._shape)
