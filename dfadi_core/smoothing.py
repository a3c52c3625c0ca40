"""Terminal values whose kinks cost no order.

Sampling a kink leaves an error of order h^2 whose size depends on where the kink falls between
the nodes, and sampling a jump leaves one of order h. So each node also receives its share, under
its hat function, of what a cubic through the samples misses. Smooth data change by O(h^4).
"""

import itertools

import numpy as np
from scipy import sparse

from dfadi_core.arrays import Array
from dfadi_core.grid import Grid, Mesh
from dfadi_core.spec.field import Field

_KEY = "problem.terminal"
_BLOCK = 2**20  # fine samples held at once


def smoothed_terminal(terminal: Field, samples: Array, grid: Grid) -> Array:
    """``samples`` of ``terminal`` at the nodes, corrected for what lies between them."""
    meshes = [mesh for mesh in grid.meshes if samples.shape[mesh.dim] > 1]
    if terminal.is_sampled or not meshes:
        return samples
    if len(meshes) == 1:
        (mesh,) = meshes
        points, share, cubic = _quadrature(mesh, max(8, min(256, 2**16 // mesh.size)))
        fine = grid.evaluate(terminal, _KEY, None, {mesh.name: mesh.lift(points)}).ravel()
        return samples + mesh.lift(share @ (fine - cubic @ samples.ravel()))
    (x, share_x, cubic_x), (y, share_y, cubic_y) = (_quadrature(mesh, 8) for mesh in meshes)
    result = samples.copy()
    rows = max(2, _BLOCK // y.size)
    for first in range(0, x.size, rows):
        block = slice(first, first + rows)
        where = {meshes[0].name: x[block, None], meshes[1].name: y[None, :]}
        missed = grid.evaluate(terminal, _KEY, None, where) - cubic_x[block] @ samples @ cubic_y.T
        result += share_x[:, block] @ (missed @ share_y.T)
    return result


def _quadrature(mesh: Mesh, per_cell: int) -> tuple[Array, sparse.csc_array, sparse.csr_array]:
    """Midpoint-rule points; their shares in each node; the cubic interpolation to them."""
    count = mesh.points.size
    cell = np.repeat(np.arange(count - 1), per_cell)
    fraction = np.tile((np.arange(per_cell) + 0.5) / per_cell, count - 1)
    points = mesh.points[cell] + fraction * mesh.gaps[cell]
    ends = np.stack([cell, cell + 1]) % mesh.size
    hats = np.stack([1 - fraction, fraction]) * mesh.gaps[cell] / per_cell / mesh.widths[ends]
    share = _rows(hats, ends, mesh.size).T
    return points, share, cubic_interpolation(mesh.points, points, mesh.size)


def cubic_interpolation(nodes: Array, points: Array, period: int | None = None) -> sparse.csr_array:
    """The matrix from values at ``nodes`` to ``points``, each by its four nearest nodes."""
    order = min(4, nodes.size)
    first = np.clip(np.searchsorted(nodes, points) - 2, 0, nodes.size - order)
    used = first + np.arange(order)[:, None]
    weights, x = np.ones(used.shape), nodes[used]
    for k, other in itertools.permutations(range(order), 2):
        weights[k] *= (points - x[other]) / (x[k] - x[other])
    return _rows(weights, used % (period or nodes.size), period or nodes.size)


def _rows(values: Array, columns: np.ndarray, width: int) -> sparse.csr_array:
    """A matrix whose row i has ``values[:, i]`` in ``columns[:, i]``."""
    count, rows = values.shape
    starts = np.arange(rows + 1) * count
    return sparse.csr_array((values.T.ravel(), columns.T.ravel(), starts), (rows, width))
