"""The links of the stencils that the surface of a region cuts.

A link joins a free node, its source, to a node up to two gaps away along one or two axes. Indices
and points have a row for each dimension of the grid, and a column for each link.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.regions import FREE, SNAP, Regions

_SAMPLES, _BISECTIONS = 8, 32  # So many of each find the first point of a region on a segment.
_ASIDE = 1e-4  # Two lines that are this share of a gap apart show the slope of a surface.


class Links(NamedTuple):
    """Each link runs from the node ``source`` to the node ``end``, which is ``offset`` gaps away.

    It meets the surface at ``point``, after a ``share`` of its length. The region's node ``target``
    collects the mass that it carries.
    """

    source: Any
    offset: Any
    end: Any
    target: Any
    share: Array
    point: Array


class Surface:
    """The cut links of one grid, by the axes that they span."""

    def __init__(self, regions: Regions) -> None:
        self._regions, self._meshes = regions, regions.meshes
        self._found: dict[tuple[int, ...], Links] = {}

    def links(self, *dims: int) -> Links:
        if dims not in self._found:
            self._found[dims] = self._find(dims)
        return self._found[dims]

    def values(self, links: Links, time: float) -> Array:
        """What the regions hold at the points where they cut some links."""
        regions, values = self._regions, np.zeros(links.share.size)
        owners = regions.owner[*links.target]
        for k, field in enumerate(regions.fields):
            if field and (own := owners == k).any():
                values[own] = regions.values_at(k, links.point[:, own], time)
                for point in links.point.T[~np.isfinite(values)]:
                    places = (f"{m.name} = {point[m.dim]:.6g}" for m in self._meshes)
                    raise InputError(field.key, f"is not finite at {', '.join(places)}")
        return values

    def extremes(self, time: float) -> list[float]:
        """The least and the greatest value on the surface, if it cuts any link."""
        values = np.concatenate([self.values(self.links(m.dim), time) for m in self._meshes])
        return [float(values.min()), float(values.max())] if values.size else []

    @functools.cached_property
    def _near(self) -> Any:
        regions = self._regions
        return np.array(np.nonzero(regions.widened(~regions.free, 2) & regions.free))

    def _positions(self, nodes: Any) -> Array:
        """The coordinates of some nodes. A state stands at its number."""
        first = self._meshes[0].dim
        return np.array([*nodes[:first], *map(Mesh.continued, self._meshes, nodes[first:])])

    def _between(self, start: Array, stop: Array, share: Any) -> list[Array]:
        """The points at a share of some segments, within the domain and without their state."""
        points = (start + share * (stop - start))[self._meshes[0].dim :]
        return list(map(Mesh.wrapped, self._meshes, points))

    def _find(self, dims: tuple[int, ...]) -> Links:
        free, meshes = self._regions.free, self._meshes
        shape = np.array(free.shape)[:, None]
        steps = [range(-2, 3) if dim in dims else [0] for dim in range(free.ndim)]
        offsets = np.array([each for each in itertools.product(*steps) if any(each)]).T
        source = np.tile(self._near, offsets.shape[1])
        offset = np.repeat(offsets, self._near.shape[1], axis=1)
        real = np.ones(source.shape[1], bool)
        for mesh, nodes in itertools.product(meshes, (source, source + offset)):
            at = nodes[mesh.dim]
            real &= mesh.periodic | ((at >= mesh.real.start) & (at < mesh.real.stop))
        source, offset = source[:, real], offset[:, real]

        # The target is the first of these nodes that lies in a region: the link's midpoint (choice
        # 0), its end (choice 1), or a node that it passes. A link with none of them is not cut.
        half, sign = np.sign(offset) * (abs(offset) // 2), np.sign(offset)
        first = np.arange(free.ndim)[:, None] == dims[0]
        even = (offset % 2 == 0).all(axis=0)
        trials = [half * even, offset, sign, half, sign * first, sign * ~first]
        taken = np.array([~free[*((source + trial) % shape)] for trial in trials])
        near = taken.any(axis=0)
        choice = taken.argmax(axis=0)[near]
        target = source[:, near] + np.choose(choice, [trial[:, near] for trial in trials])
        source, offset = source[:, near], offset[:, near]

        start, stop = self._positions(source), self._positions(source + offset)
        share = self._first_hit(start, stop)
        # A link that runs into a region's node ends there at the latest.
        dim, each = abs(offset).argmax(axis=0), np.arange(share.size)
        reach = (self._positions(target) - start)[dim, each] / (stop - start)[dim, each]
        ends_there = (choice < 2) & ((share > 1) | (len(dims) == 1))
        share = np.where(ends_there, np.fmin(share, reach), share)
        if len(dims) == 1:  # A long link is not cut within a gap that the short one passes.
            passed = (self._positions(source + offset - np.sign(offset)) - start)[dim, each]
            share = np.where(choice == 1, np.fmax(share, passed / (stop - start)[dim, each]), share)
        cut, share = share <= 1, share.clip(SNAP / 2, 1.0)
        point = np.array([*start[: meshes[0].dim], *self._between(start, stop, share)])
        fields = source, offset, (source + offset) % shape, target % shape, share, point
        return Links(*(values[..., cut] for values in fields))

    def _first_hit(self, start: Array, stop: Array) -> Array:
        """The share of each segment at which it enters a region; infinite if it never does."""

        def inside(share: Any) -> Any:
            return self._regions.owner_at(self._between(start, stop, share)) != FREE

        upper = np.full(start.shape[1], np.inf)
        for k in range(_SAMPLES, 0, -1) if upper.size else ():
            upper[inside(k / _SAMPLES)] = k / _SAMPLES
        hit = upper <= 1
        start, stop, share = start[:, hit], stop[:, hit], upper[hit]
        for k in range(1, 1 + _BISECTIONS) if share.size else ():
            trial = share - 0.5**k / _SAMPLES
            share = np.where(inside(trial), trial, share)
        upper[hit] = share
        return upper

    @functools.cached_property
    def uncounted_volumes(self) -> Array:
        """For each node of a region, the volume outside it that the free nodes' cells leave out.

        It is negative where those cells reach into the region. Each axis measures it along its own
        lines, and counts by the square of its share in the surface's normal.
        """
        volumes = np.zeros(self._regions.free.shape)
        for mesh in self._meshes:
            links = self.links(mesh.dim)
            short = abs(links.offset[mesh.dim]) == 1
            source, offset, _, target, share, _ = (values[..., short] for values in links)
            start, stop = self._positions(source), self._positions(source + offset)
            length, area, steepness = abs(stop - start)[mesh.dim], 1.0, 1.0
            for other in (other for other in self._meshes if other is not mesh):
                at, aside = source[other.dim], np.zeros(start.shape)
                aside[other.dim] = _ASIDE * other.gaps[at] * np.where(at < other.size / 2, 1, -1)
                beside = 2 * self._first_hit(start + aside, 2 * stop - start + aside)
                steepness += ((beside - share) * length / aside[other.dim]) ** 2
                area *= other.widths[at]
            np.add.at(volumes, tuple(target), area * length * (share - 0.5) / steepness)
        return volumes

    def continued(self, values: Array, time: float) -> Array:
        """A solution that goes on smoothly for three nodes into the regions, to be interpolated."""
        regions, shape = self._regions, np.array(values.shape)[:, None]
        total, weight = np.zeros(values.shape), np.zeros(values.shape)
        for mesh in self._meshes:
            links = self.links(mesh.dim)
            # From a node close to the surface, the slope is uncertain, and so counts for little.
            own, trust = values[*links.source], links.share**2 * (links.end == links.target).all(0)
            beyond = own + (self.values(links, time) - own) / links.share
            np.add.at(total, tuple(links.end), trust * beyond)
            np.add.at(weight, tuple(links.end), trust)
        known = regions.free | (weight > 0)
        values = np.divide(total, weight, out=values.copy(), where=weight > 0)
        for _ in range(1 + len(self._meshes)):
            nodes = np.array(np.nonzero(regions.widened(known, 1) & ~known))
            sums, counts = np.zeros(nodes.shape[1]), np.zeros(nodes.shape[1])
            for mesh, sign in itertools.product(self._meshes, (-1, 1)):
                step = sign * (np.arange(len(shape)) == mesh.dim)[:, None]
                x, y, z = (mesh.continued(nodes[mesh.dim] + k * sign) for k in range(3))
                first, second = (tuple((nodes + k * step) % shape) for k in (1, 2))
                last = nodes[mesh.dim] + 2 * sign
                usable = known[first] & known[second] & (mesh.periodic | (last == last % mesh.size))
                with np.errstate(all="ignore"):
                    line = values[first] + (values[first] - values[second]) * (x - y) / (y - z)
                sums, counts = sums + np.where(usable, line, 0.0), counts + usable
            reached = tuple(nodes[:, counts > 0])
            values[reached], known[reached] = sums[counts > 0] / counts[counts > 0], True
        return values
