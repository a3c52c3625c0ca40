"""The limiter's exchange of mass between neighbouring patches of cells.

A level holds a signed balance for each of its cells. The next level covers them with patches.
There deficits cancel against surpluses, and the rest is that level's balance.

Arrays are flat, and a level's ``shape`` is ``(planes, rows, columns)``, with one row in 2D and one
plane too in 1D. Ranges are of the planes written.
"""

import math

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, Lanes, any_positive, larger, load, smaller, splat, store
from dfadi_core.kernels.patches import Member, Members, Periodic, members, narrow, patches_of, widen
from dfadi_core.kernels.threads import NODES_PER_THREAD
from dfadi_core.kernels.threads import share as share_out
from dfadi_core.kernels.tiles import new_tile

Shape = tuple[int, int, int]
# A level is given by its values, its shape, the depths of its planes, the areas of the cells in a
# plane, and which of its axes are periodic.
Cells = tuple[Array, Shape, Array, Array, Periodic]
# A plane of cells is given by its offset, its weight in a plane of patches, the offsets of the two
# planes of patches that share it, and the share of the first of those.
Donors = tuple[int, float, int, int, float]

# Both are shares of the mass. A deficit below the first would not change any sum that filled it.
# The second is added to each patch, so that a deficit can pass through those that hold nothing.
NEGLIGIBLE, TINY = 1e-18, 1e-150
_LEAST = 1e-300  # No divisor is smaller than this.


