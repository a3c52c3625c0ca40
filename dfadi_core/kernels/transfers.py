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
from dfadi_core.kernels.patches import Periodic, members, narrow, patches_of, widen
from dfadi_core.kernels.threads import NODES_PER_THREAD
from dfadi_core.kernels.threads import share as share_out

Shape = tuple[int, int, int]

# Shares of the mass: a deficit that would not change any sum that filled it, and next to nothing.
NEGLIGIBLE, TINY = 1e-18, 1e-150
_MARGINS = 3 * WIDTH  # of zeros, around a row that is narrowed


@helper
def _halved(shape: Shape) -> Shape:
    return (shape[0] + 1) // 2, (shape[1] + 1) // 2, (shape[2] + 1) // 2


@helper
def _mean_around(wide: Array, patches: tuple[int, int, float], size: int, j: int) -> Lanes:
    """Over the two planes of patches that share a plane of cells."""
    one, other, part = patches
    near = splat(part) * load(wide, one * size + j, size - j)
    return near + splat(1.0 - part) * load(wide, other * size + j, size - j)


@kernel
def _collect_surplus(
    begin: int,
    end: int,
    cells: Array,
    shape: Shape,
    depths: Array,
    areas: Array,
    periodic: Periodic,
    surplus: Array,
    wide: Array,
) -> None:
    """What each patch has to spare, and in ``wide`` its mean for each cell of a plane."""
    (n, q, m), (_, rows, columns) = shape, _halved(shape)
    size, zero = q * m, splat(0.0)
    plane, row = np.zeros(size + _MARGINS), np.zeros(m + _MARGINS)
    for patch in range(begin, end):
        (a, sa), (b, sb), (c, sc), (d, sd) = members(patch, n, periodic[0])
        planes = (
            (a * size, splat(sa * depths[a])),
            (b * size, splat(sb * depths[b])),
            (c * size, splat(sc * depths[c])),
            (d * size, splat(sd * depths[d])),
        )
        for j in range(0, size, WIDTH):
            total = zero
            for at, share in planes:
                total = total + share * larger(load(cells, at + j, size - j), zero)
            store(plane, WIDTH + j, WIDTH, total * load(areas, j, size - j))
        narrow(plane, q, m, periodic, row, surplus, patch * rows * columns)
        widen(surplus, patch * rows * columns, q, m, periodic, row, wide, patch * size)


@kernel
def _cancel_deficits(
    begin: int,
    end: int,
    cells: Array,
    shape: Shape,
    depths: Array,
    areas: Array,
    periodic: Periodic,
    surplus: Array,
    wide: Array,
    tiny: float,
    taken: Array,
) -> None:
    """Turn ``surplus`` into each patch's balance; ``taken`` is the fraction of it that was used.

    A deficit goes to its patches in proportion to what they hold, never out into a void. ``tiny``
    is a negligible mass, which lets it pass through patches that hold nothing.
    """
    (n, q, m), (_, rows, columns) = shape, _halved(shape)
    size, zero = q * m, splat(0.0)
    plane, row = np.zeros(size + _MARGINS), np.zeros(m + _MARGINS)
    for patch in range(begin, end):
        planes = members(patch, n, periodic[0])
        for j in range(0, size, WIDTH):
            total = lowest = zero
            for i, _ in planes:
                lowest = smaller(load(cells, i * size + j, size - j), lowest)
            if any_positive(zero - lowest):
                for i, share in planes:
                    around = _mean_around(wide, patches_of(i, n, periodic[0]), size, j)
                    deficit = larger(zero - load(cells, i * size + j, size - j), zero)
                    total = total + splat(share * depths[i]) * deficit / (around + splat(tiny))
                total = total * load(areas, j, size - j)
            store(plane, WIDTH + j, WIDTH, total)
        first, last = patch * rows * columns, (patch + 1) * rows * columns
        narrow(plane, q, m, periodic, row, taken, first)
        for j in range(first, last, WIDTH):
            used = load(taken, j, last - j)
            if any_positive(used):
                held = load(surplus, j, last - j)
                needed = used * (held + splat(tiny))
                store(taken, j, last - j, smaller(needed / larger(held, splat(1e-300)), splat(1.0)))
                store(surplus, j, last - j, held - needed)


@kernel
def _spread(
    begin: int, end: int, taken: Array, shape: Shape, periodic: Periodic, wide: Array
) -> None:
    (_, q, m), (_, rows, columns) = shape, _halved(shape)
    row = np.empty(m + _MARGINS)
    for patch in range(begin, end):
        widen(taken, patch * rows * columns, q, m, periodic, row, wide, patch * q * m)


