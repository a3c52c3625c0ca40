"""The bands of a one-dimensional Fokker-Planck operator in flux form, row by row."""

import numpy as np

from dfadi_core.arrays import Array, recycled
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import (
    WIDTH,
    Lanes,
    any_positive,
    broadcast,
    by_sign,
    lane,
    larger,
    load,
    magnitude,
    neighbours,
    splat,
    store,
)
from dfadi_core.kernels.layout import Shape, as_slabs, layout
from dfadi_core.kernels.threads import share
from dfadi_core.kernels.tiles import new_tile

Four = tuple[Lanes, Lanes, Lanes, Lanes]  # at nodes f-1 to f+2, around face f
Face = tuple[Array, int, bool]  # the table, an offset, and whether the lanes are different faces
FULLY, BY_FACE, BY_NODE = 0, 1, 2
_GAPS, _INVERSE_WIDTH, _ENTRIES = 16, 20, 21  # of a face in the table


def flux_table(weights: Array, gaps: Array, widths: Array) -> Array:
    """What ``assemble_fluxes`` needs of a stencil and its mesh, for ``WIDTH`` faces at a time.

    Face f follows node f, and its flux draws on nodes f-1 to f+2. ``weights`` is ``(faces, 4, 4)``:
    over those nodes, the centred face value, what upwinding adds to it for a positive and for a
    negative drift, and the gradient.
    """
    table = np.zeros((-(-gaps.size // WIDTH) * WIDTH, _ENTRIES))
    around = gaps.take(np.arange(gaps.size)[:, None] + np.arange(-1, 3), mode="wrap")
    table[: gaps.size] = np.concatenate([weights.reshape(-1, 16), around, 1 / widths[:, None]], 1)
    return table.reshape(-1, WIDTH, _ENTRIES).swapaxes(1, 2).copy()


@helper
def _face(table: Array, i: int, j: int, along: bool) -> Face:
    """The face after row i, or ``along`` the rows, those after the columns from j on."""
    return table, j * _ENTRIES if along else i // WIDTH * WIDTH * _ENTRIES + i % WIDTH, along


@helper
def _entry(face: Face, k: int) -> Lanes:
    table, at, along = face
    return load(table, at + k * WIDTH, WIDTH) if along else broadcast(table, at + k * WIDTH)


@helper
def _weight(
    face: Face, k: int, lean: Lanes, velocity: Lanes, variance: Lanes, leans: bool
) -> Lanes:
    value = _entry(face, k)
    if leans:
        value = value + magnitude(lean) * by_sign(lean, _entry(face, k + 4), _entry(face, k + 8))
    return value * velocity - splat(0.5) * _entry(face, k + 12) * variance


@helper
def _weights(face: Face, lean: Four, drift: Four, variance: Four, leans: bool) -> Four:
    return (
        _weight(face, 0, lean[0], drift[0], variance[0], leans),
        _weight(face, 1, lean[1], drift[1], variance[1], leans),
        _weight(face, 2, lean[2], drift[2], variance[2], leans),
        _weight(face, 3, lean[3], drift[3], variance[3], leans),
    )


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
        downwind = by_sign(speed, variance[2], variance[1])
        if not any_positive(advection - downwind):  # On a fine mesh, no lane is upwinded.
            return _weights(face, drift, drift, variance, False)
        lean = _lean(speed, advection, downwind)
    leans = lean, lean, lean, lean
    if leaning == BY_NODE:
        leans = (
            _lean(drift[0], _entry(face, _GAPS) * magnitude(drift[0]), variance[0]),
            _lean(drift[1], _entry(face, _GAPS + 1) * magnitude(drift[1]), variance[1]),
            _lean(drift[2], _entry(face, _GAPS + 2) * magnitude(drift[2]), variance[2]),
            _lean(drift[3], _entry(face, _GAPS + 3) * magnitude(drift[3]), variance[3]),
        )
    return _weights(face, leans, drift, variance, True)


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
def _four(values: Array, offsets: tuple[int, int, int, int], j: int) -> Four:
    return (
        load(values, offsets[0] + j, WIDTH),
        load(values, offsets[1] + j, WIDTH),
        load(values, offsets[2] + j, WIDTH),
        load(values, offsets[3] + j, WIDTH),
    )


@helper
def _in_all_lanes(flux: Four, k: int) -> Four:
    a, b, c, d = flux
    return splat(lane(a, k)), splat(lane(b, k)), splat(lane(c, k)), splat(lane(d, k))


@helper
def _one_earlier(before: Four, flux: Four) -> Four:
    """In each lane, the flux of the lane before it."""
    return (
        neighbours(before[0], flux[0], flux[0])[3],
        neighbours(before[1], flux[1], flux[1])[3],
        neighbours(before[2], flux[2], flux[2])[3],
        neighbours(before[3], flux[3], flux[3])[3],
    )


@helper
def _row(
    table: Array,
    nodal: bool,
    leaning: int,
    along: bool,
    fields: Array,
    i: int,
    fluxes: Array,
    bands: Array,
    slab: int,
    write: bool,
) -> None:
    """Row i of the bands. Down the columns, ``fluxes`` passes its fluxes on to the next row."""
    _, slabs, n, m = bands.shape
    size, f, zero = fields.shape[1] * WIDTH, i % n, splat(0.0)
    around = (i - 1) % 4 * size, i % 4 * size, (i + 1) % 4 * size, (i + 2) % 4 * size
    around, parts = (-1, 0, 1, 2) if along else around, (0, WIDTH, 2 * WIDTH, 3 * WIDTH)
    at, plane, out = (slab * n + f) * m, slabs * n * m, (zero, zero, zero, zero)
    # Along the row the last vector comes first: on a periodic axis its last face feeds node 0.
    for j in range(-WIDTH if along else 0, m, WIDTH):
        k = j if j >= 0 else (m - 1) // WIDTH * WIDTH
        face, before = _face(table, f, k, along), out
        drift = _four(fields, around, WIDTH + k)
        out = _flux(face, nodal, leaning, drift, _four(fields, around, WIDTH + 4 * size + k))
        if j < 0:
            out = _in_all_lanes(out, m - 1 - k)
            continue
        if along:
            into = _one_earlier(before, out)
        else:
            into = _four(fluxes, parts, 4 * j)
            for part in range(4):
                store(fluxes, 4 * j + parts[part], WIDTH, out[part])
        scale = _entry(face, _INVERSE_WIDTH)
        row = into[0], into[1] - out[0], into[2] - out[1], into[3] - out[2], zero - out[3]
        for band in range(5):
            if write:
                store(bands, at + band * plane + j, m - j, scale * row[band])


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
    _, _, n, m = bands.shape
    # Four rows each of the drift and the variance, which take turns.
    fields, fluxes = new_tile(8, m // WIDTH + 3), new_tile(4, m // WIDTH + 1)
    fields[:] = fluxes[:] = 0.0
    size = fields[0].size
    for slab in range(begin // n, -(-end // n)):
        top = max(begin - slab * n, 0)
        for i in range(top if along else top - 4, min(end - slab * n, n)):
            newest = i if along else i + 2
            to = WIDTH + (0 if along else newest % 4 * size)
            _fetch(drift, slab, newest % n, m, fields, to)
            if variance.shape[1] > 1 or i <= top:
                _fetch(variance, slab, newest % n, m, fields, to + 4 * size)
            if along:
                _row(table, nodal, leaning, True, fields, i, fluxes, bands, slab, True)
            elif i >= top - 1:
                _row(table, nodal, leaning, False, fields, i, fluxes, bands, slab, i >= top)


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
