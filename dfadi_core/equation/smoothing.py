"""Fields whose steps and kinks cost no order.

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
from dfadi_core.equation.discontinuities import Steps, find_steps, may_step
from dfadi_core.mesh.grid import Grid, Mesh
from dfadi_core.mesh.interpolation import interpolate, lagrange
from dfadi_core.spec.field import Field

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

    def _inside_gaps(self, fractions: Array) -> Array:
        return np.ravel(self.mesh.points[:-1, None] + fractions * self._gaps[:, None])

    def mean(self, values: Array, first: int = 0, hats: Array | None = None) -> Array:
        """Hat means ``(nodes, lines)``, of ``(points, lines)`` in the gaps from ``first`` on."""
        hats, mesh = self._hats if hats is None else hats, self.mesh
        if values.shape[1] > 1:
            shares = hats @ values.reshape(-1, hats.shape[1], values.shape[1])
        else:
            shares = (values.reshape(-1, hats.shape[1]) @ hats.T)[..., None]
        gaps = first + np.arange(len(shares))
        shares *= self._gaps[gaps, None, None]
        total = np.zeros((mesh.size, values.shape[1]))
        total[gaps] = shares[:, 0]
        total[(gaps + 1) % mesh.size] += shares[:, 1]
        return total / mesh.widths[:, None]

    def mean_of_cubic(self, samples: Array) -> Array:
        """The same for the cubic through ``(nodes, lines)``, which four points a gap determine."""
        four = np.array([0.1, 0.35, 0.65, 0.9])
        closed = samples.take(np.arange(self.mesh.points.size), axis=0, mode="wrap")
        values = interpolate(closed.T, [self.mesh.points], [self._inside_gaps(four)]).T
        return self.mean(values, hats=self._hats @ lagrange(four, self._fraction)[1].T)


class FineGrid:
    """A quadrature on each mesh along which ``samples`` vary; arrays are ``(first, second)``."""

    def __init__(self, grid: Grid, samples: Array, per_cell_2d: int) -> None:
        self._grid, self._shape = grid, samples.shape
        meshes = [mesh for mesh in grid.meshes if samples.shape[mesh.dim] > 1]
        per_cell = max(8, min(32 * per_cell_2d, 2**16 // meshes[0].size))
        self.rules = [Quadrature(m, per_cell_2d if meshes[1:] else per_cell) for m in meshes]
        self.range = [math.inf, -math.inf]  # of the values seen

    def mean(self, function: Function, exact_steps: bool, less: Array | None = None) -> Array:
        """The hat means of a function, less those of the cubic through the samples ``less``."""
        first, *second = self.rules
        total = np.zeros((first.mesh.size, second[0].mesh.size if second else 1))
        for gap, values in self._blocks(function, exact_steps):
            total += first.mean(second[0].mean(values.T).T if second else values, gap)
        if less is not None:
            smooth = first.mean_of_cubic(less.reshape(total.shape))
            total -= second[0].mean_of_cubic(smooth.T).T if second else smooth
        return total.reshape(self._shape)

    def _blocks(self, function: Function, exact_steps: bool) -> Iterator[tuple[int, Array]]:
        first, *second = self.rules
        y = second[0].points if second else np.zeros(1)
        names = [rule.mesh.name for rule in self.rules]
        fixed = {mesh.name: mesh.nodes[:1, None] for mesh in self._grid.meshes}

        def evaluate(*where: Array) -> Array:
            values = function(fixed | dict(zip(names, where, strict=False)))
            return np.broadcast_to(values, np.broadcast_shapes(*(w.shape for w in where)))

        count = max(1, _BLOCK // y.size // first.per_cell) * first.per_cell
        for start in range(0, first.points.size, count):
            # Two more rows on either side let a step at the block's edge be seen.
            wide = slice(max(start - 2, 0), start + count + 2)
            x = first.points[wide]
            values = evaluate(x[:, None], y[None, :]).copy()
            if math.isfinite((lowest := values.min()) + (highest := values.max())):
                self.range = [min(self.range[0], lowest), max(self.range[1], highest)]
                if exact_steps:
                    widths = [first.widths[wide], *(rule.widths for rule in second)]
                    _locate_steps(values, x, y, widths, evaluate)
            yield start // first.per_cell, values[start - wide.start :][:count]


def _locate_steps(
    values: Array, x: Array, y: Array, widths: Sequence[Array], evaluate: Callable[..., Array]
) -> None:
    """Turn the samples of the cells that hold a step into their means, in place."""

    def correct(target: Array, points: Array, width: Array, steps: Steps) -> None:
        early = points[steps.gap] + width[steps.gap] / 2 - steps.position
        cell = steps.gap + (early < 0)
        np.add.at(target, (cell, steps.line), steps.height * early / width[cell])

    across = find_steps(x, values, lambda at, line: evaluate(at, y[line, None]))
    if len(widths) > 1:
        along = find_steps(y, values.T, lambda at, line: evaluate(x[line, None], at))
        # An edge that lines of x cross is dealt with on those. What is left runs parallel to x.
        aside = x[along.line, None] + 0.4 * widths[0][along.line, None]
        around = along.position[:, None] + widths[1][along.gap, None] * np.array([-1e-3, 1e-3])
        if along.gap.size:
            parallel = np.diff(evaluate(aside, around))[:, 0] / along.height > 0.5
            correct(values.T, y, widths[1], Steps(*(entry[parallel] for entry in along)))
    correct(values, x, widths[0], across)


def smoothed_terminal(
    terminal: Field, samples: Array, grid: Grid, exact_steps: bool
) -> tuple[Array, list[float]]:
    """``samples`` corrected for what lies between the nodes, and the range of the whole field.

    Each node receives its share of what a cubic through the samples misses, so smooth data change
    by O(h^4).
    """
    extremes = [float(samples.min()), float(samples.max())]
    if terminal.is_sampled or samples.size == 1:
        return samples, extremes
    fine = FineGrid(grid, samples, 8)
    missed = fine.mean(terminal, exact_steps and may_step(terminal, grid.coordinates), samples)
    extremes = [min(extremes[0], fine.range[0]), max(extremes[1], fine.range[1])]
    return samples + np.where(np.isfinite(missed), missed, 0.0), extremes


def beside_steps(field: Field, samples: Array, grid: Grid, time: float | None) -> list[Any]:
    """For each axis, which nodes have a step of the field beside them; None if none has."""
    found: list[Any] = [None] * len(grid.meshes)
    if samples.size == 1 or not may_step(field, grid.coordinates):
        return found
    function = at_time(field, time)
    for k, mesh in enumerate(grid.meshes):
        if samples.shape[mesh.dim] == 1:
            continue
        # Several samples a gap find layers thinner than a cell, where that is cheap.
        parts = max(1, min(16, 2**13 // samples.size))
        count = (mesh.points.size - 1) * parts + 1
        points = np.interp(np.arange(count) / parts, np.arange(mesh.points.size), mesh.points)

        def evaluate(at: Array, line: Any, mesh: Mesh = mesh) -> Array:
            others = {m.name: m.nodes[line, None] for m in grid.meshes if m is not mesh}
            return function(grid.coordinates | others | {mesh.name: at})

        steps = find_steps(points, grid.along(field, mesh, points, time or 0.0), evaluate)
        if steps.gap.size:
            found[k] = np.zeros(samples.shape, dtype=bool)
            for node in (steps.gap // parts, (steps.gap // parts + 1) % mesh.size):
                np.moveaxis(found[k], mesh.dim, 0)[node, steps.line] = True
    return found


def averaged(field: Field, samples: Array, grid: Grid, time: float | None = None) -> Array:
    """``samples``, with the hat mean at each node beside a step. Other nodes keep their value."""
    marks = [mark for mark in beside_steps(field, samples, grid, time) if mark is not None]
    if not marks:
        return samples
    return mean_at(functools.reduce(np.logical_or, marks), at_time(field, time), samples, grid)


def mean_at(marked: Any, function: Function, samples: Array, grid: Grid) -> Array:
    """``samples`` of a function, with its hat means at the marked nodes."""
    if marked.shape[0] > 1 < marked.shape[1]:  # the hat of a diagonal neighbour can hold a corner
        down, along = (np.roll(marked, 1, dim) | np.roll(marked, -1, dim) for dim in (0, 1))
        marked = marked | (down & along)
    means = FineGrid(grid, marked, 4).mean(function, exact_steps=True)
    return np.where(marked & np.isfinite(means), means, samples)


def sharpened(field: Field, samples: Array, grid: Grid, time: float) -> Array:
    """Weights whose sum against a smooth density is its integral with a field that steps."""
    if all(marks is None for marks in beside_steps(field, samples, grid, time)):
        return samples
    return (
        np.nan_to_num(FineGrid(grid, samples, 4).mean(at_time(field, time), True, samples))
        + samples
    )
