"""The mixing of discrete states at each node.

A step solves with ``S = (I - theta dt Q)^-1`` for the switching Q before it solves along the axes.
Since ``theta dt S Q = S - I``, it never multiplies by Q, whose rates may be very large.
"""

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import kernel
from dfadi_core.kernels.lanes import WIDTH, broadcast, load, splat, store
from dfadi_core.kernels.threads import share
from dfadi_core.kernels.tiles import new_tile

_RUN = 4  # So many vectors of nodes are mixed together, which keeps the processor's units busy.
RUN_NODES = _RUN * WIDTH


@kernel
def mix_runs(
    begin: int,
    end: int,
    matrix: Array,
    source: Array,
    first: Array,
    second: Array,
    a: float,
    b: float,
    target: Array,
) -> None:
    """Do the work of ``mix`` on the runs ``begin`` to ``end``, of ``RUN_NODES`` nodes each."""
    count, n = source.shape
    tile = new_tile(2, count * _RUN)
    operand, added = tile[0], tile[1]
    for start in range(begin * RUN_NODES, end * RUN_NODES, RUN_NODES):
        for k in range(count):
            for part in range(_RUN):
                j = start + part * WIDTH
                term = splat(a) * load(first, k * n + j, n - j)
                if b:
                    term = term + splat(b) * load(second, k * n + j, n - j)
                store(added, (k * _RUN + part) * WIDTH, WIDTH, term)
                store(
                    operand, (k * _RUN + part) * WIDTH, WIDTH, load(source, k * n + j, n - j) + term
                )
        for k in range(count):
            p = q = r = s = splat(0.0)
            for other in range(count if matrix.shape[2] > 1 else 0):
                at, j, left = other * _RUN * WIDTH, (k * count + other) * n + start, n - start
                p = p + load(matrix, j, left) * load(operand, at, WIDTH)
                q = q + load(matrix, j + WIDTH, left - WIDTH) * load(operand, at + WIDTH, WIDTH)
                at, j, left = at + 2 * WIDTH, j + 2 * WIDTH, left - 2 * WIDTH
                r = r + load(matrix, j, left) * load(operand, at, WIDTH)
                s = s + load(matrix, j + WIDTH, left - WIDTH) * load(operand, at + WIDTH, WIDTH)
            for other in range(count if matrix.shape[2] == 1 else 0):
                weight, at = broadcast(matrix, k * count + other), other * _RUN * WIDTH
                p = p + weight * load(operand, at, WIDTH)
                q = q + weight * load(operand, at + WIDTH, WIDTH)
                r = r + weight * load(operand, at + 2 * WIDTH, WIDTH)
                s = s + weight * load(operand, at + 3 * WIDTH, WIDTH)
            for part, total in enumerate((p, q, r, s)):
                j, term = start + part * WIDTH, load(added, (k * _RUN + part) * WIDTH, WIDTH)
                store(target, k * n + j, n - j, total - term)


def mix(
    matrix: Array, source: Array, first: Array, second: Array, a: float, b: float, target: Array
) -> None:
    """``target = matrix (source + w) - w``, with ``w = a first + b second``. It may be in place.

    ``matrix`` has the shape ``(states, states, nodes)``, with all nodes or with one for all.
    """
    rows = len(matrix), source[0].size
    arrays = (array.reshape(rows) for array in (source, first, second))
    runs, out = -(-rows[1] // RUN_NODES), target.reshape(rows, copy=False)
    share(mix_runs, runs, source.size, matrix, *arrays, float(a), float(b), out)
