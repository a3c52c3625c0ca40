"""Overlapping patches of cells: half as many along each axis, the same seen from either end.

Each cell is shared between two patches of an axis. To *narrow* is to add up the shares in each
patch, and to *widen* is the transpose: for each cell, the mean over its patches. Arguments named
``at`` and ``to`` are offsets into the array before them.
"""

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper
from dfadi_core.kernels.lanes import WIDTH, interleave, load, pair_sums, splat, store

Periodic = tuple[bool, bool, bool]
Member = tuple[int, float]  # a cell, and its share
Members = tuple[Member, Member, Member, Member]


@helper
def patches_of(i: int, n: int, periodic: bool) -> tuple[int, int, float]:
    """The two patches that share cell i of n, and the share of the first."""
    count = (n + 1) // 2
    if n % 2 and 0 < i < n - 1:
        return i // 2, (i + 1) // 2, 0.5
    other = i // 2 + (1 if i % 2 or i == n - 1 else -1)
    if not 0 <= other < count:
        other = count - 1 - i // 2 if periodic else i // 2
    return i // 2, other, 0.75


@helper
def _member(patch: int, k: int, n: int, periodic: bool) -> Member:
    if k >= n:
        return 0, 0.0
    i = 2 * patch - 1 + k
    i = i + n if i < 0 else i - n if i >= n else i
    first, second, share = patches_of(i, n, periodic)
    return i, share * (first == patch) + (1.0 - share) * (second == patch)


@helper
def _shares(n: int) -> tuple[float, float, float, float]:
    """Of the cells ``2p - 1`` to ``2p + 2`` in a patch p that is at neither end."""
    return (0.5, 1.0, 0.5, 0.0) if n % 2 else (0.25, 0.75, 0.75, 0.25)


@helper
def members(patch: int, n: int, periodic: bool) -> Members:
    """The cells of a patch. If they are fewer than four, the other shares are zero."""
    if 0 < patch < (n - 1) // 2:
        i, (a, b, c, d) = 2 * patch, _shares(n)
        return (i - 1, a), (i, b), (i + 1, c), (i + 2, d)
    return (
        _member(patch, 0, n, periodic),
        _member(patch, 1, n, periodic),
        _member(patch, 2, n, periodic),
        _member(patch, 3, n, periodic),
    )


@helper
def _narrow_row(row: Array, n: int, periodic: bool, patches: Array, to: int) -> None:
    """``row`` has a vector of zeros on either side."""
    count, (a, b, c, d) = (n + 1) // 2, _shares(n)
    near, far = interleave(splat(a), splat(b))[0], interleave(splat(c), splat(d))[0]
    for j in range(0, count, WIDTH):
        at = WIDTH - 1 + 2 * j
        lower = near * load(row, at, WIDTH) + far * load(row, at + 2, WIDTH)
        upper = near * load(row, at + WIDTH, WIDTH) + far * load(row, at + WIDTH + 2, WIDTH)
        store(patches, to + j, count - j, pair_sums(lower, upper))
    # A quarter of each end cell belongs across the seam, or else to the patch at that end.
    first, last, counted = row[WIDTH] / 4, row[WIDTH + n - 1] / 4, n % 2
    patches[to] += (last if periodic else first) - counted * first
    patches[to + count - 1] += (first if periodic else last) - counted * last


@helper
def _widen_row(patches: Array, at: int, n: int, periodic: bool, row: Array, to: int) -> None:
    pairs, (_, _, odd, even) = (n - 1) // 2, _shares(n)
    for j in range(0, pairs, WIDTH):
        left, right = load(patches, at + j, pairs - j), load(patches, at + j + 1, pairs - j)
        lower, upper = interleave(
            splat(odd) * left + splat(1.0 - odd) * right,
            splat(even) * left + splat(1.0 - even) * right,
        )
        store(row, to + 2 * j + 1, 2 * (pairs - j), lower)
        store(row, to + 2 * j + 1 + WIDTH, 2 * (pairs - j) - WIDTH, upper)
    for i in (0, n - 1):
        first, second, share = patches_of(i, n, periodic)
        row[to + i] = share * patches[at + first] + (1.0 - share) * patches[at + second]


@helper
def narrow(
    plane: Array, q: int, m: int, periodic: Periodic, row: Array, patches: Array, to: int
) -> None:
    """Both ways, a plane of q rows of m. It lies between zeros, as does the scratch ``row``."""
    for patch in range((q + 1) // 2):
        cells = members(patch, q, periodic[1])
        for j in range(0, m if q > 1 else 0, WIDTH):
            total = splat(0.0)
            for k in range(4):
                i, share = cells[k]
                total = total + splat(share) * load(plane, WIDTH + i * m + j, m - j)
            store(row, WIDTH + j, WIDTH, total)
        _narrow_row(row if q > 1 else plane, m, periodic[2], patches, to + patch * ((m + 1) // 2))


@helper
def widen(
    patches: Array, at: int, q: int, m: int, periodic: Periodic, row: Array, plane: Array, to: int
) -> None:
    count = (m + 1) // 2
    for i in range(q):
        one, other, part = patches_of(i, q, periodic[1])
        for j in range(0, count if q > 1 else 0, WIDTH):
            value = splat(part) * load(patches, at + one * count + j, count - j)
            value = value + splat(1.0 - part) * load(patches, at + other * count + j, count - j)
            store(row, WIDTH + j, count - j, value)
        source, start = (row, WIDTH) if q > 1 else (patches, at)
        _widen_row(source, start, m, periodic[2], plane, to + i * m)
