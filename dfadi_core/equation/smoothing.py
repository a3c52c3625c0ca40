"""Means of a field whose steps or kinks lie anywhere, as along a curve.

Sampling a step leaves an error of order h, and sampling a kink one of order h^2 whose size depends
on where it falls between the nodes. Means under the nodes' hat functions have neither. They are
taken by the midpoint rule on a finer grid, in whose cells each step is located exactly.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import lagrange, subdivided
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.survey.sampling import Steps, find_steps

Function = Callable[[Mapping[str, Any]], Array]  # of the axes' values, which broadcast

_BLOCK = 2**20  # fine samples held at once


def at_time(field: Field, time: float | None) -> Function:
    return field if time is None else lambda where: field({**where, "t": np.float64(time)})


class Quadrature:
    """The midpoint rule on ``per_cell`` parts of each gap of a mesh."""

    def __init__(self, mesh: Mesh, per_cell: int) -> None:
        self.mesh, self.per_cell = mesh, per_cell
        self._fraction = (np.arange(per_cell) + 0.5) / per_cell
        self._hats = np.array([1 - self._fraction, self._fraction]) / per_cell
        self._gaps = mesh.gaps[: mesh.points.size - 1]
        self.points = self._inside_gaps(self._fraction)
        self.widths = np.repeat(self._gaps / per_cell, per_cell)
        # For each gap, the node after it, and its length over the widths of its two nodes.
        self._after = np.arange(1, self._gaps.size + 1) % mesh.size
        widths = np.array([mesh.widths[: self._gaps.size], mesh.widths[self._after]])
        self._shares = (self._gaps / widths)[..., None]

    def _inside_gaps(self, fractions: Array) -> Array:
        return np.ravel(self.mesh.points[:-1, None] + fractions * self._gaps[:, None])

    def add_mean(self, values: Array, first: int, total: Array, hats: Array | None = None) -> None:
        """Add the share of ``(points, lines)``, in the gaps from ``first`` on, to ``total``."""
        hats = self._hats if hats is None else hats
        if values.shape[1] > 1:
            shares = hats @ values.reshape(-1, hats.shape[1], values.shape[1])
        else:
            shares = (values.reshape(-1, hats.shape[1]) @ hats.T)[..., None]
        gaps = slice(first, first + len(shares))
        total[gaps] += shares[:, 0] * self._shares[0, gaps]
        total[self._after[gaps]] += shares[:, 1] * self._shares[1, gaps]

    def mean(self, values: Array, hats: Array | None = None) -> Array:
        """From ``(points, lines)`` to the hat means ``(nodes, lines)``."""
        total = np.zeros((self.mesh.size, values.shape[1]))
        self.add_mean(values, 0, total, hats)
        return total

    @functools.cached_property
    def _cubic(self) -> tuple[Any, Array, Array]:
        """The nodes and weights for four points a gap, which determine a cubic, and their hats."""
        four = np.array([0.1, 0.35, 0.65, 0.9])
        used, weights = lagrange(self.mesh.points, self._inside_gaps(four))
        return used % self.mesh.size, weights, self._hats @ lagrange(four, self._fraction)[1].T

    def mean_of_cubic(self, samples: Array) -> Array:
        """The same for the cubic through ``(nodes, lines)``."""
        used, weights, hats = self._cubic
        return self.mean((weights[..., None] * samples[used]).sum(axis=0), hats)


def each_way(values: Array, functions: Sequence[Callable[[Array], Array]]) -> Array:
    """Apply a function of ``(points, lines)`` along each dimension in turn, from the last."""
    for dim, function in reversed(list(enumerate(functions))):
        lines = values.swapaxes(0, dim)
        result = function(lines.reshape(len(lines), -1))
        values = result.reshape(-1, *lines.shape[1:]).swapaxes(0, dim)
    return values


class FineGrid:
    """A quadrature on each mesh along which ``samples`` vary. Its arrays have those dimensions."""

    def __init__(self, grid: Grid, samples: Array, per_cell_2d: int) -> None:
        self._grid, self._shape = grid, samples.shape
        meshes = [mesh for mesh in grid.meshes if samples.shape[mesh.dim] > 1]
        counts = max(8, min(32 * per_cell_2d, 2**16 // meshes[0].size)), per_cell_2d, 3
        count = counts[len(meshes) - 1]
        self.rules = [m.kept(count, Quadrature, m, count, per_node=2 * count + 32) for m in meshes]
        self.range = [math.inf, -math.inf]  # of the values seen

    def mean(self, function: Function, exact_steps: bool, less: Array | None = None) -> Array:
        """The hat means of a function, less those of the cubic through the samples ``less``.

        That difference corrects the samples. A sample jumps when a step passes its node, and one
        correction would leave a jump of O(h^3) in the results. So with steps it is repeated once.
        """
        if not (self._grid.states and self._shape[0] > 1):
            return self._mean(self._in_state(function, 0), exact_steps, less).reshape(self._shape)
        means = (
            self._mean(self._in_state(function, k), exact_steps, None if less is None else less[k])
            for k in range(self._shape[0])
        )
        return np.reshape(list(means), self._shape)

    def _in_state(self, function: Function, state: int) -> Function:
        fixed = dict.fromkeys(self._grid.discrete, np.float64(state))
        return (lambda where: function({**where, **fixed})) if fixed else function

    def _mean(self, function: Function, exact_steps: bool, less: Array | None) -> Array:
        first, *others = self.rules
        total = np.zeros([rule.mesh.size for rule in self.rules])
        for gap, values in self._blocks(function, exact_steps):
            if others:
                values = each_way(values, [np.asarray, *(rule.mean for rule in others)])
            first.add_mean(values.reshape(len(values), -1), gap, total.reshape(len(total), -1))
        if less is None:
            return total
        cubics = [rule.mean_of_cubic for rule in self.rules]
        total -= each_way(less.reshape(total.shape), cubics)
        return 2 * total - each_way(total, cubics) if exact_steps else total

    def _blocks(self, function: Function, exact_steps: bool) -> Iterator[tuple[int, Array]]:
        first, *others = self.rules
        names = [rule.mesh.name for rule in self.rules]
        unused = [mesh for mesh in self._grid.meshes if mesh.name not in names]

        def evaluate(where: Sequence[Array]) -> Array:
            point = (1,) * where[0].ndim
            fixed = {mesh.name: np.full(point, mesh.nodes[0]) for mesh in unused}
            values = function(fixed | dict(zip(names, where, strict=True)))
            result = np.empty(np.broadcast(*where).shape)
            result[...] = values
            return result

        plane = math.prod(rule.points.size for rule in others)
        count = max(1, _BLOCK // plane // first.per_cell) * first.per_cell
        for start in range(0, first.points.size, count):
            # Two more planes on either side let a step at the block's edge be seen.
            wide = slice(max(start - 2 * exact_steps, 0), start + count + 2 * exact_steps)
            points = [first.points[wide], *(rule.points for rule in others)]
            values = evaluate(np.ix_(*points) if others else points)
            if math.isfinite((lowest := values.min()) + (highest := values.max())):
                self.range = [min(self.range[0], lowest), max(self.range[1], highest)]
                if exact_steps:
                    widths = [first.widths[wide], *(rule.widths for rule in others)]
                    _locate_steps(values, points, widths, evaluate)
            yield start // first.per_cell, values[start - wide.start :][:count]


def _locate_steps(
    values: Array,
    points: Sequence[Array],
    widths: Sequence[Array],
    evaluate: Callable[[Sequence[Array]], Array],
) -> None:
    """Turn the samples of the cells that hold a step into their means, in place."""
    corrections = []
    for dim, (own, width) in enumerate(zip(points, widths, strict=True)):
        lines = np.moveaxis(values, dim, 0)

        def index(node: Any, line: Any, dim: int = dim, shape: Any = lines.shape[1:]) -> list[Any]:
            others = list(np.unravel_index(line, shape)) if shape else []
            return [*others[:dim], node, *others[dim:]]

        def place(at: Array, line: Any, dim: int = dim) -> list[Array]:
            pairs = enumerate(zip(points, index(0, line), strict=True))
            return [at if k == dim else nodes[i, None] for k, (nodes, i) in pairs]

        steps = find_steps(own, lines.reshape(own.size, -1), lambda *at: evaluate(place(*at)))
        # An edge that lines of an earlier axis cross was dealt with on those.
        for earlier in range(dim if steps.gap.size else 0):
            around = steps.position[:, None] + width[steps.gap, None] * np.array([-1e-3, 1e-3])
            where = place(around, steps.line)
            where[earlier] += 0.4 * widths[earlier][index(0, steps.line)[earlier], None]
            parallel = np.diff(evaluate(where))[:, 0] / steps.height > 0.5
            steps = Steps(*(entry[parallel] for entry in steps))
            if not steps.gap.size:
                break
        early = own[steps.gap] + width[steps.gap] / 2 - steps.position
        cell = steps.gap + (early < 0)
        corrections.append((tuple(index(cell, steps.line)), steps.height * early / width[cell]))
    for cells, change in corrections:
        np.add.at(values, cells, change)


def beside_steps(field: Field, grid: Grid, time: float | None) -> Iterator[Any]:
    """For each axis that has steps, mark the nodes with one beside them on their own line."""
    used = field.uses([*grid.coordinates, "t"])
    ignored = tuple(mesh.dim for mesh in grid.meshes if mesh.name not in used)
    # Several samples a gap find layers thinner than a cell, where that is cheap.
    size = math.prod(n for dim, n in enumerate(grid.shape) if dim not in ignored)
    parts = max(1, min(16, 2**13 // size))
    for mesh in (mesh for mesh in grid.meshes if grid.survey(field, mesh).steps):
        steps, lines = steps_on_lines(field, grid, mesh, subdivided(mesh.points, parts), time)
        if steps.gap.size:
            marks = np.zeros((mesh.size, lines))
            for node in (steps.gap // parts, (steps.gap // parts + 1) % mesh.size):
                marks[node, steps.line] = 1
            yield mesh.from_lines(marks).any(axis=ignored, keepdims=True)


def steps_on_lines(
    field: Field, grid: Grid, mesh: Mesh, points: Array, time: float | None
) -> tuple[Steps, int]:
    """The steps between some points of an axis on each line of the grid, and how many lines."""
    function, names = at_time(field, time), [*grid.discrete, *(each.name for each in grid.meshes)]
    others = {name: grid.coordinates[name].ravel() for name in names if name != mesh.name}

    def evaluate(at: Array, line: Any) -> Array:
        index = np.unravel_index(line, [*map(len, others.values())]) if others else ()
        where = {name: x[i, None] for (name, x), i in zip(others.items(), index, strict=True)}
        return function(grid.coordinates | where | {mesh.name: at})

    lines = grid.along(field, mesh, points, time or 0.0)
    return find_steps(points, lines, evaluate), lines.shape[1]


def mean_at(marked: Any, function: Function, samples: Array, grid: Grid) -> Array:
    """``samples`` of a function, with its hat means at the marked nodes."""
    # The hat of a diagonal neighbour can hold a corner.
    dims = [mesh.dim for mesh in grid.meshes if marked.shape[mesh.dim] > 1]
    for _ in dims[1:]:
        beside = sum(np.roll(marked, 1, dim) | np.roll(marked, -1, dim) for dim in dims)
        marked = marked | (beside > 1)
    means = FineGrid(grid, marked, 4).mean(function, exact_steps=True)
    return np.where(marked & np.isfinite(means), means, samples)
