"""The operator beside a region, whose surface cuts some links of the stencils.

A link that meets the surface at a share ``theta`` of its length takes the solution at its far end
from a straight line through the surface's value. Its rate is thereby divided by ``theta``, and it
leads to a node of the region. Among the free nodes only the diagonal changes, so the error is of
second order for a value and for a density alike (Gibou, Fedkiw, Cheng and Kang, 2002). The mass
that a cut link carries stays on the region's node, as it does on an absorbing wall.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.cross import Cross, Term
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.links import Links


class Rates(NamedTuple):
    """The rates of some cut links, in shares of a density per unit of time.

    Mass would leave a link's source at the rate ``whole`` if there were no region, and it leaves
    for the region at the rate ``cut``. The uncut link would feed its source at the rate ``back``.
    """

    links: Links
    whole: Array
    cut: Array
    back: Array


def _at(values: Array, nodes: Any) -> Array:
    """The entries of an array that broadcasts, at some nodes."""
    index = (at if n > 1 else 0 for at, n in zip(nodes, values.shape, strict=True))
    return np.asarray(values[*index])


def _entries(block: Banded, row: Any, offset: Any) -> Array:
    return _at(block.bands, [2 + offset[block.dim], *row])


class Cuts:
    """The blocks and the cross terms of one time, which conserve mass, cut by the regions."""

    def __init__(self, grid: Grid, blocks: list[Banded], cross: Cross | None) -> None:
        assert grid.regions
        grid.regions.require_nodes()
        self._grid, self._regions, self._blocks, self._cross = grid, grid.regions, blocks, cross
        self._volumes = grid.volumes()
        self._inside = grid.off_walls(np.ones(grid.shape))
        self._along = [self._axis_rates(block) for block in blocks]
        self._across = [self._cross_rates(term) for term in (cross.terms if cross else ())]

    def _volume_ratio(self, nodes: Any, others: Any) -> Array:
        return _at(self._volumes, nodes) / _at(self._volumes, others)

    def _axis_rates(self, block: Banded) -> Rates:
        links = self._grid.surface.links(block.dim)
        source, offset, end, target, share, _ = links
        whole = _entries(block, end, -offset) * self._volume_ratio(end, source)
        cut = whole / share
        # Where a drift out of the region outweighs the noise, the rate of entering it would be
        # negative. There nothing enters. That is judged by the sum over the links that reach one
        # node of the region from one side.
        side = 2 * np.ravel_multi_index(target, self._grid.shape) + (offset[block.dim] > 0)
        side = np.unique(side, return_inverse=True)[1]
        adjacent = (abs(offset[block.dim]) == 1) | (end != target).any(axis=0)
        cut *= np.bincount(side, cut * adjacent)[side] > 0
        return Rates(links, whole, cut, _entries(block, source, offset))

    def _cross_rates(self, term: Term) -> Rates:
        links = self._grid.surface.links(term.x.dim, term.y.dim)
        source, offset, end, _, share, _ = links
        whole, back = (
            _entries(term.x, row, way) * _entries(term.y, row, way) * _at(term.coefficient, column)
            for row, way, column in ((end, -offset, source), (source, offset, end))
        )
        whole *= self._volume_ratio(end, source)
        # A cross term is explicit, and stable only while the two axes' own terms outweigh it.
        # They do beside a smooth surface. Beside a corner it is limited to what they allow.
        extra = whole * (1 / share - 1)
        node = np.unique(np.ravel_multi_index(source, self._grid.shape), return_inverse=True)[1]
        total = abs(np.bincount(node, extra))[node]
        first, second = (self._diagonals[part.dim][*source] for part in (term.x, term.y))
        allowed = np.sqrt(np.minimum(first, 0.0) * np.minimum(second, 0.0))
        extra *= np.divide(allowed, total, out=np.ones(total.size), where=total > allowed)
        return Rates(links, whole, whole + extra, back)

    @functools.cached_property
    def _diagonals(self) -> dict[int, Array]:
        return {block.dim: self._diagonal(axis) for axis, block in enumerate(self._blocks)}

    def _diagonal(self, axis: int) -> Array:
        links, whole, cut, _ = self._along[axis]
        diagonal = self._blocks[axis].bands[2] * self._regions.free
        np.add.at(diagonal, tuple(links.source), whole - cut)
        return diagonal

    def block(self, axis: int) -> Banded:
        """A new block, in which nothing leaves the regions' nodes."""
        block = self._blocks[axis].after(self._regions.free)
        (source, offset, end, target, _, _), _, cut, _ = self._along[axis]
        gaps = offset[block.dim]
        block.bands[2 - gaps, *end] = 0.0
        reach = np.where((end == target).all(axis=0), gaps, np.sign(gaps))
        np.add.at(block.bands, (2 - reach, *target), cut * self._volume_ratio(source, target))
        block.bands[2] = self._diagonal(axis)
        return block

    def cross_entries(self) -> Any:
        """What the cuts add to the cross terms, as a sparse matrix on the flattened grid."""
        from scipy import sparse  # SciPy is slow to import.

        rows, columns, values = [], [], []
        for (source, _, end, target, _, _), whole, cut, _ in self._across:
            for row, rate in ((end, -whole), (target, cut), (source, whole - cut)):
                rows.append(np.ravel_multi_index(row, self._grid.shape))
                columns.append(np.ravel_multi_index(source, self._grid.shape))
                values.append(rate * self._volume_ratio(source, row) * self._inside[*source])
        where = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(values), where), (self._inside.size,) * 2).tocoo()

    def forcing(self, time: float, backward: bool) -> Array:
        """What the regions' values supply through each block, and last through the cross terms.

        In a backward problem the regions' nodes hold their own values, so only the difference
        between the surface's value and theirs is supplied. In a forward problem the whole inflow is
        supplied, and is taken from those nodes, so that it counts as negative absorbed mass.
        """
        grid, count = self._grid, len(self._blocks)
        total = np.zeros((count + 1, *grid.shape))
        held = grid.wall_values(time) if backward else None
        for k, (links, whole, cut, back) in enumerate([*self._along, *self._across]):
            source, target, part = tuple(links.source), tuple(links.target), total[min(k, count)]
            values, inside = grid.surface.values(links, time), self._inside[source]
            if held is not None:
                np.add.at(part, source, inside * cut * (values - held[target]))
                continue
            crossing = np.ones(grid.shape)
            for lines in self._blocks[k].held if k < count else ():
                crossing[lines] = 0.0
            inflow = values * (back * crossing[source] + inside * (cut - whole))
            np.add.at(part, source, inflow)
            np.add.at(part, target, -inflow * self._volume_ratio(source, target))
        return total
