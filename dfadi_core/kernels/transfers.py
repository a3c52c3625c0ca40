"""The limiter's exchange of mass between neighbouring patches of cells.

A level holds a signed balance for each of its cells. The next level covers them with half as many
overlapping patches along each axis, laid out the same seen from either end. There deficits cancel
against surpluses, and the rest is that level's balance.

An array is ``(planes, rows, columns)``, with one row in 2D and one plane too in 1D. Ranges are of
the planes written.
"""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.threads import share as share_out

Periodic = tuple[bool, bool, bool]

# Shares of the mass: a deficit that would not change any sum that filled it, and next to nothing.
NEGLIGIBLE, TINY = 1e-18, 1e-150


@helper
def _patches(i: int, n: int, periodic: bool) -> tuple[int, int, float]:
    """The two patches that share cell i of n, and the share of the first."""
    count = (n + 1) // 2
    if n % 2 and 0 < i < n - 1:
        return i // 2, (i + 1) // 2, 0.5
    other = i // 2 + (1 if i % 2 or i == n - 1 else -1)
    if not 0 <= other < count:
        other = other % count if periodic else i // 2
    return i // 2, other, 0.75


@helper
def _member(patch: int, k: int, n: int, periodic: bool) -> tuple[int, float]:
    """Candidate k of up to four for the cells of a patch, and its share, which may be zero."""
    i = 2 * patch - 1 + k
    i = i + n if i < 0 else i - n if i >= n else i
    first, second, share = _patches(i, n, periodic)
    return i, share * (first == patch) + (1.0 - share) * (second == patch)


@helper
def _narrow(row: Array, periodic: bool, patches: Array) -> None:
    """The amount in each patch of a row."""
    n, count = row.size, patches.size
    outer, own, next_, last = (0.5, 1.0, 0.5, 0.0) if n % 2 else (0.25, 0.75, 0.75, 0.25)
    for j in range(max(count - 2, 0)):
        at = 2 * j
        patches[j + 1] = (
            outer * row[at + 1] + own * row[at + 2] + next_ * row[at + 3] + last * row[at + 4]
        )
    for patch in (0, count - 1):
        patches[patch] = 0.0
        for k in range(min(n, 4)):
            i, share = _member(patch, k, n, periodic)
            patches[patch] += share * row[i]


@helper
def _widen(patches: Array, periodic: bool, row: Array) -> None:
    """For each cell of a row, the mean over its patches: the transpose of ``_narrow``."""
    n = row.size
    odd, even = (0.5, 0.0) if n % 2 else (0.75, 0.25)
    for j in range(patches.size - 1):
        row[2 * j + 1] = odd * patches[j] + (1.0 - odd) * patches[j + 1]
        row[2 * j + 2] = even * patches[j] + (1.0 - even) * patches[j + 1]
    for i in (0, n - 1):
        first, second, share = _patches(i, n, periodic)
        row[i] = share * patches[first] + (1.0 - share) * patches[second]


@helper
def _narrow_plane(plane: Array, periodic: Periodic, row: Array, patches: Array) -> None:
    """``_narrow`` both ways; ``row`` is scratch space."""
    q, m = plane.shape
    if q == 1:
        _narrow(plane[0], periodic[2], patches[0])
        return
    for patch in range(len(patches)):
        for j in range(m):
            row[j] = 0.0
        for k in range(min(q, 4)):
            i, share = _member(patch, k, q, periodic[1])
            for j in range(m if share else 0):
                row[j] += share * plane[i, j]
        _narrow(row, periodic[2], patches[patch])


@helper
def _widen_plane(patches: Array, periodic: Periodic, row: Array, plane: Array) -> None:
    q, count = len(plane), patches.shape[1]
    if q == 1:
        _widen(patches[0], periodic[2], plane[0])
        return
    for i in range(q):
        one, other, part = _patches(i, q, periodic[1])
        for j in range(count):
            row[j] = part * patches[one, j] + (1.0 - part) * patches[other, j]
        _widen(row[:count], periodic[2], plane[i])


@kernel
def _collect_surplus(
    begin: int,
    end: int,
    cells: Array,
    depths: Array,
    areas: Array,
    periodic: Periodic,
    surplus: Array,
    wide: Array,
) -> None:
    """What each patch has to spare, and in ``wide`` its mean for each cell of a plane."""
    n, q, m = cells.shape
    plane, row = np.empty((q, m)), np.empty(m)
    flat = plane.reshape(q * m)
    for patch in range(begin, end):
        flat[:] = 0.0
        for k in range(min(n, 4)):
            i, share = _member(patch, k, n, periodic[0])
            share *= depths[i]
            own = cells[i].reshape(q * m)
            for j in range(q * m if share else 0):
                flat[j] += share * areas[j] * max(own[j], 0.0)
        _narrow_plane(plane, periodic, row, surplus[patch])
        _widen_plane(surplus[patch], periodic, row, wide[patch])


