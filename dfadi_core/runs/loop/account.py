"""Where the mass of a forward run has come from, and where it has gone.

Each term is measured by itself, so that a leak shows as a defect of their sum.
"""

import copy
import math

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
        cells = []
        for mesh, node in grid.walls:  # Walls share the cells where they meet.
            sharing = np.ones(mesh.across.shape)
            for other, end in grid.walls:
                if other is not mesh:
                    sharing[other.plane(end)] += 1
            cells.append(mesh.across * mesh.widths[node] / sharing)
        self._borders: list[tuple[Index, Array]] = []
        if regions := grid.regions:
            volumes, near = grid.volumes(), regions.widened(regions.free, 2)
            cells = [own * regions.free[at] for own, at in zip(cells, self.planes, strict=False)]
            for nodes in regions.nodes:
                cells.append(volumes[nodes])
                border = tuple(at[near[nodes]] for at in nodes)
                self._borders.append((border, volumes[border]))
        if cells:  # The nodes of all exits form one flat list, each with the number of its exit.
            numbers = np.arange(math.prod(grid.shape)).reshape(grid.shape)
            self._nodes = np.concatenate([numbers[at] for at in self.planes], axis=None)
            self._cells = np.concatenate(cells, axis=None)
            self._exits = np.arange(len(cells)).repeat([own.size for own in cells])

    def copy(self) -> "Account":
        other = copy.copy(self)
        other.absorbed = self.absorbed.copy()
        return other

    def on_walls(self, density: Array) -> Array:
        """The mass on the nodes of each absorbing wall."""
        return self._by_exit(density.take(self._nodes)) if self.planes else np.empty(0)

    def _by_exit(self, values: Array) -> Array:
        return np.bincount(self._exits, self._cells * values, len(self.planes)).astype(float)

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
        values = density.take(self._nodes)
        left = np.minimum(values, 0.0) if leave_deficits else 0.0
        masses = self._by_exit(values - left if leave_deficits else values)
        self.absorbed += masses
        self.waiting += sum(masses.tolist())
        density.put(self._nodes, left)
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
