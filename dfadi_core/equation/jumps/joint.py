"""A joint density of the jump sizes along two uniform axes, averaged onto their lattice."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from dfadi_core.arrays import Array
from dfadi_core.equation.jumps import averaging
from dfadi_core.equation.jumps.table import bulk, first_edges, refine

Joint = Callable[[Array, Array], Array]

_GAUSS = 0.5 + np.array([-1, 1]) / 12**0.5
_BLOCK = 64  # lines of the quadrature at a time, to stay in cache


def quadrature(edges: Array) -> tuple[Array, Array]:
    """Two Gauss points in each panel, and their weights."""
    widths = np.diff(edges)
    return (edges[:-1, None] + widths[:, None] * _GAUSS).ravel(), np.repeat(widths / 2, 2)


def marginal(density: Joint, index: int, other: Array, z: Array) -> Array:
    """The density of one size, integrated over the panels of the other."""
    points, weights = quadrature(other)
    sizes = (z[..., None], points) if index == 0 else (points, z[..., None])
    return np.asarray(density(*sizes) @ weights)


def panels(density: Joint, reaches: Sequence[float]) -> list[Array]:
    """For each size, edges that span its marginal density and close in on its steps."""
    edges = [first_edges(-reach, reach, 96) for reach in reaches]
    for index in (0, 1, 0, 1):
        along = functools.partial(marginal, density, index, edges[1 - index])
        fine = refine(along, first_edges(edges[index][0], edges[index][-1], 64), 1e-6, 6)
        points, weights = quadrature(fine)
        first, last = bulk((along(points) * weights).reshape(-1, 2).sum(axis=1), 1e-14)
        edges[index] = fine[max(first - 1, 0) : last + 2]
    return edges


def _to_cells(points: Array, weights: Array, lattice: Array) -> sparse.csr_array:
    """From values at the points of a quadrature to the integrals that ``spread`` needs."""
    cell = np.searchsorted(lattice[1:-1], points)
    t = (points - lattice[cell]) / (lattice[1] - lattice[0])
    entries = weights * np.array([t**0, t, t * (1 - t), t * t * (1 - t)])
    rows = cell + (lattice.size - 1) * np.arange(4)[:, None]
    where = rows.ravel(), np.tile(np.arange(points.size), 4)
    return sparse.csr_array((entries.ravel(), where), (4 * (lattice.size - 1), points.size))


def _spread(integrals: Array, lattice: Array) -> Array:
    cells = integrals.reshape(4, lattice.size - 1, -1)
    return averaging.spread(cells, lattice[:, None] + np.zeros(cells.shape[2]))


def _cut_at_nodes(edges: Array, nodes: Array) -> Array:
    """The panels that lie between the first and the last node, each cut at any node inside it."""
    return np.unique(np.append(edges, nodes.clip(*edges[[0, -1]])).clip(*nodes[[0, -1]]))


def is_smooth(density: Joint, x: Array, y: Array) -> bool:
    """Whether samples are accurate: their moments then stay the same when the lattice moves."""
    gaps = np.array([x[1] - x[0], y[1] - y[0]])
    found = []
    for dx, dy in (0 * gaps, [0.38, 0.21] * gaps):
        values = density(x[:, None] + dx, y + dy)
        pairs = (values.sum(axis=1), x + dx), (values.sum(axis=0), y + dy)
        found.append((values.sum(), *np.transpose([averaging.moments(*pair) for pair in pairs])))
    (mass, mean, variance), (its_mass, its_mean, its_variance) = found
    error = abs(its_mean - mean) * variance**0.5 + abs(its_variance - variance)
    allowed = averaging.tolerance(gaps, variance)
    return bool(((error < allowed * variance) & (abs(its_mass - mass) < allowed * mass)).all())


def average(density: Joint, edges: list[Array], lattices: list[Array]) -> tuple[Array, bool]:
    """The rates, and whether the law is narrower than the lattice.

    The first size is averaged for each value of the second, and then the second for each node of
    the first. Both keep conditional means, and so the covariance.
    """
    (x, dx), (y, dy) = map(quadrature, map(_cut_at_nodes, edges, lattices))
    if not (x.size and y.size):
        return np.zeros([nodes.size for nodes in lattices]), True
    to_cells, blocks, along_x = _to_cells(x, dx, lattices[0]), [], np.zeros(x.size)
    for start in range(0, y.size, _BLOCK):
        values = density(x[:, None], y[start : start + _BLOCK])
        along_x += values @ dy[start : start + _BLOCK]
        blocks.append(_spread(to_cells @ values, lattices[0]))
    lines = np.hstack(blocks)
    rates = _spread(_to_cells(y, dy, lattices[1]) @ lines.T, lattices[1]).T
    exact = averaging.moments(along_x * dx, x), averaging.moments(lines.sum(axis=0) * dy, y)
    return rates, any(
        averaging.is_narrow(rates.sum(axis=1 - k), lattices[k], float(exact[k][1])) for k in (0, 1)
    )