@kernel
def _cancel_deficits(
    begin: int,
    end: int,
    cells: Array,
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
    n, q, m = cells.shape
    plane, row = np.empty((q, m)), np.empty(m)
    flat, near = plane.reshape(q * m), wide.reshape(len(wide), q * m)
    balance, used = surplus.reshape(len(surplus), -1), taken.reshape(len(taken), -1)
    for patch in range(begin, end):
        flat[:] = 0.0
        for k in range(min(n, 4)):
            i, share = _member(patch, k, n, periodic[0])
            one, other, part = _patches(i, n, periodic[0])
            share *= depths[i]
            own = cells[i].reshape(q * m)
            for j in range(q * m if share else 0):
                around = part * near[one, j] + (1.0 - part) * near[other, j] + tiny
                flat[j] += share * areas[j] * max(-own[j], 0.0) / around
        _narrow_plane(plane, periodic, row, taken[patch])
        for j in range(balance.shape[1]):
            held = balance[patch, j]
            needed = used[patch, j] * (held + tiny)
            used[patch, j] = min(needed / max(held, 1e-300), 1.0)
            balance[patch, j] = held - needed


@kernel
def _spread(begin: int, end: int, taken: Array, periodic: Periodic, wide: Array) -> None:
    row = np.empty(wide.shape[2])
    for patch in range(begin, end):
        _widen_plane(taken[patch], periodic, row, wide[patch])


@kernel
def _withdraw(
    begin: int, end: int, wide: Array, periodic: Periodic, fractions: bool, cells: Array
) -> None:
    """Take from each cell what its patches took, or with ``fractions`` add that to what it gave."""
    n = len(cells)
    flat, near = cells.reshape(n, -1), wide.reshape(len(wide), -1)
    for i in range(begin, end):
        one, other, part = _patches(i, n, periodic[0])
        for j in range(flat.shape[1]):
            taken = min(part * near[one, j] + (1.0 - part) * near[other, j], 1.0)
            kept = max(flat[i, j], 0.0) * (1.0 - taken)
            flat[i, j] = kept + taken if fractions else kept


@kernel
def settle_above(
    balance: Array, taken: Array, periodic: Periodic, tiny: float, pool: Array
) -> None:
    """Pass the deficits that remain up through larger patches, and add what they take to ``taken``.

    ``pool`` is scratch space for all the larger levels.
    """
    ones = np.ones(max(len(balance), balance[0].size))
    # Not literals, for which Numba would compile each kernel a second time.
    first, fractions = ones.size - ones.size, ones.size > 0
    levels = []
    while balance.size > 1 and balance.min() < 0.0:
        n, q, m = balance.shape
        shape = (n + 1) // 2, (q + 1) // 2, (m + 1) // 2
        planes, size = shape[0], shape[0] * shape[1] * shape[2]
        surplus, gave = pool[:size].reshape(shape), pool[size : 2 * size].reshape(shape)
        wide = pool[2 * size : 2 * size + planes * q * m].reshape(planes, q, m)
        _collect_surplus(first, planes, balance, ones, ones, periodic, surplus, wide)
        _cancel_deficits(first, planes, balance, ones, ones, periodic, surplus, wide, tiny, gave)
        levels.append((taken, gave, wide))
        balance, taken, pool = surplus, gave, pool[2 * size + wide.size :]
    for taken, gave, wide in levels[::-1]:
        _spread(first, len(gave), gave, periodic, wide)
        _withdraw(first, len(taken), wide, periodic, fractions, taken)


def new_pool(shape: tuple[int, ...]) -> Array:
    """Room for the levels above one of this shape."""
    room = 0
    while max(shape) > 1:
        plane, shape = shape[1] * shape[2], tuple((n + 1) // 2 for n in shape)
        room += shape[0] * (2 * shape[1] * shape[2] + plane)
    return np.empty(room)


class Exchange:
    """The exchange on one grid, given each axis's cell widths and whether it is periodic."""

    def __init__(self, widths: list[Array], periodic: list[bool]) -> None:
        axes = list(zip(widths, periodic, strict=True))
        while len(axes) < 3:
            axes.insert(len(axes) - 1, (np.ones(1), False))
        (self._depths, a), (heights, b), (lengths, c) = axes
        self._areas, self._periodic = np.outer(heights, lengths).ravel(), (a, b, c)
        self._shape = self._depths.size, heights.size, lengths.size
        shape = tuple((n + 1) // 2 for n in self._shape)
        self._balance, self._taken = np.empty(shape), np.empty(shape)
        self._wide, self._pool = np.empty((shape[0], *self._shape[1:])), new_pool(shape)

    def fill_deficits(self, density: Array, tiny: float) -> None:
        """In place. The first level is most of the work, and is shared between threads."""
        cells, size, periodic = (
            density.reshape(self._shape, copy=False),
            density.size,
            self._periodic,
        )
        balance, taken, wide = self._balance, self._taken, self._wide
        depths, areas, planes = self._depths, self._areas, len(balance)
        share_out(_collect_surplus, planes, size, cells, depths, areas, periodic, balance, wide)
        share_out(
            _cancel_deficits,
            planes,
            size,
            cells,
            depths,
            areas,
            periodic,
            balance,
            wide,
            tiny,
            taken,
        )
        settle_above(balance, taken, periodic, tiny, self._pool)
        share_out(_spread, planes, size, taken, periodic, wide)
        share_out(_withdraw, len(cells), size, wide, periodic, False, cells)
