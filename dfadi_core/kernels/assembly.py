"""The bands of a one-dimensional Fokker-Planck operator in flux form, row by row."""

import numpy as np

from dfadi_core.arrays import Array, recycled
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
from dfadi_core.kernels.tiles import new_tile

Four = tuple[Lanes, Lanes, Lanes, Lanes]  # at nodes f-1 to f+2, around face f
Face = tuple[Array, int, bool]  # the table, a face, and whether the lanes are it and those after it
FULLY, BY_FACE, BY_NODE = 0, 1, 2
_GAPS, _INVERSE_WIDTH = 16, 20  # rows of the table


def flux_table(weights: Array, gaps: Array, widths: Array) -> Array:
    """What ``assemble_fluxes`` needs of a stencil and its mesh, with a column for each face.

    Face f follows node f, and its flux draws on nodes f-1 to f+2. ``weights`` is ``(faces, 4, 4)``:
    over those nodes, the centred face value, what upwinding adds to it for a positive and for a
    negative drift, and the gradient.
    """
    table = np.zeros((_INVERSE_WIDTH + 1, gaps.size + WIDTH))
    around = gaps.take(np.arange(gaps.size) + np.arange(-1, 3)[:, None], mode="wrap")
    table[:, :-WIDTH] = np.concatenate([weights.reshape(-1, 16).T, around, 1 / widths[None]])
    return table


@helper
def _entry(face: Face, k: int) -> Lanes:
    table, f, along = face
    at = k * table.shape[1] + f
    return load(table, at, WIDTH) if along else broadcast(table, at)


@helper
def _weight(face: Face, k: int, lean: Lanes, velocity: Lanes, variance: Lanes) -> Lanes:
    upwind = by_sign(lean, _entry(face, k + 4), _entry(face, k + 8))
    value = _entry(face, k) + magnitude(lean) * upwind
    return value * velocity - splat(0.5) * _entry(face, k + 12) * variance


@helper
def _lean(speed: Lanes, advection: Lanes, variance: Lanes) -> Lanes:
    """``max(0, 1 - 2/Pe)``, with the sign of the speed."""
    zero = splat(0.0)
    lean = by_sign(magnitude(speed), larger(splat(1.0) - variance / advection, zero), zero)
    return by_sign(speed, lean, zero - lean)


@helper
def _flux(face: Face, nodal: bool, leaning: int, drift: Four, variance: Four) -> Four:
    speed = drift[1]
    if nodal:
        speed = splat(0.5) * (drift[1] + drift[2])
    else:
        drift = speed, speed, speed, speed
    lean = by_sign(speed, splat(1.0), splat(-1.0))
    if leaning == BY_FACE:
        # At the downwind node, Pe <= 2 is the very condition for a monotone two-point flux.
        fastest = larger(magnitude(speed), magnitude(by_sign(speed, drift[2], drift[1])))
        advection = _entry(face, _GAPS + 1) * fastest
        lean = _lean(speed, advection, by_sign(speed, variance[2], variance[1]))
    leans = lean, lean, lean, lean
    if leaning == BY_NODE:
        leans = (
            _lean(drift[0], _entry(face, _GAPS) * magnitude(drift[0]), variance[0]),
            _lean(drift[1], _entry(face, _GAPS + 1) * magnitude(drift[1]), variance[1]),
            _lean(drift[2], _entry(face, _GAPS + 2) * magnitude(drift[2]), variance[2]),
            _lean(drift[3], _entry(face, _GAPS + 3) * magnitude(drift[3]), variance[3]),
        )
    return (
        _weight(face, 0, leans[0], drift[0], variance[0]),
        _weight(face, 1, leans[1], drift[1], variance[1]),
        _weight(face, 2, leans[2], drift[2], variance[2]),
        _weight(face, 3, leans[3], drift[3], variance[3]),
    )


@helper
def _fetch(field: Array, slab: int, i: int, m: int, rows: Array, to: int) -> None:
    """One row of a field that broadcasts, with its other end on either side."""
    slabs, n, columns = field.shape
    at = (min(slab, slabs - 1) * n + min(i, n - 1)) * columns
    for j in range(0, m, WIDTH):
        value = load(field, at + j, m - j) if columns > 1 else broadcast(field, at)
        store(rows, to + j, WIDTH, value)
    store(rows, to - 1, 1, broadcast(field, at + columns - 1))
    store(rows, to + m, 2, load(rows, to, WIDTH))


