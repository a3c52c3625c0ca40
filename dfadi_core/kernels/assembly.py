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
FULLY, BY_FACE, BY_NODE = 0, 1, 2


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
def _weight(weights: Array, at: int, lean: Lanes, velocity: Lanes, variance: Lanes) -> Lanes:
    upwind = by_sign(lean, broadcast(weights, at + 4), broadcast(weights, at + 8))
    value = broadcast(weights, at) + magnitude(lean) * upwind
    return value * velocity - splat(0.5) * broadcast(weights, at + 12) * variance


@helper
def _lean(speed: Lanes, advection: Lanes, variance: Lanes) -> Lanes:
    """``max(0, 1 - 2/Pe)``, with the sign of the speed."""
    zero = splat(0.0)
    lean = by_sign(magnitude(speed), larger(splat(1.0) - variance / advection, zero), zero)
    return by_sign(speed, lean, zero - lean)


@helper
def _flux(
    weights: Array, gaps: Array, f: int, nodal: bool, leaning: int, drift: Four, variance: Four
) -> Four:
    speed = drift[1]
    if nodal:
        speed = splat(0.5) * (drift[1] + drift[2])
    else:
        drift = speed, speed, speed, speed
    lean = by_sign(speed, splat(1.0), splat(-1.0))
    if leaning == BY_FACE:
        # At the downwind node, Pe <= 2 is the very condition for a monotone two-point flux.
        fastest = larger(magnitude(speed), magnitude(by_sign(speed, drift[2], drift[1])))
        lean = _lean(speed, splat(gaps[f]) * fastest, by_sign(speed, variance[2], variance[1]))
    leans = lean, lean, lean, lean
    if leaning == BY_NODE:
        n = gaps.size
        leans = (
            _lean(drift[0], splat(gaps[f - 1]) * magnitude(drift[0]), variance[0]),
            _lean(drift[1], splat(gaps[f]) * magnitude(drift[1]), variance[1]),
            _lean(drift[2], splat(gaps[f + 1 - n]) * magnitude(drift[2]), variance[2]),
            _lean(drift[3], splat(gaps[f + 2 - n]) * magnitude(drift[3]), variance[3]),
        )
    return (
        _weight(weights, 16 * f, leans[0], drift[0], variance[0]),
        _weight(weights, 16 * f + 1, leans[1], drift[1], variance[1]),
        _weight(weights, 16 * f + 2, leans[2], drift[2], variance[2]),
        _weight(weights, 16 * f + 3, leans[3], drift[3], variance[3]),
    )


@kernel
def _assemble(
    begin: int,
    end: int,
    weights: Array,
    gaps: Array,
    widths: Array,
    nodal: bool,
    leaning: int,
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
            around = _around(drifts, f), _around(variances, f)
            into, out = out, _flux(weights, gaps, f, nodal, leaning, *around)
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
    leaning: int,
) -> Array:
    """The bands of ``-(J[i+1/2] - J[i-1/2]) / width[i]`` along axis ``dim`` of a grid.

    Face f follows node f, and its flux draws on nodes f-1 to f+2. ``weights`` is ``(faces, 4, 4)``:
    over those nodes, the centred face value, what upwinding adds to it for a positive and for a
    negative drift, and the gradient. The drift is given at the nodes if ``nodal``, else at the
    faces. Upwinding is taken ``FULLY``, or scaled by ``max(0, 1 - 2/Pe)`` ``BY_FACE`` or
    ``BY_NODE``. The first keeps each face's flux consistent, the second each row of the transpose.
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
        leaning,
        axis,
        drift,
        variance,
        bands,
    )
    return bands.reshape(5, *seen.stored)
