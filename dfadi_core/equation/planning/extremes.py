"""The most that a field does at some positions of one axis, over the other axes and over time."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.expression import names
from dfadi_core.spec.field import Field
from dfadi_core.survey.features import field_bounds
from dfadi_core.survey.parts import outline
from dfadi_core.survey.times import extreme_times, pieces

_SLABS = 8  # into which the range of another variable is cut, so that the bounds are close
_MOST_BOXES = 2**22


class Extremes:
    """Its values on the grid's lines at its extreme times, widened by its bounds.

    Bounds are taken only where something could hide between those lines and times.
    """

    def __init__(self, field: Field, grid: Grid, mesh: Mesh) -> None:
        self._field, self._grid, self._mesh = field, grid, mesh
        self.times = extreme_times([field], grid.extents)
        self._others = [name for name in field.uses(list(grid.extents)) if name != mesh.name]
        self._bounded = False
        if self._others and not field.is_sampled:
            _, _, parts, opaque = outline(field, grid.extents)
            self._bounded = not opaque and any(names(part.tree) - {mesh.name} for part in parts)

    def sampled(self, positions: Array) -> Array:
        """As ``(positions, lines and times)``. It may be undefined."""
        values = [self._grid.along(self._field, self._mesh, positions, t) for t in self.times]
        return values[0] if len(values) == 1 else np.concatenate(values, axis=1)

    def __call__(self, positions: Array, samples: Array | None = None) -> tuple[Array, Array]:
        """The least and the greatest value at each position."""
        samples = self.sampled(positions) if samples is None else samples
        lower, upper = samples.min(axis=1), samples.max(axis=1)
        if self._bounded:
            least, most = (end.reshape(positions.size, -1) for end in self._bounds(positions))
            lower = np.minimum(lower, least.min(axis=1, where=np.isfinite(least), initial=np.inf))
            upper = np.maximum(upper, most.max(axis=1, where=np.isfinite(most), initial=-np.inf))
        return lower, upper

    def between(self, positions: Array) -> Array:
        """A bound on its size between each position and the next; zero where there is none."""
        _, _, parts, opaque = outline(self._field, self._grid.extents)
        if opaque or not parts:
            return np.zeros(positions.size - 1)
        lower, upper = np.sort([positions[:-1], positions[1:]], axis=0)
        sizes = np.maximum(*map(abs, self._bounds(lower, upper=upper))).reshape(lower.size, -1)
        return np.asarray(sizes.max(axis=1, where=np.isfinite(sizes), initial=0.0))

    def _bounds(
        self, positions: Array, times: Array | None = None, upper: Array | None = None
    ) -> tuple[Array, Array]:
        """With a dimension for the positions, and then one for each other variable; t is last."""
        extents, count = self._grid.extents, len(self._others)
        lower = positions.reshape(-1, *[1] * count)
        box = {self._mesh.name: (lower, lower if upper is None else upper.reshape(lower.shape))}
        for k, name in enumerate(self._others):
            edges = np.linspace(*extents[name], _SLABS + 1).reshape(-1, *[1] * (count - 1 - k))
            box[name] = (
                (times, times) if name == "t" and times is not None else (edges[:-1], edges[1:])
            )
            if name in self._grid.discrete:
                states = self._grid.coordinates[name].reshape(-1, *edges.shape[1:])
                box[name] = states, states
        return field_bounds(self._field, box, extents)

    def mean(self, positions: Array, sign: int) -> Array:
        """The mean over time of the greatest value of ``sign`` times it, where that is positive."""
        edges = pieces([self._field], self._grid.extents, 16) if "t" in self._others else None
        if (
            edges is None
            or positions.size * edges.size * _SLABS ** (len(self._others) - 1) > _MOST_BOXES
        ):
            return np.maximum(sign * self(positions)[sign > 0], 0.0)
        ends = sign * self._bounds(positions, (edges[1:] + edges[:-1]) / 2)[sign > 0]
        most = np.fmax.reduce(ends.reshape(positions.size, -1, edges.size - 1), axis=1, initial=0.0)
        return np.asarray(most @ np.diff(edges) / np.ptp(edges))
