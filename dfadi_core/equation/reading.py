"""The solution at other points and in other states, as an event reads it."""

from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import Cubics, at_points
from dfadi_core.mesh.grid import Grid


class Reader:
    """A point has a coordinate for each axis, and then its discrete state if there are any.

    The value in a state that does not exist is ``missing``. A density there is zero.
    """

    def __init__(self, values: Array, grid: Grid, backward: bool) -> None:
        self._grid, self._backward, self._values = grid, backward, grid.to_points(values)
        self._nodes = [mesh.points for mesh in grid.meshes]
        self._range = values.min(), values.max()
        self._cubics = Cubics(self._nodes[0], self._values) if len(self._nodes) == 1 else None
        self.missing = 0.0

    def inside(self, *point: Any) -> Array:
        """Read within the domain, by cubics that are held to the range of the solution."""
        if self._cubics:
            found = self._cubics(*point)
        elif not self._grid.states:
            found = at_points(self._values, self._nodes, point)
        elif np.size(point[-1]) == 1:
            found = at_points(self._values[int(np.ravel(point[-1])[0])], self._nodes, point[:-1])
        else:
            nodes = [np.arange(float(len(self._values))), *self._nodes]
            found = at_points(self._values, nodes, (point[-1], *point[:-1]))
        return np.asarray(found.clip(*self._range))

    def anywhere(self, *point: Any) -> Array:
        """Beyond an end a value is that on the end, and a density is zero."""
        inside, share = [], np.float64(1)
        for x, mesh in zip(point, self._grid.meshes, strict=False):
            inside.append(mesh.wrapped(x) if mesh.periodic else np.clip(x, *mesh.axis.ends))
            if not (self._backward or mesh.periodic):
                share = share * (abs(x - inside[-1]) <= 1e-12 * mesh.length)
        if not self._grid.states:
            return share * self.inside(*inside)
        state, whole = point[-1], np.rint(point[-1])
        nearest = np.clip(whole, 0, len(self._values) - 1)
        absent = self.missing if self._backward else self.missing * (state != whole)
        return share * np.where(state == nearest, self.inside(*inside, nearest), absent)
