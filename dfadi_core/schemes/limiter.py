"""The limiter: conservative exchanges of mass that leave no cell negative.

A negative cell draws what it lacks through the faces around it: from its neighbours if they have
enough, else from patches of twice the size, and so on. Each donor gives in proportion to what it
holds, so mass moves only a few times as far as it must, and cells out of reach stay as they are.
The patches are nested, so the cost is O(N).
"""

import functools

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels import transfers
from dfadi_core.kernels.pointwise import clip
from dfadi_core.kernels.threads import share
from dfadi_core.mesh.grid import Grid

_UNPAYABLE = 1e-18  # of the mass: a debt this small would not change any sum that paid it


class Limiter:
    def __init__(self, grid: Grid, mass: float) -> None:
        self._grid, self._mass = grid, mass
        self._periodic = grid.meshes[0].periodic, grid.meshes[-1].periodic

    @functools.cached_property
    def _scratch(self) -> tuple[Array, ...]:
        n, m = self._grid.shape
        rows, columns = (n + 1) // 2, (m + 1) // 2
        pool = np.empty(4 * (rows + 1) * (columns + 1) + 256)
        return np.empty((rows, columns)), np.empty((rows, columns)), np.empty((rows, m)), pool

    def apply(self, density: Array, negative: float) -> None:
        """Make ``density`` nonnegative in place, given the integral of its negative part."""
        size, periodic, tiny = density.size, self._periodic, 1e-150 * self._mass
        if negative <= _UNPAYABLE * self._mass:
            share(clip, len(density), size, density)
            return
        # The first level is three quarters of the work, and is shared between threads.
        balance, taken, wide, pool = self._scratch
        level = density, self._grid.heights, self._grid.widths, periodic, balance, wide
        share(transfers.collect_spare, len(balance), size, *level)
        share(transfers.cancel_debts, len(balance), size, *level, tiny, taken)
        transfers.settle_above(balance, taken, periodic, tiny, pool)
        share(transfers.widen, len(balance), size, taken, periodic, wide)
        share(transfers.withdraw, len(density), size, wide, periodic, False, density)
