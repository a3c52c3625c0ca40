"""Products of pentadiagonal operators with a grid function, one row at a time.

Indices wrap around, and bands that would reach past a wall are zero, so one loop serves periodic
and bounded axes. Each kernel writes ``target = keep target + identity source + scale A source`` on
rows ``begin`` to ``end``; ``target`` must not be ``source``.
"""

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, Lanes, broadcast, load, neighbours, splat, store
from dfadi_core.kernels.tiles import new_tile

Blend = tuple[float, float, float]  # keep, identity, scale


@helper
def _down(bands: Array, source: Array, i: int, row: Array) -> None:
    """Row i of the operator of axis 0 applied to ``source``, into ``row`` after its ghost nodes."""
    n, m = source.shape
    r0, r1, r2, r3, r4 = (
        (i + n - 2) % n * m,
        (i + n - 1) % n * m,
        i * m,
        (i + 1) % n * m,
        (i + 2) % n * m,
    )
    if bands.shape[2] > 1:
        for j in range(0, m, WIDTH):
            total = splat(0.0)
            for k, start in enumerate((r0, r1, r2, r3, r4)):
                weight = load(bands, (k * n + i) * m + j, m - j)
                total = total + weight * load(source, start + j, m - j)
            store(row, WIDTH + j, WIDTH, total)
        return
    w0, w1, w2 = broadcast(bands, i), broadcast(bands, n + i), broadcast(bands, 2 * n + i)
    w3, w4 = broadcast(bands, 3 * n + i), broadcast(bands, 4 * n + i)
    for j in range(0, m, WIDTH):
        count = m - j
        total = w0 * load(source, r0 + j, count) + w1 * load(source, r1 + j, count)
        total = total + w2 * load(source, r2 + j, count) + w3 * load(source, r3 + j, count)
        store(row, WIDTH + j, WIDTH, total + w4 * load(source, r4 + j, count))


@helper
def _interleave(bands: Array, line: int, weights: Array) -> None:
    """The five bands of one line of axis 1, side by side, so that they are read as one stream."""
    _, n, m = bands.shape
    for j in range(0, m, WIDTH):
        for k in range(5):
            store(weights, 5 * j + k * WIDTH, WIDTH, load(bands, (k * n + line) * m + j, m - j))


@helper
def _along(weights: Array, row: Array, j: int) -> Lanes:
    """The operator of axis 1 at the nodes from j on."""
    middle = load(row, WIDTH + j, WIDTH)
    far_left, left, right, far_right = neighbours(
        load(row, j, WIDTH), middle, load(row, 2 * WIDTH + j, WIDTH)
    )
    at = 5 * j
    total = load(weights, at, WIDTH) * far_left + load(weights, at + WIDTH, WIDTH) * left
    total = total + load(weights, at + 2 * WIDTH, WIDTH) * middle
    total = total + load(weights, at + 3 * WIDTH, WIDTH) * right
    return total + load(weights, at + 4 * WIDTH, WIDTH) * far_right


@helper
def _wrap(row: Array, m: int) -> None:
    store(row, WIDTH - 2, 2, load(row, WIDTH + m - 2, 2))
    store(row, WIDTH + m, 2, load(row, WIDTH, 2))


@helper
def _write(value: Lanes, blend: Blend, source: Array, target: Array, at: int, count: int) -> None:
    keep, identity, scale = blend
    value = splat(scale) * value
    if identity != 0.0:
        value = value + splat(identity) * load(source, at, count)
    if keep != 0.0:
        value = value + splat(keep) * load(target, at, count)
    store(target, at, count, value)


@kernel
def product(
    begin: int,
    end: int,
    down: Array,
    along: Array,
    kronecker: bool,
    blend: Blend,
    source: Array,
    target: Array,
) -> None:
    """A is made of an operator on axis 0 and one on axis 1: their Kronecker product, or their sum.

    In a sum, either may be empty.
    """
    m = source.shape[1]
    scratch = new_tile(7, m // WIDTH + 3)
    scratch[:2] = 0.0
    crossed, weights = scratch[0], scratch[2:]
    row = crossed if kronecker else scratch[1]
    for i in range(begin, end):
        if down.size:
            _down(down, source, i, crossed)
        if not along.size:
            for j in range(0, m, WIDTH):
                _write(load(crossed, WIDTH + j, WIDTH), blend, source, target, i * m + j, m - j)
            continue
        if i == begin or along.shape[1] > 1:
            _interleave(along, i % along.shape[1], weights)
        if not kronecker:
            for j in range(0, m, WIDTH):
                store(row, WIDTH + j, WIDTH, load(source, i * m + j, m - j))
        _wrap(row, m)
        for j in range(0, m, WIDTH):
            value = _along(weights, row, j)
            if not kronecker:
                value = value + load(crossed, WIDTH + j, WIDTH)
            _write(value, blend, source, target, i * m + j, m - j)
