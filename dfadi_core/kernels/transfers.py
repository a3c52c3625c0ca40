"""The limiter's exchange of mass between neighbouring patches of cells."""

import numpy as np
from numpy.typing import NDArray

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import kernel

# For each cell of an axis: the two patches that share it, and the share of the first.
Patches = tuple[NDArray[np.uint64], NDArray[np.uint64], Array]


@kernel
def _patches(n: int, periodic: bool) -> Patches:
    """Cover ``n`` cells with half as many overlapping patches, the same seen from either end."""
    count = (n + 1) // 2
    first, second, share = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n)
    for i in range(n):
        first[i], share[i] = i // 2, 0.75
        second[i] = i // 2 + (1 if i % 2 else -1)
        if n % 2 and 0 < i < n - 1:
            second[i], share[i] = (i + 1) // 2, 0.5
        elif i == n - 1:
            second[i] = count
        second[i] = second[i] % count if periodic else min(max(second[i], 0), count - 1)
    return first.view(np.uint64), second.view(np.uint64), share  # unsigned indices need no wrapping


@kernel
def _collect(fine: Array, down: Patches, along: Patches) -> Array:
    """The amount in each patch."""
    n, m = fine.shape
    rows = np.zeros(((n + 1) // 2, m))
    for i in range(n):
        for row, share in ((down[0][i], down[2][i]), (down[1][i], 1.0 - down[2][i])):
            for j in range(m):
                rows[row, j] += share * fine[i, j]
    coarse = np.zeros((rows.shape[0], (m + 1) // 2))
    first, second, shares = along
    for i in range(rows.shape[0]):
        for j in range(m):
            coarse[i, first[j]] += shares[j] * rows[i, j]
        for j in range(m):
            coarse[i, second[j]] += (1.0 - shares[j]) * rows[i, j]
    return coarse


@kernel
def _average(coarse: Array, down: Patches, along: Patches) -> Array:
    """For each cell, the mean over its patches: the transpose of ``_collect``."""
    first, second, shares = along
    n, m = down[2].size, shares.size
    rows = np.empty((coarse.shape[0], m))
    for i in range(coarse.shape[0]):
        for j in range(m):
            rows[i, j] = shares[j] * coarse[i, first[j]] + (1.0 - shares[j]) * coarse[i, second[j]]
    fine = np.empty((n, m))
    for i in range(n):
        one, other, share = down[0][i], down[1][i], down[2][i]
        for j in range(m):
            fine[i, j] = share * rows[one, j] + (1.0 - share) * rows[other, j]
    return fine


@kernel
def settle_deficits(
    density: Array, heights: Array, widths: Array, periodic: tuple[bool, bool], tiny: float
) -> None:
    """Fill the negative cells from the smallest patches around them that can pay.

    ``tiny`` is a negligible mass, which lets a debt pass through patches that hold nothing.
    """
    n, m = density.shape
    spare, debt = np.empty((n, m)), np.empty((n, m))
    for i in range(n):
        for j in range(m):
            mass = density[i, j] * heights[i] * widths[j]
            spare[i, j], debt[i, j] = max(mass, 0.0), max(-mass, 0.0)
    levels = []
    owing = True
    while owing and spare.size > 1:
        down, along = _patches(spare.shape[0], periodic[0]), _patches(spare.shape[1], periodic[1])
        spare = _collect(spare, down, along)
        # A debt goes to its patches in proportion to what they hold, never out into a void.
        around = _average(spare, down, along)
        for i in range(debt.shape[0]):
            for j in range(debt.shape[1]):
                debt[i, j] /= around[i, j] + tiny
        debt = _collect(debt, down, along)
        taken = np.empty_like(spare)
        owing = False
        for i in range(spare.shape[0]):
            for j in range(spare.shape[1]):
                owed = debt[i, j] * (spare[i, j] + tiny)
                paid = min(owed, spare[i, j])
                taken[i, j] = paid / spare[i, j] if paid > 0.0 else 0.0
                spare[i, j], debt[i, j] = spare[i, j] - paid, owed - paid
                owing |= owed > paid
        levels.append((taken, down, along))
    later = np.zeros_like(spare)  # the fraction that larger patches take of what was left
    for taken, down, along in levels[::-1]:
        for i in range(taken.shape[0]):
            for j in range(taken.shape[1]):
                taken[i, j] += (1.0 - taken[i, j]) * later[i, j]
        later = _average(taken, down, along)
    for i in range(n):
        for j in range(m):
            density[i, j] = max(density[i, j], 0.0) * max(1.0 - later[i, j], 0.0)
