"""The limiter: conservative exchanges of mass that leave no cell negative.

A negative cell draws what it lacks through the faces around it: from its neighbours if they have
enough, else from patches of twice the size, and so on. Each donor gives in proportion to what it
holds, so mass moves only a few times as far as it must, and cells out of reach stay as they are.
The patches are nested, so the cost is O(N).
"""

from dfadi_core.arrays import Array
from dfadi_core.grid import Grid
from dfadi_core.kernels.transfers import settle_deficits


def limit(density: Array, grid: Grid, mass: float) -> None:
    """Make ``density``, whose integral is ``mass``, nonnegative in place."""
    periodic = grid.meshes[0].periodic, grid.meshes[-1].periodic
    settle_deficits(density, grid.heights, grid.widths, periodic, 1e-150 * mass)
