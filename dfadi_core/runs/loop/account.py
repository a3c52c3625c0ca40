"""Where the mass of a forward run has come from, and where it has gone.

Each term is measured by itself, so that a leak shows as a defect of their sum.
"""

import copy

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.mesh.cells import Index
from dfadi_core.mesh.grid import Grid


class Account:
    def __init__(self, grid: Grid, start: float) -> None:
        self.start = self.peak = start or 1e-300  # the mass at first, and the most so far
        self.absorbed = np.zeros(len(grid.exits))
        self.killed = self.supplied = self.reentered = 0.0
        self.restored = 0.0  # the share of the mass that was put back as round-off
        self.waiting = 0.0  # absorbed, and yet to re-enter
        self.planes = grid.exits
        self._cells = []
        for mesh, node in grid.walls:  # walls share the cells where they meet
            sharing = np.ones(mesh.across.shape)
            for other, end in grid.walls:
                if other is not mesh:
                    sharing[other.plane(end)] += 1
            self._cells.append(mesh.across * mesh.widths[node] / sharing)
        self._borders: list[tuple[Index, Array]] = []
        if regions := grid.regions:
            volumes, near = grid.volumes(), regions.widened(regions.free, 2)
            walls = zip(self._cells, self.planes, strict=False)
            self._cells = [cells * regions.free[plane] for cells, plane in walls]
            for nodes in regions.nodes:
                self._cells.append(volumes[nodes])
                border = tuple(at[near[nodes]] for at in nodes)
                self._borders.append((border, volumes[border]))

    def copy(self) -> "Account":
        other = copy.copy(self)
        other.absorbed = self.absorbed.copy()
        return other

    def on_walls(self, density: Array) -> list[float]:
        """The mass on the nodes of each absorbing wall."""
        pairs = zip(self._cells, self.planes, strict=True)
        return [(cells * density[at]).sum() for cells, at in pairs]

    def pool(self, density: Array) -> None:
        """Cancel what a region's nodes collected with opposite signs, which is no deficit."""
        for nodes, cells in self._borders:
            values = density[nodes]
            if values.min(initial=0.0) < 0:
                net = (values * cells).sum()
                kept = np.maximum(values, 0.0) if net > 0 else np.minimum(values, 0.0)
                density[nodes] = kept * (net / ((kept * cells).sum() or 1.0))

    def drain(self, density: Array, leave_deficits: bool = False) -> bool:
        """Move what the wall nodes collected into the account, and say if there are any."""
        if not self.planes:
            return False
        left = [np.minimum(density[at], 0.0) if leave_deficits else 0.0 for at in self.planes]
        for plane in self.planes if leave_deficits else ():
            density[plane] = np.maximum(density[plane], 0.0)
        for k, mass in enumerate(self.on_walls(density)):
            self.absorbed[k] += mass
            self.waiting += mass
        for plane, values in zip(self.planes, left, strict=True):
            density[plane] = values
        return True

    def excess(self, inside: float) -> float:
        """How much more mass there is than there should be, given the mass on the grid."""
        lost = sum(self.absorbed.tolist()) + self.killed - self.reentered
        return inside + lost - self.supplied - self.start

    @property
    def turnover(self) -> float:
        """The largest of the terms, which sets the size of their round-off."""
        terms = self.killed, self.supplied, self.reentered, *self.absorbed.tolist()
        return max(self.peak, *map(abs, terms))