@kernel
def _scratch(size: int) -> Array:
    """Aligned zeros, with room for the margins of a row that is narrowed."""
    values = new_tile(1, size // WIDTH + 4).reshape(-1)
    for j in range(0, values.size, WIDTH):
        store(values, j, WIDTH, splat(0.0))
    return values


@helper
def _halved(shape: Shape) -> Shape:
    return (shape[0] + 1) // 2, (shape[1] + 1) // 2, (shape[2] + 1) // 2


@helper
def _sum_surplus(
    cells: Array, planes: Members, depths: Array, areas: Array, size: int, to: Array
) -> None:
    """Sum the positive mass that some planes of cells give to their plane of patches."""
    (a, sa), (b, sb), (c, sc), (d, sd) = planes
    starts, zero = (a * size, b * size, c * size, d * size), splat(0.0)
    weights = sa * depths[a], sb * depths[b], sc * depths[c], sd * depths[d]
    for j in range(0, size, WIDTH):
        total = zero
        for k in range(4):
            total = total + splat(weights[k]) * larger(load(cells, starts[k] + j, size - j), zero)
        store(to, WIDTH + j, WIDTH, total * load(areas, j, size - j))


@helper
def _slot(patch: int, own: int) -> int:
    """Find which of three slots, used in turn, holds the patches' plane ``own`` or a neighbour."""
    across_seam = abs(patch - own) > 1
    return (own + (1 if patch < own else -1) if across_seam else patch) % 3


@helper
def _donors(member: Member, patch: int, n: int, periodic: bool, depths: Array, size: int) -> Donors:
    i, share = member
    one, other, part = patches_of(i, n, periodic)
    return i * size, share * depths[i], _slot(one, patch) * size, _slot(other, patch) * size, part


@helper
def _demand(
    cells: Array, planes: tuple[Donors, ...], wide: Array, tiny: float, j: int, count: int
) -> Lanes:
    """Sum the deficits of some planes of cells, each over the surplus of the patches around it."""
    zero = total = lowest = splat(0.0)
    for k in range(4):
        lowest = smaller(load(cells, planes[k][0] + j, count), lowest)
    if any_positive(zero - lowest):
        for k in range(4):
            at, weight, one, other, part = planes[k]
            around = splat(part) * load(wide, one + j, WIDTH)
            around = around + splat(1.0 - part) * load(wide, other + j, WIDTH)
            deficit = larger(zero - load(cells, at + j, count), zero)
            total = total + splat(weight) * deficit / (around + splat(tiny))
    return total


@kernel
def _cancel_deficits(
    begin: int, end: int, level: Cells, tiny: float, balance: Array, taken: Array
) -> None:
    """Find each patch's ``balance``; ``taken`` is the fraction of its surplus that was used.

    A deficit goes to its patches in proportion to what they hold, never out into a void. ``tiny``
    is a negligible mass, which lets it pass through patches that hold nothing.
    """
    cells, shape, depths, areas, periodic = level
    (n, q, m), (count, rows, columns) = shape, _halved(shape)
    size, few, wraps, tiny = q * m, rows * columns, periodic[0], max(tiny, _LEAST)
    plane, row = _scratch(size), _scratch(m)
    # These hold the surplus of three planes of patches, and its mean for each cell of a plane.
    surplus, wide = _scratch(3 * few), _scratch(3 * size)
    for ahead in range(begin - 1, end + 1):
        if wraps or 0 <= ahead < count:
            _sum_surplus(cells, members(ahead % count, n, wraps), depths, areas, size, plane)
            narrow(plane, q, m, periodic, row, surplus, ahead % 3 * few)
            widen(surplus, ahead % 3 * few, q, m, periodic, row, wide, ahead % 3 * size)
        if ahead <= begin:
            continue
        patch = ahead - 1
        a, b, c, d = members(patch, n, wraps)
        where = patch, n, wraps, depths, size
        planes = _donors(a, *where), _donors(b, *where), _donors(c, *where), _donors(d, *where)
        for j in range(0, size, WIDTH):
            demand = _demand(cells, planes, wide, tiny, j, size - j)
            store(plane, WIDTH + j, WIDTH, demand * load(areas, j, size - j))
        narrow(plane, q, m, periodic, row, taken, patch * few)
        for j in range(0, few, WIDTH):
            at, held = patch * few + j, load(surplus, patch % 3 * few + j, few - j)
            needed = load(taken, at, few - j) * (held + splat(tiny))
            store(taken, at, few - j, smaller(needed / larger(held, splat(_LEAST)), splat(1.0)))
            store(balance, at, few - j, held - needed)


@kernel
def _withdraw(
    begin: int,
    end: int,
    taken: Array,
    shape: Shape,
    periodic: Periodic,
    fractions: bool,
    cells: Array,
) -> None:
    """Take from each cell what its patches took, or with ``fractions`` add that to what it gave."""
    (n, q, m), (_, rows, columns) = shape, _halved(shape)
    size, few, whole = q * m, rows * columns, splat(1.0)
    mean, wide, row = _scratch(few), _scratch(size), _scratch(m)
    for i in range(begin, end):
        one, other, part = patches_of(i, n, periodic[0])
        for j in range(0, few, WIDTH):
            near = splat(part) * load(taken, one * few + j, few - j)
            store(mean, j, WIDTH, near + splat(1.0 - part) * load(taken, other * few + j, few - j))
        widen(mean, 0, q, m, periodic, row, wide, 0)
        for j in range(0, size, WIDTH):
            given = smaller(load(wide, j, WIDTH), whole)
            kept = larger(load(cells, i * size + j, size - j), splat(0.0)) * (whole - given)
            store(cells, i * size + j, size - j, kept + given if fractions else kept)


@helper
def _has_deficit(balance: Array) -> bool:
    for j in range(0, balance.size, WIDTH):
        if any_positive(splat(0.0) - load(balance, j, balance.size - j)):
            return True
    return False


@kernel
def exchange(level: Cells, tiny: float, fractions: bool, target: Array, pool: Array) -> None:
    """Pass deficits up through ever larger patches, and withdraw what those take from ``target``.

    ``target`` is the level's own values. With ``fractions`` it is instead the fraction of its
    surplus that each cell has given, which is added to. ``pool`` is scratch space.
    """
    balance, shape, depths, areas, periodic = level
    ones = np.ones(max(depths.size, areas.size))
    first = ones.size - ones.size  # For a literal, Numba would compile each kernel a second time.
    levels = []
    while balance.size > 1 and _has_deficit(balance):
        planes, rows, columns = above = _halved(shape)
        size = planes * rows * columns
        surplus, taken = pool[:size], pool[size : 2 * size]
        level = balance, shape, depths, areas, periodic
        _cancel_deficits(first, planes, level, tiny, surplus, taken)
        levels.append((taken, shape, fractions, target))
        balance, shape, depths, areas = surplus, above, ones, ones
        fractions, target, pool = True, taken, pool[2 * size :]
    for taken, shape, fractions, target in levels[::-1]:
        _withdraw(first, shape[0], taken, shape, periodic, fractions, target)


def pool_size(shape: tuple[int, ...]) -> int:
    """Return how many numbers of scratch space the levels above one of this shape need."""
    room = 0
    while max(shape) > 1:
        shape = tuple((n + 1) // 2 for n in shape)
        room += 2 * math.prod(shape)
    return room


def new_pool(shape: tuple[int, ...]) -> Array:
    return np.empty(pool_size(shape))


class Level:
    """The exchange between the cells of one level, given each axis's widths and periodicity.

    Large levels are shared between threads, and all the others are left to ``exchange``.
    """

    def __init__(self, widths: list[Array], periodic: list[bool], pool: Array) -> None:
        axes = list(zip(widths, periodic, strict=True))
        while len(axes) < 3:
            axes.insert(len(axes) - 1, (np.ones(1), False))
        (depths, a), (heights, b), (lengths, c) = axes
        shape = depths.size, heights.size, lengths.size
        self._geometry = shape, depths, np.outer(heights, lengths).ravel(), (a, b, c)
        self._pool, self._next = pool, None
        if math.prod(shape) >= 2 * NODES_PER_THREAD:
            patches = [np.ones((n + 1) // 2) for n in shape]
            size = math.prod(map(len, patches))
            self._pool = pool[: 2 * size].reshape(2, size)
            self._next = Level(patches, [a, b, c], pool[2 * size :])

    def fill_deficits(self, cells: Array, tiny: float, fractions: Array | None = None) -> None:
        """Change the cells in place, or else add the fraction that each gives to ``fractions``."""
        level = (cells := cells.reshape(-1, copy=False)), *self._geometry
        changed = (False, cells) if fractions is None else (True, fractions)
        if self._next is None:
            exchange(level, tiny, *changed, self._pool)
            return
        (shape, _, _, periodic), (balance, taken) = self._geometry, self._pool
        share_out(_cancel_deficits, (shape[0] + 1) // 2, cells.size, level, tiny, balance, taken)
        self._next.fill_deficits(balance, tiny, taken)
        share_out(_withdraw, shape[0], cells.size, taken, shape, periodic, *changed)