@helper
def _four(rows: Array, offsets: tuple[int, int, int, int], j: int) -> Four:
    return (
        load(rows, offsets[0] + j, WIDTH),
        load(rows, offsets[1] + j, WIDTH),
        load(rows, offsets[2] + j, WIDTH),
        load(rows, offsets[3] + j, WIDTH),
    )


@kernel
def _assemble(
    begin: int,
    end: int,
    table: Array,
    nodal: bool,
    leaning: int,
    along: bool,
    drift: Array,
    variance: Array,
    bands: Array,
) -> None:
    """Rows ``begin`` to ``end``, counted through all slabs, of ``assemble_fluxes``."""
    _, slabs, n, m = bands.shape
    # Four rows each of the drift and the variance, and two of each of the four flux weights.
    rows = new_tile(16, m // WIDTH + 3)
    rows[:] = 0.0
    size = rows[0].size
    fluxes = 0, size, 2 * size, 3 * size
    for slab in range(begin // n, -(-end // n)):
        top = max(begin - slab * n, 0)
        for i in range(top if along else top - 4, min(end - slab * n, n)):
            newest = i if along else i + 2
            to = WIDTH + (0 if along else newest % 4 * size)
            _fetch(drift, slab, newest % n, m, rows, to)
            _fetch(variance, slab, newest % n, m, rows, to + 4 * size)
            if i < top - 1:
                continue
            out, into = WIDTH + (8 + 4 * (i % 2)) * size, WIDTH + (12 - 4 * (i % 2)) * size
            around = (i - 1) % 4 * size, i % 4 * size, (i + 1) % 4 * size, (i + 2) % 4 * size
            if along:
                around, into = (-1, 0, 1, 2), out - 1
            for j in range(0, m, WIDTH):
                fields = _four(rows, around, WIDTH + j), _four(rows, around, WIDTH + 4 * size + j)
                flux = _flux((table, j if along else i % n, along), nodal, leaning, *fields)
                for k in range(4):
                    store(rows, out + fluxes[k] + j, WIDTH, flux[k])
            for k in range(4 if along else 0):  # on a periodic axis the last face feeds node 0
                store(rows, into + fluxes[k], 1, broadcast(rows, out + fluxes[k] + m - 1))
            for j in range(0, m if i >= top else 0, WIDTH):
                a, b = _four(rows, fluxes, into + j), _four(rows, fluxes, out + j)
                scale = _entry((table, j if along else i, along), _INVERSE_WIDTH)
                row = a[0], a[1] - b[0], a[2] - b[1], a[3] - b[2], splat(0.0) - b[3]
                for k in range(5):
                    store(bands, ((k * slabs + slab) * n + i) * m + j, m - j, scale * row[k])


def assemble_fluxes(
    drift: Array,
    variance: Array,
    *,
    dim: int,
    shape: Shape,
    table: Array,
    nodal: bool,
    leaning: int,
) -> Array:
    """The bands of ``-(J[i+1/2] - J[i-1/2]) / width[i]`` along axis ``dim`` of a grid.

    The drift is given at the nodes if ``nodal``, else at the faces. Upwinding is taken ``FULLY``,
    or scaled by ``max(0, 1 - 2/Pe)`` ``BY_FACE`` or ``BY_NODE``. The first keeps each face's flux
    consistent, the second each row of the transpose.
    """
    own = [*map(max, drift.shape, variance.shape)]
    own[dim] = shape[dim]
    seen = layout(tuple(own), dim, shape)
    arrays = as_slabs(drift, dim, shape), as_slabs(variance, dim, shape)
    slabs, along = seen.slabs, bool(seen.along_rows)
    if slabs[2] == 1:  # a single column lies in memory as a row does
        arrays, along = (arrays[0].swapaxes(1, 2), arrays[1].swapaxes(1, 2)), True
        slabs = slabs[0], 1, slabs[1]
    bands = recycled((5, *slabs))
    count = slabs[0] * slabs[1]
    share(_assemble, count, bands.size // 5, table, nodal, leaning, along, *arrays, bands)
    return bands.reshape(5, *seen.stored)
