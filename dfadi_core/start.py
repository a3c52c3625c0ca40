"""The density from which a forward problem starts."""

import functools
import itertools

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.grid import Grid, Mesh
from dfadi_core.interpolation import lagrange
from dfadi_core.smoothing import averaged
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Start

_NARROW = 0.6  # standard deviations in cells, below which sampling misplaces the mean
_GAUSS_HERMITE = ((-(3**0.5), 1 / 6), (0.0, 2 / 3), (3**0.5, 1 / 6))


def initial_density(
    initial: Start | Field, grid: Grid, average: bool = False
) -> tuple[Array, list[str]]:
    """The start at the nodes, and any warnings about it.

    A Gaussian or a point has unit discrete mass; an expression is taken as it is, except that
    with ``average`` the nodes beside a step get its mean.
    """
    if isinstance(initial, Field):
        density = _sample(initial, grid, average)
        mean, covariance = moments(density, grid)
    else:
        mean, covariance = initial.moments()
    cells = np.array([_gap_at(mesh, at) for mesh, at in zip(grid.meshes, mean, strict=True)])
    narrow = np.linalg.eigvalsh(covariance / np.outer(cells, cells))[0] < _NARROW**2
    notes = []
    if narrow and not (isinstance(initial, Start) and initial.point):
        notes.append(
            "the start is narrower than the mesh, so its width is not resolved: add nodes, "
            "`cluster` them at the start, or start from a `point`"
        )
    if isinstance(initial, Start):
        density = (
            _deposit(mean, covariance, cells, grid) if narrow else gaussian(mean, covariance, grid)
        )
        mass = grid.integral(density)
        density /= mass
        if mass < 0.99 and not any(mesh.periodic for mesh in grid.meshes):
            notes.append(
                f"the domain holds only {mass:.1%} of the Gaussian start, which was scaled to "
                "unit mass: widen the axes"
            )
    return density, notes


def _sample(initial: Field, grid: Grid, average: bool) -> Array:
    values = grid.evaluate(initial, "problem.initial")
    negative = values < -1e-14 * values.max()
    if negative.any():
        raise InputError(
            "problem.initial", f"is negative {grid.locate(negative, grid.coordinates)}"
        )
    if average and not initial.is_sampled and (means := averaged(initial, values, grid)).max() > 0:
        values = means
    if not values.any():
        raise InputError("problem.initial", "is zero at every node: add nodes or use `point`")
    return np.maximum(np.broadcast_to(values, grid.shape), 0.0)


def moments(density: Array, grid: Grid) -> tuple[Array, Array]:
    """The mean and covariance of a density, after scaling it to unit mass."""
    mass = grid.integral(density)
    nodes = list(grid.coordinates.values())
    mean = np.array([grid.integral(density * x) / mass for x in nodes])
    offsets = [x - centre for x, centre in zip(nodes, mean, strict=True)]
    products = [[grid.integral(density * a * b) / mass for a in offsets] for b in offsets]
    return mean, np.array(products)


def gaussian(mean: Array, covariance: Array, grid: Grid) -> Array:
    """The normal density at the nodes, wrapped around periodic axes."""
    precision = np.linalg.inv(covariance)
    images = []
    for mesh, centre, variance in zip(grid.meshes, mean, np.diag(covariance), strict=True):
        period = mesh.points[-1] - mesh.points[0]
        turns = min(int(9 * variance**0.5 / period) + 1, 50) if mesh.periodic else 0
        offsets = mesh.lift(mesh.nodes - centre)
        images.append([offsets + turn * period for turn in range(-turns, turns + 1)])
    scale = -0.5 * np.log(np.linalg.det(2 * np.pi * covariance))

    def image(offsets: tuple[Array, ...]) -> Array:
        # Terms of one axis stay small; only their sum, and any product, span the grid.
        first, *others = (-0.5 * precision[k, k] * z * z for k, z in enumerate(offsets))
        exponent: Array = first + scale
        if others:
            exponent = exponent + others[0]
            if precision[0, 1]:
                exponent -= (precision[0, 1] * offsets[0]) * offsets[1]
        return np.exp(exponent, out=exponent)

    return functools.reduce(np.add, map(image, itertools.product(*images)))


def _gap_at(mesh: Mesh, position: float) -> float:
    return float(mesh.gaps[max(int(np.searchsorted(mesh.nodes, position)) - 1, 0)])


def _deposit(mean: Array, covariance: Array, cells: Array, grid: Grid) -> Array:
    """An unresolved Gaussian as quadrature points, each shared linearly between its nodes."""
    if not covariance.any():
        return _point(mean, grid)
    variances, directions = np.linalg.eigh(covariance / np.outer(cells, cells))
    spreads = np.sqrt(np.maximum(variances, 0.0))  # in cells; at least one is narrow
    root = cells[:, None] * directions * spreads
    rules = []
    for spread in spreads:
        # Along a direction that the mesh does resolve, three points would leave three lumps.
        z = np.linspace(-7, 7, 2 * int(56 * min(spread, max(grid.shape))) + 1)
        fine = zip(z, np.exp(-z * z / 2) / np.exp(-z * z / 2).sum(), strict=True)
        rules.append(list(fine) if spread > _NARROW else list(_GAUSS_HERMITE))
    points = np.array(list(itertools.product(*rules)))
    positions = mean + points[:, :, 0] @ root.T
    return _point(positions, grid, points[:, :, 1].prod(axis=1))


def _point(positions: Array, grid: Grid, weights: Array | float = 1.0) -> Array:
    shares = [[(0, 1.0)]] if len(grid.meshes) == 1 else []
    for mesh, x in zip(grid.meshes, np.atleast_2d(positions).T, strict=True):
        if mesh.periodic:
            x = mesh.points[0] + (x - mesh.points[0]) % (mesh.points[-1] - mesh.points[0])
        place = np.interp(x, mesh.points, np.arange(mesh.points.size))
        place = np.where(abs(place - place.round()) < 1e-9, place.round(), place)
        below = place.astype(int)
        shares.append([(below % mesh.size, 1 - place % 1), ((below + 1) % mesh.size, place % 1)])
    mass = np.zeros(grid.shape)
    for (i, down), (j, along) in itertools.product(*shares):
        np.add.at(mass, (i, j), weights * down * along)
    return mass / grid.volumes()


def sharp_point(position: tuple[float, ...], grid: Grid) -> Array:
    """A unit mass with no variance and no skew, even between nodes; some of it is negative.

    Linear shares have a variance of up to h^2/4, which makes any stencil second order.
    """
    density = np.ones((1, 1))
    for mesh, x in zip(grid.meshes, position, strict=True):
        used, weights = lagrange(mesh.points, np.array([x]))
        if used.min() == 0 or used.max() == mesh.points.size - 1:
            used, weights = lagrange(mesh.points, np.array([x]), order=2)
        density = density * mesh.lift(
            np.bincount(used[:, 0] % mesh.size, weights[:, 0], mesh.size) / mesh.widths
        )
    return density