@kernel
def _withdraw(
    begin: int,
    end: int,
    wide: Array,
    shape: Shape,
    periodic: Periodic,
    fractions: bool,
    cells: Array,
) -> None:
    """Take from each cell what its patches took, or with ``fractions`` add that to what it gave."""
    n, q, m = shape
    size, one = q * m, splat(1.0)
    for i in range(begin, end):
        patches = patches_of(i, n, periodic[0])
        for j in range(0, size, WIDTH):
            taken = smaller(_mean_around(wide, patches, size, j), one)
            kept = larger(load(cells, i * size + j, size - j), splat(0.0)) * (one - taken)
            store(cells, i * size + j, size - j, kept + taken if fractions else kept)


@helper
def _has_deficit(balance: Array) -> bool:
    for j in range(0, balance.size, WIDTH):
        if any_positive(splat(0.0) - load(balance, j, balance.size - j)):
            return True
    return False


@kernel
def settle_above(
    balance: Array, shape: Shape, taken: Array, periodic: Periodic, tiny: float, pool: Array
) -> None:
    """Pass the deficits that remain up through larger patches, and add what they take to ``taken``.

    ``pool`` is scratch space for all the larger levels.
    """
    ones = np.ones(max(shape[0], shape[1] * shape[2]))
    # Not literals, for which Numba would compile each kernel a second time.
    first, fractions = ones.size - ones.size, ones.size > 0
    levels = []
    while balance.size > 1 and _has_deficit(balance):
        planes, rows, columns = above = _halved(shape)
        size = planes * rows * columns
        surplus, gave = pool[:size], pool[size : 2 * size]
        wide = pool[2 * size : 2 * size + planes * shape[1] * shape[2]]
        level = balance, shape, ones, ones, periodic, surplus, wide
        _collect_surplus(first, planes, *level)
        _cancel_deficits(first, planes, *level, tiny, gave)
        levels.append((shape, taken, gave, wide))
        balance, shape, taken, pool = surplus, above, gave, pool[2 * size + wide.size :]
    for shape, taken, gave, wide in levels[::-1]:
        _spread(first, _halved(shape)[0], gave, shape, periodic, wide)
        _withdraw(first, shape[0], wide, shape, periodic, fractions, taken)


def new_pool(shape: tuple[int, ...]) -> Array:
    """Room for the levels above one of this shape."""
    room = 0
    while max(shape) > 1:
        plane, shape = shape[1] * shape[2], tuple((n + 1) // 2 for n in shape)
        room += shape[0] * (2 * shape[1] * shape[2] + plane)
    return np.empty(room)


class Level:
    """The exchange between the cells of one level, given each axis's widths and periodicity.

    Large levels are shared between threads, and all the others are left to ``settle_above``.
    """

    def __init__(self, widths: list[Array], periodic: list[bool]) -> None:
        axes = list(zip(widths, periodic, strict=True))
        while len(axes) < 3:
            axes.insert(len(axes) - 1, (np.ones(1), False))
        (self._depths, a), (heights, b), (lengths, c) = axes
        self._areas, self._periodic = np.outer(heights, lengths).ravel(), (a, b, c)
        self._shape = self._depths.size, heights.size, lengths.size
        planes, rows, columns = ((n + 1) // 2 for n in self._shape)
        self._patches = shape = planes, rows, columns
        self._balance, self._taken = np.empty((2, math.prod(shape)))
        self._wide = np.empty(shape[0] * self._areas.size)
        large = self._balance.size > 2 * NODES_PER_THREAD
        self._next = Level([*map(np.ones, shape)], [a, b, c]) if large else new_pool(shape)

    def fill_deficits(self, cells: Array, tiny: float, fractions: Array | None = None) -> None:
        """In place; or else what the cells give is added to these ``fractions``."""
        cells, shape, periodic = cells.reshape(-1, copy=False), self._shape, self._periodic
        planes, size, taken, wide = self._patches[0], cells.size, self._taken, self._wide
        level = cells, shape, self._depths, self._areas, periodic, self._balance, wide
        share_out(_collect_surplus, planes, size, *level)
        share_out(_cancel_deficits, planes, size, *level, tiny, taken)
        if isinstance(self._next, Level):
            self._next.fill_deficits(self._balance, tiny, taken)
        else:
            settle_above(self._balance, self._patches, taken, periodic, tiny, self._next)
        share_out(_spread, planes, size, taken, shape, periodic, wide)
        changed = (False, cells) if fractions is None else (True, fractions)
        share_out(_withdraw, shape[0], size, wide, shape, periodic, *changed)
