"""The limiter: conservative exchanges of mass that leave no cell negative.

A negative cell draws what it lacks through the faces around it: from its neighbours if they have
enough, else from patches of twice the size, and so on. Each donor gives in proportion to what it
holds, so mass moves only a few times as far as it must, and cells out of reach stay as they are.
The patches are nested, so the cost is O(N).
"""

from dfadi_core.arrays import Array
from dfadi_core.grid import Grid
from dfadi_core.kernels.pointwise import clip
from dfadi_core.kernels.transfers import settle_deficits
from dfadi_core.threads import share

_UNPAYABLE = 1e-18  # of the mass: a debt this small would not change any sum that paid it


def limit(density: Array, grid: Grid, mass: float, negative: float) -> None:
    """Make ``density`` nonnegative in place, given its integral and that of its negative part."""
    if negative <= _UNPAYABLE * mass:
        share(clip, len(density), density.size, density)
        return
    periodic = grid.meshes[0].periodic, grid.meshes[-1].periodic
    settle_deficits(density, grid.heights, grid.widths, periodic, 1e-150 * mass)
