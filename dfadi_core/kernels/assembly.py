"""The bands of a one-dimensional Fokker-Planck operator in flux form, across lines."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import (
    WIDTH,
    Lanes,
    broadcast,
    by_sign,
    larger,
    load,
    magnitude,
    splat,
    store,
)
from dfadi_core.kernels.layout import Shape, as_slabs, layout
from dfadi_core.kernels.threads import share
from dfadi_core.kernels.tiles import gather, new_tile, scatter

Four = tuple[Lanes, Lanes, Lanes, Lanes]  # at nodes f-1 to f+2, around face f


@helper
def _fetch(field: Array, axis: int, first: int, count: int, tile: Array) -> None:
    """``gather``, for a field that may have length one in either dimension."""
    nodes, lines = field.shape[axis], field.shape[1 - axis]
    if nodes > 1 and lines > 1:
        gather(field, axis, first, count, tile)
        return
    for i in range(tile.shape[1]):
        value = load(field, first, count) if lines > 1 else broadcast(field, min(i, nodes - 1))
        store(tile, i * WIDTH, WIDTH, value)


@helper
def _around(tile: Array, f: int) -> Four:
    n = tile.shape[1]
    before, after, beyond = (
        f - 1 if f else n - 1,
        f + 1 if f + 1 < n else 0,
        f + 2 if f + 2 < n else f + 2 - n,
    )
    return (
        load(tile, before * WIDTH, WIDTH),
        load(tile, f * WIDTH, WIDTH),
        load(tile, after * WIDTH, WIDTH),
        load(tile, beyond * WIDTH, WIDTH),
    )


@helper
def _weight(
    weights: Array, at: int, speed: Lanes, lean: Lanes, velocity: Lanes, variance: Lanes
) -> Lanes:
    upwind = by_sign(speed, broadcast(weights, at + 4), broadcast(weights, at + 8))
    value = broadcast(weights, at) + lean * upwind
    return value * velocity - splat(0.5) * broadcast(weights, at + 12) * variance


@helper
def _flux(
    weights: Array, gap: float, f: int, nodal: bool, by_peclet: bool, drift: Four, variance: Four
) -> Four:
    speed, lean = drift[1], splat(1.0)
    if nodal:
        speed = splat(0.5) * (drift[1] + drift[2])
    else:
        drift = speed, speed, speed, speed
    if by_peclet:
        # At the downwind node, Pe <= 2 is the very condition for a monotone two-point flux.
        advection = splat(gap) * larger(
            magnitude(speed), magnitude(by_sign(speed, drift[2], drift[1]))
        )
        lean = larger(splat(1.0) - by_sign(speed, variance[2], variance[1]) / advection, splat(0.0))
        lean = by_sign(magnitude(speed), lean, splat(0.0))
    return (
        _weight(weights, 16 * f, speed, lean, drift[0], variance[0]),
        _weight(weights, 16 * f + 1, speed, lean, drift[1], variance[1]),
        _weight(weights, 16 * f + 2, speed, lean, drift[2], variance[2]),
        _weight(weights, 16 * f + 3, speed, lean, drift[3], variance[3]),
    )


@kernel
def _assemble(
    begin: int,
    end: int,
    weights: Array,
    gaps: Array,
    widths: Array,
    nodal: bool,
    by_peclet: bool,
    axis: int,
    drift: Array,
    variance: Array,
    bands: Array,
) -> None:
    """A range of panels of ``assemble_fluxes``, counted through all slabs."""
    n, lines = bands.shape[2 + axis], bands.shape[3 - axis]
    tile = new_tile(7, n)
    drifts, variances, band = tile[5:], tile[6:], n * WIDTH
    zero = splat(0.0)
    for index in range(begin, end):
        slab, panel = divmod(index, -(-lines // WIDTH))
        first = panel * WIDTH
        count = min(WIDTH, lines - first)
        _fetch(drift[min(slab, len(drift) - 1)], axis, first, count, drifts)
        _fetch(variance[min(slab, len(variance) - 1)], axis, first, count, variances)
        out = zero, zero, zero, zero
        for i in range(-1, n):  # the last face comes first: on a periodic axis it feeds node 0
            f = i if i >= 0 else n - 1
            into, out = (
                out,
                _flux(
                    weights, gaps[f], f, nodal, by_peclet, _around(drifts, f), _around(variances, f)
                ),
            )
            scale = splat(1.0 / widths[f])
            row = into[0], into[1] - out[0], into[2] - out[1], into[3] - out[2], zero - out[3]
            for k in range(5):
                store(tile, k * band + f * WIDTH, WIDTH, scale * row[k])
        for k in range(5):
            scatter(tile[k:], axis, first, count, bands[k, slab])


def assemble_fluxes(
    drift: Array,
    variance: Array,
    *,
    dim: int,
    shape: Shape,
    weights: Array,
    gaps: Array,
    widths: Array,
    nodal: bool,
    by_peclet: bool,
) -> Array:
    """The bands of ``-(J[i+1/2] - J[i-1/2]) / width[i]`` along axis ``dim`` of a grid.

    Face f follows node f, and its flux draws on nodes f-1 to f+2. ``weights`` is ``(faces, 4, 4)``:
    over those nodes, the centred face value, what upwinding adds to it for a positive and for a
    negative drift, and the gradient. The drift is given at the nodes if ``nodal``, else at the
    faces. With ``by_peclet`` upwinding is scaled by ``max(0, 1 - 2/Pe)``.
    """
    own = [*map(max, drift.shape, variance.shape)]
    own[dim] = shape[dim]
    seen = layout(tuple(own), dim, shape)
    bands, axis = np.empty((5, *seen.slabs)), seen.along_rows
    count = seen.slabs[0] * -(-seen.slabs[2 - axis] // WIDTH)
    drift, variance = as_slabs(drift, dim, shape), as_slabs(variance, dim, shape)
    share(
        _assemble,
        count,
        bands.size // 5,
        weights,
        gaps,
        widths,
        nodal,
        by_peclet,
        axis,
        drift,
        variance,
        bands,
    )
    return bands.reshape(5, *seen.stored)
