"""The nodes that belong to a problem's regions.

Such a node is like one on an absorbing wall: nothing leaves it. A part of a region that lies
between the nodes is given the nearest node, so that it still absorbs.
"""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.spec.expression import Tree
from dfadi_core.spec.problem import Problem
from dfadi_core.survey.conditions import Condition
from dfadi_core.survey.tracing import tree_of

if TYPE_CHECKING:
    from dfadi_core.mesh.cells import Mesh

FREE = -1  # the owner of a node that lies in no region
# A node that is within this share of a gap from a region belongs to it. A smaller share would be
# lost to round-off along a line that only touches the surface.
SNAP = 1e-5
_TIP = 6  # A thin part that ends within so many gaps of a thick one is only the tip of a corner.


def conditions(problem: Problem) -> list[Condition]:
    """The condition of each region, and last that of the space which they leave free.

    Where regions overlap, the first counts.
    """
    found: list[Condition] = []
    rest: Tree = 1.0
    for region in (problem.regions or {}).values():
        tree: Tree = (">", tree_of(region.where, problem.extents), 0.0)
        found.append(Condition(("and", rest, tree) if found else tree, problem.names))
        rest = "*", rest, ("-", 1.0, tree)
    return [*found, Condition(rest, problem.names)]


class Regions:
    """``owner`` holds the number of each node's region. Ghosts belong to none.

    It is a grid array, which is the same in all discrete states.
    """

    def __init__(self, problem: Problem, meshes: list["Mesh"]) -> None:
        assert problem.regions
        self.meshes, self.names = meshes, list(problem.regions)
        self.fields = [region.value for region in problem.regions.values()]
        self._dims = [*problem.discrete, *problem.axes]
        *self._conditions, self._rest = conditions(problem)
        self.owner = np.full(meshes[0].grid_shape, FREE, np.int32)
        self._real: Any = (..., *(mesh.real for mesh in meshes))
        self._points = [mesh.points[mesh.real.start :][: mesh.axis.size] for mesh in meshes]
        self.owner[self._real] = self._snapped_owners()
        self._added = np.zeros(self.owner.shape, bool)
        dims = range(len(meshes))
        for (k, condition), dim in itertools.product(enumerate(self._conditions), [*dims, None]):
            if dim is None:
                added = self._witnessed(condition, dims, self._distant_cells(k))
            else:
                added = self._witnessed(condition, [dim], self._open_gaps(k, dim))
            self.owner[added], self._added[added] = k, True
        self.free = self.owner == FREE
        self.nodes = [np.nonzero(self.owner == k) for k in range(len(self.names))]

    def owner_at(self, points: Any) -> Any:
        """The region of each point. The coordinates broadcast together."""
        return sum((k + 1) * one.holds(points) for k, one in enumerate(self._conditions)) - 1

    def values_at(self, k: int, points: Any, time: float) -> Array:
        """What one region holds at some points, with any state first. It may be undefined."""
        where = dict(zip(self._dims, points, strict=True))
        values = field(where | {"t": np.float64(time)}) if (field := self.fields[k]) else 0.0
        return np.asarray(values)

    def held(self, time: float) -> list[Array]:
        """What the nodes of each region hold. Only the values on its surface need be defined."""
        return [self._held(k, time) for k in range(len(self.names))]

    def _held(self, k: int, time: float) -> Array:
        points = [at.astype(float) for at in self.nodes[k]]
        for mesh in self.meshes:
            points[mesh.dim] = mesh.nodes[self.nodes[k][mesh.dim]]
        values = np.broadcast_to(self.values_at(k, points, time), points[0].shape)
        finite = np.isfinite(values)
        return np.where(finite, values, values[finite].mean() if finite.any() else 0.0)

    def require_nodes(self) -> None:
        """Refuse a grid that has no place for a region, or for the process."""
        for name, nodes in zip(self.names, self.nodes, strict=True):
            if not nodes[0].size:
                cause = "shares its only node with another region: add nodes"
                raise InputError(f"problem.regions.{name}", cause)
        if not self.free[self._real].any():
            raise InputError("problem.regions", "they cover every node: add nodes")

    def unresolved(self) -> dict[str, dict[str, float]]:
        """For each region that has a part thinner than the mesh, a node of that part."""
        found = {}
        for k, name in enumerate(self.names):
            own = self.owner == k
            thick, alone = own & ~self._added, own & (len(self.meshes) > 1)
            for mesh in self.meshes:
                thick &= self._shifted(thick, mesh, 1)
                alone &= ~(self._shifted(own, mesh, 1) | self._shifted(own, mesh, -1))
            if (thin := (own & self._added) | alone).any():
                for node in np.argwhere(thin & ~self.widened(thick, _TIP))[:1]:
                    found[name] = self._place(node)
        return found

    def closed_opening(self) -> dict[str, float] | None:
        """A node beside a passage or a pocket between the regions that has no node of its own."""
        dims, taken = range(len(self.meshes)), self.owner_at(np.ix_(*self._points)) != FREE
        lost = self._witnessed(self._rest, dims, self._distant_cells(FREE))
        lost &= ~self.widened(self.free, _TIP * (len(dims) > 1))
        for dim in dims:
            gaps = self._witnessed(self._rest, [dim], np.logical_and(*_ends(taken, dim)))
            for mesh in (mesh for mesh in self.meshes if mesh.number != dim):
                before = after = self.free  # A passage has free nodes at both its ends.
                for _ in range(_TIP):
                    before = before | self._shifted(before, mesh, -1)
                    after = after | self._shifted(after, mesh, 1)
                lost |= gaps & before & after
        for lower, upper in self._rest.parts(*np.array([m.axis.ends for m in self.meshes]).T):
            box = ((m.nodes >= lower[m.number]) & (m.nodes <= upper[m.number]) for m in self.meshes)
            if not self.free[..., *np.ix_(*box)].any() and self._rest.holds_somewhere(lower, upper):
                lost[..., *map(_nearest, self.meshes, (lower + upper) / 2)] = True
        return self._place(np.argwhere(lost)[0]) if lost.any() else None

    def touch(self) -> bool:
        """Whether two of them meet where the process can get."""
        near = self.widened(self.free, 2)
        return any(
            (self.widened(self.owner == k, 1) & (self.owner > k) & near).any()
            for k in range(len(self.names) - 1)
        )

    def _place(self, node: Any) -> dict[str, float]:
        return {mesh.name: float(mesh.nodes[node[mesh.dim]]) for mesh in self.meshes}

    def widened(self, marked: Any, reach: int) -> Any:
        """The nodes within so many gaps of a marked one, along every axis."""
        for mesh, _ in itertools.product(self.meshes, range(reach)):
            marked = marked | self._shifted(marked, mesh, 1) | self._shifted(marked, mesh, -1)
        return marked

    @staticmethod
    def _shifted(marked: Any, mesh: "Mesh", step: int) -> Any:
        """Whether the next node in one direction is marked."""
        result = np.roll(marked, -step, mesh.dim)
        if not mesh.periodic:
            result[mesh.plane(-1 if step > 0 else 0)] = False
        return result

    def _snapped_owners(self) -> Any:
        nodes = [mesh.lift(mesh.nodes[mesh.real]) for mesh in self.meshes]
        owners = self.owner_at(nodes)
        for mesh, shift in itertools.product(self.meshes, (-SNAP, SNAP)):
            moved = (mesh.nodes + shift * mesh.gaps)[mesh.real].clip(*mesh.axis.ends)
            nearby = [mesh.lift(moved) if k == mesh.number else x for k, x in enumerate(nodes)]
            owners = np.where(owners == FREE, self.owner_at(nearby), owners)
        return owners

    def _on_points(self) -> Any:
        """The owners of the real nodes, with the first one again at the end of a periodic axis."""
        in_one_state = self.owner[self._real][(0,) * self.meshes[0].dim]
        return np.pad(in_one_state, [(0, int(mesh.periodic)) for mesh in self.meshes], "wrap")

    def _open_gaps(self, k: int, dim: int) -> Any:
        """The gaps between two free nodes, other than those that only graze a thick part."""
        owners = self._on_points()
        found, inside = (np.logical_and(*_ends(owners == owner, dim)) for owner in (FREE, k))
        for other in set(range(owners.ndim)) - {dim}:
            found &= ~_spread(inside, other)
        return found

    def _distant_cells(self, k: int) -> Any:
        """The cells that are more than one cell away from the nodes of a region."""
        near = self._on_points() == k
        for dim in range(near.ndim):
            near = _spread(np.logical_or(*_ends(near, dim)), dim)
        return ~near

    def _witnessed(self, condition: Condition, dims: Sequence[int], searched: Any) -> Any:
        """The nodes nearest to where a condition holds in some gaps or cells, which span dims."""
        corners = [
            np.ix_(*(_ends(x, 0)[side] if j in dims else x for j, x in enumerate(self._points)))
            for side in (0, 1)
        ]
        found = np.zeros(self.owner.shape, bool)
        if (searched := searched & condition.may_hold(*corners)).any():
            boxes = [np.array([x[searched] for x in np.broadcast_arrays(*c)]) for c in corners]
            found[..., *map(_nearest, self.meshes, condition.witnesses(boxes[0], boxes[1]))] = True
        return found


def _ends(values: Any, dim: int) -> tuple[Any, Any]:
    """The values at the lower and at the upper end of each gap along one axis."""
    before = (slice(None),) * dim
    return values[*before, :-1], values[*before, 1:]


def _spread(marked: Any, dim: int) -> Any:
    result = marked.copy()
    _ends(result, dim)[0][...] |= _ends(marked, dim)[1]
    _ends(result, dim)[1][...] |= _ends(marked, dim)[0]
    return result


def _nearest(mesh: "Mesh", positions: Array) -> Any:
    gap = mesh.gap_at(positions)
    node = gap + (2 * positions > mesh.points[gap] + mesh.points[gap + 1])
    return node % mesh.size
