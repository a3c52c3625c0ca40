"""The density from which a forward problem starts."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from dfadi_core.advice import NARROW_START
from dfadi_core.arrays import Array
from dfadi_core.equation.averages import Averages, OnNodes, is_pointed
from dfadi_core.errors import InputError
from dfadi_core.interpolation import with_cubics
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.spec.start import Start

NARROW = 0.6  # standard deviations in cells, below which sampling misplaces the mean
_GAUSS_HERMITE = np.array([-1, 0, 1]) * 3**0.5, np.array([1, 4, 1]) / 6


def start_on(
    grid: Grid, initial: Start | Field, average: bool
) -> tuple[Array, Array | None, list[str]]:
    """The density that is shown, any sharper one for the steps to start from, and warnings.

    They are kept for other solves, so nobody may change them.
    """
    known = initial.formula if isinstance(initial, Field) else initial
    key = None if known is None else (known, average, grid.point_order)
    return grid.kept(key, _both, initial, grid, average)


def _both(
    initial: Start | Field, grid: Grid, average: bool
) -> tuple[Array, Array | None, list[str]]:
    density, notes = initial_density(initial, grid, average)
    return density, sharp_start(initial, grid) if average else None, notes


def initial_density(
    initial: Start | Field, grid: Grid, average: bool = False
) -> tuple[Array, list[str]]:
    """The start at the nodes, and any warnings about it.

    A Gaussian or a point has unit discrete mass; an expression is taken as it is, except that
    with ``average`` the nodes beside a step get its mean.
    """
    if isinstance(initial, Field):
        if initial.is_zero:
            return np.zeros(grid.shape), []
        density = _sample(initial, grid, average)
        narrow = _is_narrow(*moments(density, grid), grid)
        return density, [NARROW_START] * (narrow and not _sharp_means(initial, grid, average))
    mean, covariance = initial.moments()
    narrow = _is_narrow(mean, covariance, grid)
    notes: list[str] = [NARROW_START] if narrow and not initial.point else []
    density = _deposit(mean, covariance, grid) if narrow else gaussian(mean, covariance, grid)
    density = _in_states(density, initial, grid)
    mass = grid.integral(density)
    density /= mass
    if mass < 0.99 and not any(mesh.periodic for mesh in grid.meshes):
        held = f"the domain holds only {mass:.1%} of the Gaussian start"
        notes.append(f"{held}, which was scaled to unit mass: widen the axes")
    return density, notes


def _in_states(density: Array, start: Start, grid: Grid) -> Array:
    """Share a density of the axes out among the states of a start."""
    if not start.state:
        return density
    shares = np.zeros((*grid.states, *grid.point[1:]))
    for state, share in start.state:
        shares[int(state)] = share
    return density * shares / shares.sum()


def _sample(initial: Field, grid: Grid, average: bool) -> Array:
    on_nodes = OnNodes(initial, grid, average)
    values = grid.evaluate(initial, poles=on_nodes.poles)
    grid.refuse(values < -1e-14 * values.max(), initial.key, "is negative", {})
    if on_nodes.averages and (means := on_nodes.averages.of(initial, values, None)).max() > 0:
        values = means
    if not values.any():
        raise InputError("problem.initial", "is zero at every node: add nodes or use `point`")
    return np.maximum(np.broadcast_to(values, grid.shape), 0.0)


def moments(density: Array, grid: Grid) -> tuple[Array, Array]:
    """The mean and covariance of a density, after scaling it to unit mass."""
    mass = grid.integral(density)
    nodes = [grid.coordinates[mesh.name] for mesh in grid.meshes]
    mean = np.array([grid.integral(density * x) / mass for x in nodes])
    offsets = [x - centre for x, centre in zip(nodes, mean, strict=True)]
    products = [[grid.integral(density * a * b) / mass for a in offsets] for b in offsets]
    return mean, np.array(products)


def gaussian(mean: Array, covariance: Array, grid: Grid) -> Array:
    """The normal density at the nodes, wrapped around periodic axes."""
    precision = np.linalg.inv(covariance)
    images = []
    for mesh, centre, variance in zip(grid.meshes, mean, np.diag(covariance), strict=True):
        turns = min(int(9 * variance**0.5 / mesh.length) + 1, 50) if mesh.periodic else 0
        offsets = mesh.lift(mesh.nodes - centre)
        images.append([offsets + turn * mesh.length for turn in range(-turns, turns + 1)])
    scale = -0.5 * np.log(np.linalg.det(2 * np.pi * covariance))

    def image(offsets: tuple[Array, ...]) -> Array:
        # Terms of one axis stay small; only their sum, and any product, span the grid.
        first, *others = (-0.5 * precision[k, k] * z * z for k, z in enumerate(offsets))
        exponent: Array = functools.reduce(np.add, others, first + scale)
        for i, j in itertools.combinations(range(len(offsets)), 2):
            if precision[i, j]:
                exponent -= (precision[i, j] * offsets[i]) * offsets[j]
        return np.exp(exponent, out=exponent)

    return functools.reduce(np.add, map(image, itertools.product(*images)))


def _cells_at(position: Array, grid: Grid) -> Array:
    pairs = zip(grid.meshes, position, strict=True)
    return np.array([m.gaps[max(int(np.searchsorted(m.nodes, x)) - 1, 0)] for m, x in pairs])


def _is_narrow(mean: Array, covariance: Array, grid: Grid) -> bool:
    cells = _cells_at(mean, grid)
    return bool(np.linalg.eigvalsh(covariance / np.outer(cells, cells))[0] < NARROW**2)


def _deposit(mean: Array, covariance: Array, grid: Grid, sharp: bool = False) -> Array:
    """An unresolved Gaussian as quadrature points, each shared between the nodes around it."""
    if not covariance.any():
        return _point(mean, grid, sharp)
    cells = _cells_at(mean, grid)
    variances, directions = np.linalg.eigh(covariance / np.outer(cells, cells))
    spreads = np.sqrt(np.maximum(variances, 0.0))  # in cells; at least one is narrow
    root = cells[:, None] * directions * spreads
    rules = []
    for spread in spreads:
        # Along a direction that the mesh does resolve, three points would leave three lumps.
        per_cell = 56 if len(spreads) < 3 else 7
        z = np.linspace(-7, 7, 2 * int(per_cell * min(spread, max(grid.shape))) + 1)
        fine = z, np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
        rules.append(fine if spread > NARROW else _GAUSS_HERMITE)
    points, weights = (np.meshgrid(*each, indexing="ij") for each in zip(*rules, strict=True))
    positions = mean + np.reshape(points, (len(rules), -1)).T @ root.T
    return _point(positions, grid, sharp, np.prod(weights, axis=0).ravel())


def node_shares(mesh: Mesh, x: Array, sharp: bool, order: int = 4) -> list[tuple[Any, Array]]:
    """Nodes around each position, and the share of each."""
    x = mesh.wrapped(x)
    place = np.interp(x, mesh.points, np.arange(mesh.points.size))
    place = np.where(abs(place - place.round()) < 1e-9, place.round(), place)
    below = place.astype(int)
    nodes, shares = np.array([below, below + 1]), np.array([1 - place % 1, place % 1])
    for count in range(4, order + 1, 4) if sharp else ():  # Near an end, fewer nodes must do.
        nodes, shares = with_cubics(mesh.points, x, nodes, shares, count)
    return [pair for pair in zip(nodes % mesh.size, shares, strict=True) if pair[1].any()]


def _point(positions: Array, grid: Grid, sharp: bool, weights: Array | float = 1.0) -> Array:
    pairs = zip(grid.meshes, np.atleast_2d(positions).T, strict=True)
    mass = np.zeros([mesh.size for mesh in grid.meshes])
    along = (node_shares(mesh, x, sharp, grid.point_order) for mesh, x in pairs)
    for corner in itertools.product(*along):
        nodes, shares = zip(*corner, strict=True)
        np.add.at(mass, nodes, math.prod(shares, start=weights))
    return mass / grid.volumes()


def _sharp_means(initial: Field, grid: Grid, average: bool) -> Averages:
    """The means that keep the moments of a start's narrow features; false if it has none."""
    fields = [initial] * (average or is_pointed(initial))
    return Averages(fields, grid, 0.0, narrow_only=True, cubic=True)


def sharp_start(initial: Start | Field, grid: Grid) -> Array | None:
    """A narrow start with its exact variance and skew, some of it negative; else None.

    Linear shares add a variance of up to h^2/4, which makes any stencil second order. For
    the same reason the wide stencil needs eight moments of a point, and not four.
    """
    if isinstance(initial, Field):
        if not (cubic := _sharp_means(initial, grid, True)):
            return None
        sharp = cubic.of(initial, _sample(initial, grid, True), None)
        return np.broadcast_to(sharp, grid.shape).copy()
    if not _is_narrow(*initial.moments(), grid):
        return None
    return _in_states(_deposit(*initial.moments(), grid, sharp=True), initial, grid)
