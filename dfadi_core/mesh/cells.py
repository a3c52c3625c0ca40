"""The nodes and cells of one axis."""

import functools
import math
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.recent import Built, Recent
from dfadi_core.spec.axis import Axis

Index = tuple[Any, ...]  # into a grid array
Ghosts = tuple[bool, bool]  # at the lower and the upper end

SHARED = 2048  # nodes up to which a mesh is kept for later problems, as a sweep has many
# Not in each mesh: what is kept refers to the mesh, and such cycles are freed late.
_on_meshes = Recent(2**21)


class Mesh:
    """The unknowns of one axis. On a periodic axis the last point repeats the first and is not one.

    Face f lies midway between nodes f and f+1. ``dim`` is the axis's place in a grid array.
    A ghost is a further node beyond an absorbing wall, which then absorbs in the wall's stead.
    """

    def __init__(
        self, name: str, axis: Axis, dim: int, full_end_cells: bool, ghosts: Ghosts = (False, False)
    ) -> None:
        self.name, self.axis, self.dim, self.ghosts = name, axis, dim, ghosts
        self.number = dim  # its place among the axes; the grid lowers it if states come first
        self.periodic = axis.periodic
        self.grid_shape: tuple[int, ...] = ()  # which the grid sets, as it does these
        self._all_widths: list[Array] = []
        if not axis.nodes:
            raise InputError(f"problem.axes.{name}.nodes", "this key is required, except to solve")
        self.points = axis.points()
        gaps = self.points[1:] - self.points[:-1]
        if not 1e-100 < gaps.min() <= gaps.max() < 1e100:
            cause = "must increase strictly, by gaps between 1e-100 and 1e100"
            raise InputError(f"problem.axes.{name}.nodes", cause)
        self.real = slice(int(ghosts[0]), ghosts[0] + self.points.size - self.periodic)
        if any(ghosts):
            self.points = np.pad(self.points, np.array(ghosts, int), "reflect", reflect_type="odd")
            gaps = self.points[1:] - self.points[:-1]
        self.length = self.points[-1] - self.points[0]
        self.uniform = bool(gaps.max() - gaps.min() <= 1e-9 * gaps[0])
        if self.uniform:
            gaps[:] = self.length / gaps.size
        self.nodes = self.points[:-1] if self.periodic else self.points
        self.size = self.nodes.size
        # A bounded axis has no face after its last node; its gap only fills the array.
        self.gaps = gaps if self.periodic else np.append(gaps, gaps[-1])
        self.widest = float(gaps.max())
        self.widths = (self.gaps + self.gaps[np.arange(self.size) - 1]) / 2
        if not self.periodic:
            end = 1.0 if full_end_cells and self.uniform else 0.5
            self.widths[: 1 + ghosts[0]] = end * gaps[0]
            self.widths[-1 - ghosts[1] :] = end * gaps[-1]
        ends = zip((0, self.size - 1), axis.absorbing, strict=True)
        self.absorbing = [node for node, absorbs in ends if absorbs]
        self.inside = slice(int(0 in self.absorbing), self.size - (self.size - 1 in self.absorbing))

    def kept(
        self, key: Hashable, build: Callable[..., Built], *arguments: Any, per_node: int = 32
    ) -> Built:
        """Something that depends on the mesh and the key alone. Nobody may change it.

        It holds about ``per_node`` numbers for each node.
        """
        shared = (self, key) if self.size <= SHARED else None
        return _on_meshes(shared, build, *arguments, size=per_node * max(self.size, 64))

    def gap_at(self, positions: Any) -> Any:
        """The index of the gap that holds each position, or else of the nearest."""
        return self.points[1:-1].searchsorted(positions, "right")

    def continued(self, index: Any) -> Array:
        """The positions of nodes by their numbers, which may go on past the ends."""
        if self.periodic:
            return np.asarray(self.nodes[index % self.size] + self.length * (index // self.size))
        inside = np.minimum(np.maximum(index, 0), self.size - 1)
        return np.asarray(self.nodes[inside] + (index - inside) * self.gaps[inside])

    def wrapped(self, x: Any) -> Any:
        """The same positions, brought between the ends if the axis is periodic."""
        return self.points[0] + (x - self.points[0]) % self.length if self.periodic else x

    @property
    def ghost_sides(self) -> list[int]:
        return [side for side in (0, 1) if self.ghosts[side]]

    @functools.cached_property
    def faces(self) -> Array:
        return np.minimum(self.nodes + self.gaps / 2, self.points[-1])

    @functools.cached_property
    def across(self) -> Array:
        """The product of the other axes' cell widths; it broadcasts."""
        widths = ([1.0] if dim == self.dim else own for dim, own in enumerate(self._all_widths))
        return math.prod(np.ix_(*widths), start=np.ones(1))

    def lift(self, values: NDArray[Any]) -> Array:
        """From ``(..., nodes)`` along this axis to ``(..., *grid)``, broadcasting."""
        after = len(self.grid_shape) - 1 - self.dim
        return values.reshape(*values.shape[:-1], *(1,) * self.dim, -1, *(1,) * after)

    def plane(self, node: int) -> Index:
        """The index of all grid nodes at one node of this axis, which keeps the dimension."""
        return (*(slice(None),) * self.dim, slice(node, node + 1 or None))

    def as_lines(self, values: Array) -> Array:
        """From an array that broadcasts to ``(nodes, lines)``; it may have other nodes here."""
        values = values.transpose(self.dim, *(k for k in range(values.ndim) if k != self.dim))
        if values[0].size > 1 and values.shape[1:] != self._others:
            values = np.broadcast_to(values, (len(values), *self._others))
        return values.reshape(len(values), -1)

    def from_lines(self, lines: Array) -> Array:
        """Undo ``as_lines``, on the last two dimensions."""
        others = self._others if lines.shape[-1] > 1 else (1,) * len(self._others)
        first = lines.ndim - 2
        values = lines.reshape(*lines.shape[:-1], *others)
        return np.moveaxis(values, first, first + self.dim) if self.dim else values

    @property
    def _others(self) -> tuple[int, ...]:
        return self.grid_shape[: self.dim] + self.grid_shape[self.dim + 1 :]


@functools.lru_cache(maxsize=24)
def meshes_of(
    axes: tuple[tuple[str, Axis], ...],
    full_end_cells: bool,
    ghosts: tuple[Ghosts, ...],
    states: tuple[int, ...],
) -> list[Mesh]:
    meshes = [
        Mesh(name, axis, len(states) + k, full_end_cells, *ghosts[k : k + 1])
        for k, (name, axis) in enumerate(axes)
    ]
    widths = [*map(np.ones, states), *(mesh.widths for mesh in meshes)]
    for number, mesh in enumerate(meshes):
        mesh.number, mesh.grid_shape, mesh._all_widths = number, tuple(map(len, widths)), widths
    return meshes
