"""Fluxes fitted to the local steady solution (Scharfetter and Gummel; Chang and Cooper).

With ``D = variance/2``, ``q = D p`` and ``phi`` the integral of ``drift/D``, a constant flux
between two nodes is ``j = (q_left exp(-phi_left) - q_right exp(-phi_right))/R``, where R integrates
``exp(-phi)``. So every Boltzmann factor, and the flux over every barrier, is exact at the nodes.
Extrapolating from the flux over two cells raises the order to four where the mesh resolves phi.

Arrays are ``(faces or nodes, lines)``.
"""

from collections.abc import Callable

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.averages import Unresolved
from dfadi_core.equation.planning.layers import interface_faces
from dfadi_core.equation.planning.walls import Behaviour
from dfadi_core.equation.smoothing import steps_on_lines
from dfadi_core.interpolation import snapped, subdivided
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem

Sampler = Callable[[Array], tuple[Array, Array]]  # from positions to the drift and D

_GAUSS = 0.5 + 0.5 * 0.6**0.5 * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5, 8, 5]) / 18
_ON_NODE = 1e-6  # of a gap
_INSET = 1e-5  # of a piece: D is read this far inside its ends
_LARGEST = 200.0  # exponent; a rate of exp(200) is as good as infinite


def sampler(problem: Problem, grid: Grid, axis: int, time: float) -> Sampler:
    def sample(positions: Array) -> tuple[Array, Array]:
        fields = problem.drift[axis], problem.covariance[axis][axis]
        drift, variance = (grid.along(f, grid.meshes[axis], positions, time) for f in fields)
        return drift, variance / 2

    return sample


def _log_mean(change: Array) -> Array:
    """The logarithm of the mean of ``exp(s change)`` over s from 0 to 1."""
    size = np.maximum(abs(change), 1e-300)
    return np.asarray(np.maximum(change, 0.0) + np.log(-np.expm1(-size) / size))


def pieces(edges: Array, sample: Sampler) -> tuple[Array, Array]:
    """For each interval, the rise of phi, and log R with phi counted from its first edge."""
    columns = edges.reshape(len(edges), -1)  # each line may have its own
    lengths = np.diff(columns, axis=0)
    inner = columns[:-1, None] + lengths[:, None] * _GAUSS[:, None]
    drift, noise = sample(inner.reshape(-1, *edges.shape[1:]))
    slope = (drift / noise).reshape(len(lengths), 3, -1)
    rise = np.einsum("ikl,k->il", slope, _WEIGHTS) * lengths
    # A convex phi lies below its chord, by this much on average where exp(-phi) is not steep.
    sag = (slope[:, 2] - slope[:, 0]) / 0.6**0.5 * lengths / 12 / (1 + abs(rise) ** 2 / 60)
    return rise, np.log(abs(lengths)) + _log_mean(-rise) + np.clip(sag, -1, 1)


def _cells(edges: Array, sample: Sampler) -> tuple[Array, Array]:
    """``pieces``, from two halves of each interval."""
    rise, log_r = pieces(subdivided(edges, 2), sample)
    return rise[::2] + rise[1::2], np.logaddexp(log_r[::2], log_r[1::2] - rise[::2])


