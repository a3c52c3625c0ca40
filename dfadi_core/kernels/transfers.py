"""The limiter's exchange of mass between neighbouring patches of cells.

A level holds a signed balance for each of its cells. The next level covers them with half as many
overlapping patches along each axis, laid out the same seen from either end. There debts cancel
against what is spare, and the rest is that level's balance. Ranges are of the rows written.
"""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel

Periodic = tuple[bool, bool]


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


@kernel
def collect_spare(
    begin: int,
    end: int,
    cells: Array,
    heights: Array,
    widths: Array,
    periodic: Periodic,
    spare: Array,
    wide: Array,
) -> None:
    """What each patch has to spare, and in ``wide`` its mean for each column of cells."""
    n, m = cells.shape
    row = np.empty(m)
    for patch in range(begin, end):
        row[:] = 0.0
        for k in range(min(n, 4)):
            i, share = _member(patch, k, n, periodic[0])
            share *= heights[i]
            for j in range(m if share else 0):
                row[j] += share * widths[j] * max(cells[i, j], 0.0)
        _narrow(row, periodic[1], spare[patch])
        _widen(spare[patch], periodic[1], wide[patch])


@kernel
def cancel_debts(
    begin: int,
    end: int,
    cells: Array,
    heights: Array,
    widths: Array,
    periodic: Periodic,
    spare: Array,
    wide: Array,
    tiny: float,
    taken: Array,
) -> None:
    """Turn ``spare`` into each patch's balance; ``taken`` is the fraction of it that paid debts.

    A debt goes to its patches in proportion to what they hold, never out into a void. ``tiny``
    is a negligible mass, which lets it pass through patches that hold nothing.
    """
    n, m = cells.shape
    row = np.empty(m)
    for patch in range(begin, end):
        row[:] = 0.0
        for k in range(min(n, 4)):
            i, share = _member(patch, k, n, periodic[0])
            one, other, part = _patches(i, n, periodic[0])
            share *= heights[i]
            for j in range(m if share else 0):
                around = part * wide[one, j] + (1.0 - part) * wide[other, j] + tiny
                row[j] += share * widths[j] * max(-cells[i, j], 0.0) / around
        _narrow(row, periodic[1], taken[patch])
        for j in range(spare.shape[1]):
            held = spare[patch, j]
            owed = taken[patch, j] * (held + tiny)
            taken[patch, j] = min(owed / max(held, 1e-300), 1.0)
            spare[patch, j] = held - owed


@kernel
def widen(begin: int, end: int, taken: Array, periodic: Periodic, wide: Array) -> None:
    for patch in range(begin, end):
        _widen(taken[patch], periodic[1], wide[patch])


@kernel
def withdraw(
    begin: int, end: int, wide: Array, periodic: Periodic, fractions: bool, cells: Array
) -> None:
    """Take from each cell what its patches took, or with ``fractions`` add that to what it gave."""
    n, m = cells.shape
    for i in range(begin, end):
        one, other, part = _patches(i, n, periodic[0])
        for j in range(m):
            taken = min(part * wide[one, j] + (1.0 - part) * wide[other, j], 1.0)
            kept = max(cells[i, j], 0.0) * (1.0 - taken)
            cells[i, j] = kept + taken if fractions else kept


@kernel
def settle_above(
    balance: Array, taken: Array, periodic: Periodic, tiny: float, pool: Array
) -> None:
    """Pass what is still owed up through larger patches, and add what they take to ``taken``.

    ``pool`` is scratch space for all the larger levels.
    """
    ones = np.ones(max(balance.shape))
    # Not literals, for which Numba would compile each kernel a second time.
    first, fractions = ones.size - ones.size, ones.size > 0
    levels = []
    while balance.size > 1 and balance.min() < 0.0:
        n, m = balance.shape
        rows, columns = (n + 1) // 2, (m + 1) // 2
        size = rows * columns
        spare, gave = (
            pool[:size].reshape(rows, columns),
            pool[size : 2 * size].reshape(rows, columns),
        )
        wide = pool[2 * size : 2 * size + rows * m].reshape(rows, m)
        collect_spare(first, rows, balance, ones, ones, periodic, spare, wide)
        cancel_debts(first, rows, balance, ones, ones, periodic, spare, wide, tiny, gave)
        levels.append((taken, gave, wide))
        balance, taken, pool = spare, gave, pool[2 * size + rows * m :]
    for taken, gave, wide in levels[::-1]:
        widen(first, len(gave), gave, periodic, wide)
        withdraw(first, len(taken), wide, periodic, fractions, taken)
