"""Re-entry as a part of the operator, which has rank one."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.sources import Sources
from dfadi_core.system.system import System


class Reentry:
    """Whatever mass the other parts remove from inside comes back with a fixed ``density``."""

    def __init__(self, system: System, sources: Sources, time: float) -> None:
        grid = system.grid
        inside = grid.off_walls(grid.volumes())
        density = grid.off_walls(sources.reentry(time))
        self.density = density / grid.integral(density)
        # The rate at which mass is lost, for a unit of density at each node.
        self.loss = -System(system.equation, transposed=True).apply(inside, time)

    def factors(self, transposed: bool) -> tuple[Array, Array]:
        """Return the column and the row whose product is this part."""
        return (self.loss, self.density) if transposed else (self.density, self.loss)

    def apply(self, state: Array, transposed: bool) -> Array:
        column, row = self.factors(transposed)
        return column * float(np.vdot(row, state))