def _layered_cells(
    edges: Array, sample: Sampler, variance: Field, grid: Grid, mesh: Mesh, time: float
) -> tuple[Array, Array]:
    """``_cells`` for a diffusivity that steps or changes quickly, where p stays continuous.

    So phi jumps by as much as log D does, and without a drift R is that of resistances in series.
    """
    if (found := grid.survey(variance, mesh)).oblique.size.size:
        found = grid.survey(variance, mesh, time)
    inner = np.append(Unresolved.of([found], mesh, -1.0).edges(mesh), (edges[1:] + edges[:-1]) / 2)
    # A jump that is within rounding of a node lies on it.
    inner = snapped(inner, mesh.points, _ON_NODE * mesh.gaps[mesh.gap_at(inner)])
    points = np.union1d(edges, inner[(inner > edges[0]) & (inner < edges[-1])])
    first = points.searchsorted(edges)
    if found.oblique_steps:  # each piece is cut in two, on each line where it has its step
        steps, lines = steps_on_lines(variance, grid, mesh, points, time)
        cut, first = subdivided(points, 2)[:, None].repeat(lines, axis=1), 2 * first
        left, right = points[steps.gap], points[steps.gap + 1]
        margin = _ON_NODE * (right - left)
        cut[2 * steps.gap + 1, steps.line] = steps.position.clip(left + margin, right - margin)
        points = cut if lines > 1 else cut[:, 0]
    rise, log_r = pieces(points, sample)
    inset = _INSET * np.diff(points, axis=0)
    begin, end = np.log(sample(points[:-1] + inset)[1]), np.log(sample(points[1:] - inset)[1])
    at_nodes = np.log(sample(edges)[1])
    # The jump into each piece, from the one before or from a node, and those on to the nodes.
    before = np.roll(end, 1, axis=0)
    before[first[:-1]] = at_nodes[:-1]
    jumps, last = (
        np.where(np.isfinite(j) & (abs(j) > 10 * _INSET), j, 0.0)
        for j in (begin - before, at_nodes[1:] - end[first[1:] - 1])
    )
    rise = np.where(np.isfinite(rise), rise, np.nan) + jumps
    phi = np.nancumsum(rise, axis=0) - np.nan_to_num(rise)
    phi -= phi[first[:-1]].repeat(np.diff(first), axis=0)
    total = np.add.reduceat(rise, first[:-1], axis=0) + last
    return total, np.logaddexp.reduceat(log_r - phi - jumps, first[:-1], axis=0)


def _wall_cell(
    wall: float, first: float, local: Behaviour, fixed: bool, sample: Sampler
) -> tuple[Array, Array]:
    """The flux off a singular wall, as rates times the density on it and at the first node.

    The wall node holds the mass that the trapezoidal rule on the others misses. ``fixed`` says
    that the wall absorbs all that reaches it.
    """
    from scipy.special import logsumexp, zeta

    gap = abs(first - wall)
    fractions = 2.0 ** -(np.arange(int(-3 * np.log2(local.close)) + 1) / 3)
    edges = wall + (first - wall) * fractions  # from the first node towards the wall
    rise, log_r = pieces(edges, sample)
    phi = np.concatenate([0 * rise[:1], np.cumsum(rise, axis=0)])
    noise = sample(edges)[1]
    # Of m x, with m the steady density that is one at the first node, against log x.
    log_mx = phi + np.log(noise[0] / noise) + np.log(fractions * gap)[:, None]
    exponent = np.where(local.scales, local.exponent, 0.0)
    log_masses = log_mx[3:-1] + _log_mean(np.diff(log_mx[3:], axis=0)) + np.log(np.log(2) / 3)
    rest = log_mx[-1] - np.log(np.maximum(exponent + 1, 1e-300))
    log_mass = np.logaddexp(logsumexp(log_masses, axis=0), rest)
    power = np.clip(exponent, -0.999, 1.0)  # the Euler-Maclaurin term of x^power, over that mass
    log_mass += np.log(-zeta(-power) * (1 + power) * 2 ** (1 + power))

    ratio = np.where(local.scales, local.ratio, 0.0)
    rest = np.log(fractions[-1] * gap / np.maximum(1 - ratio, 1e-300)) - phi[-1]
    exact = -np.logaddexp(logsumexp(log_r - phi[:-1], axis=0), rest)
    # A wall that gives its mass back carries no constant flux, so the face's own value serves.
    keeps = fixed | (exponent < -0.99)
    log_inward = np.log(noise[0]) + np.where(keeps, exact, phi[3] - np.log(gap))
    log_outward = np.where(keeps, -np.inf, log_inward + np.log(gap / 2) - log_mass)
    return np.exp(np.minimum(log_outward, _LARGEST)), np.exp(np.minimum(log_inward, _LARGEST))


