"""The limiter: conservative exchanges of mass that leave no cell negative.

A negative cell draws what it lacks through the faces around it: from its neighbours if they have
enough, else from patches of twice the size, and so on. Each donor gives in proportion to what it
holds, so mass moves only a few times as far as it must, and cells out of reach stay as they are.
The patches are nested, so the cost is O(N).
"""

import functools

import numpy as np

from dfadi_core.arrays import Array, Workspace
from dfadi_core.kernels.pointwise import clip
from dfadi_core.kernels.transfers import NEGLIGIBLE, TINY, Level, pool_size
from dfadi_core.mesh.grid import Grid


class Limiter:
    """It borrows the scratch array ``first`` of any ``work``, which is free between two steps."""

    def __init__(self, grid: Grid, work: Workspace | None = None) -> None:
        self._grid, self._work = grid, work

    @functools.cached_property
    def _cells(self) -> Level:
        meshes, spare = self._grid.meshes, (self._work or Workspace(self._grid.shape))["first"]
        room = pool_size(tuple(mesh.size for mesh in meshes))
        pool = np.empty(room) if spare.size < room else spare.reshape(-1)
        return Level([mesh.widths for mesh in meshes], [mesh.periodic for mesh in meshes], pool)

    def apply(self, density: Array, negative: float, mass: float) -> None:
        """Make a grid array nonnegative in place, given its negative part and its mass."""
        if negative <= NEGLIGIBLE * mass:
            clip(density)
        elif self._grid.states:
            self._in_each_state(density, mass)
        else:
            self._cells.fill_deficits(density, tiny=TINY * mass)

    def _in_each_state(self, density: Array, mass: float) -> None:
        """A state fills its own deficits. One with too little mass for that joins the fullest."""
        masses = np.einsum("ki,i->k", density.reshape(len(density), -1), self._volumes)
        for state in np.flatnonzero(masses < 0):
            if state != (fullest := masses.argmax()):
                density[fullest] += density[state]
                density[state] = 0.0
        for own in density:
            if own.min() < 0:
                self._cells.fill_deficits(own, tiny=TINY * mass)

    @functools.cached_property
    def _volumes(self) -> Array:
        return np.ravel(self._grid.volumes()[0])