def fitted_fluxes(
    problem: Problem,
    grid: Grid,
    axis: int,
    time: float,
    faces: slice,
    sample: Sampler | None = None,
) -> Array:
    """The flux through each face f as weights of nodes f-1 to f+2: ``(4, faces, lines)``.

    ``sample`` may give the coefficients of other lines than the grid's.
    """
    mesh, sample = grid.meshes[axis], sample or sampler(problem, grid, axis, time)
    total = mesh.points.size - 1
    begin, end = max(faces.start - 1, 0), min(faces.stop + 1, total)
    edges = mesh.points[begin : end + 1]
    with np.errstate(all="ignore"):
        if interface_faces(problem, grid, axis):
            variance = problem.covariance[axis][axis]
            rise, log_r = _layered_cells(edges, sample, variance, grid, mesh, time)
        else:
            rise, log_r = _cells(edges, sample)
        noise = sample(edges)[1]
        right, left = noise[:-1] * np.exp(-log_r), noise[1:] * np.exp(-rise - log_r)
        # The share of each cell in the resistance of the pair that it makes with the next.
        share = 1 / (1 + np.exp(np.roll(log_r, -1, axis=0) - rise - log_r))
        paired = np.ones((len(rise), 1)) / 6
        paired[-1] *= mesh.periodic
        right, left, share = (np.array(a) for a in np.broadcast_arrays(right, left, share))
        for side, reached in enumerate((begin == 0, end == total) * (not mesh.periodic)):
            local = Behaviour(problem, grid, axis, side, time) if reached else None
            if local and (local.faint or local.infinite or local.steep.any()):
                wall, first = edges[[-1, -2] if side else [0, 1]]
                absorbs = mesh.axis.absorbing[side] and not mesh.axis.condition(side, "rate")
                fixed = absorbs and (local.diffuses_out | (not local.scales))
                off, on = _wall_cell(wall, first, local, fixed, sample)
                right[-side], left[-side] = (on, off) if side else (off, on)
                paired[-2 * side] = 0.0
    share = np.where(paired > 0, share, 0.0)
    # J[f] = j[f] + the sum over its two pairs of (j[f] - the pair's flux)/6.
    after, before = paired * (1 - share), np.roll(paired * share, 1, axis=0)
    own = 1 + after + before
    weights = (
        -before * np.roll(right, 1, axis=0),
        own * right + before * np.roll(left, 1, axis=0),
        -own * left - after * np.roll(right, -1, axis=0),
        after * np.roll(left, -1, axis=0),
    )
    return np.array(weights)[:, faces.start - begin : faces.stop - begin]


def with_fluxes(operator: Banded, grid: Grid, first: int, fluxes: Array) -> Banded:
    """The operator, changed in place if it can be, less the divergence of further fluxes.

    ``fluxes`` is ``(4, faces, lines)``, from face ``first`` on, over the lines of the real grid.
    """
    axis = operator.dim - len(grid.states)
    mesh, faces = grid.meshes[axis], first + np.arange(fluxes.shape[1])
    ghosts = [m.ghosts if m is not mesh and fluxes.shape[2] > 1 else (0, 0) for m in grid.meshes]
    fluxes = grid.real.meshes[axis].from_lines(fluxes)
    if np.any(ghosts):
        fluxes = np.pad(fluxes, np.array([(0, 0)] * (1 + len(grid.states)) + ghosts, int))
    operator = operator.widened(fluxes[0][mesh.plane(0)].shape)
    bands = operator.bands.swapaxes(1, 1 + mesh.dim)
    for rows, offsets, sign in ((faces, slice(1, 5), -1), ((faces + 1) % mesh.size, slice(4), 1)):
        change = sign * fluxes / mesh.lift(mesh.widths[rows])
        bands[offsets, rows] += change.swapaxes(1, 1 + mesh.dim)
    return operator
