"""Nonnegative rates between nodes that have the mass, mean and variance of a law of jump sizes.

Rows are targets, in order, and columns are sources. ``offsets`` are the distances between them.
"""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.jumps.table import Table


def spread(cells: Array, offsets: Array) -> Array:
    """The rates for the integrals of ``Table.cells``.

    Sharing each jump between the two nodes around it keeps mass and mean, but adds variance. Second
    differences take that out again, as cubic interpolation does, wherever the rates allow it.
    """
    mass, to_right, bulge, skewed = cells
    gaps = np.diff(offsets[:, :1], axis=0)
    rates = np.zeros(offsets.shape)
    rates[:-1] = mass - to_right
    rates[1:] += to_right

    # Each cell's added variance falls to its two ends; that of an end cell, to its inner end.
    left, right = gaps[:-1], gaps[1:]
    added = bulge * gaps**2
    upper = added.copy()
    own = gaps[1:-1]
    upper[1:-1] = left[:-1] * bulge[1:-1] + own * skewed[1:-1]
    upper[1:-1] *= own**2 / (left[:-1] + own + right[1:])
    upper[-1] = 0.0
    wanted = upper[:-1] + np.maximum(added - upper, 0)[1:]

    from_left, from_right = wanted / (left * (left + right)), wanted / (right * (left + right))
    asked = np.full(offsets.shape, 1e-300)
    asked[:-2] += from_left
    asked[2:] += from_right
    gained = rates.copy()
    for _ in range(2):  # what a node gains in the first round, it can give in the second
        granted = np.minimum(gained, asked) / asked
        share = np.minimum(granted[:-2], granted[2:])
        gained[1:-1] = rates[1:-1] + share * (from_left + from_right)
    gained[:-2] -= share * from_left
    gained[2:] -= share * from_right
    return _narrowed(np.maximum(gained, 0), offsets, ((1 - share) * wanted).sum(axis=0))


def _narrowed(rates: Array, offsets: Array, excess: Array) -> Array:
    """Take out this much variance, or all that can be, by moving mass to the nodes at the mean."""
    columns = np.arange(rates.shape[1])
    mass = rates.sum(axis=0)
    mean = (rates * offsets).sum(axis=0) / np.maximum(mass, 1e-300)
    node = (offsets[1:-1] <= mean).sum(axis=0)
    low, high = offsets[node, columns], offsets[node + 1, columns]
    spare = (rates * (offsets - low) * (offsets - high)).sum(axis=0)
    moved = np.minimum(excess, spare) / np.maximum(spare, 1e-300)
    upper = np.clip((mean - low) / (high - low), 0, 1)
    rates *= 1 - moved
    rates[node, columns] += moved * mass * (1 - upper)
    rates[node + 1, columns] += moved * mass * upper
    return rates


def moments(rates: Array, offsets: Array) -> tuple[Array, Array]:
    """The mean and the variance of each column."""
    mass = np.maximum(rates.sum(axis=0), 1e-300)
    mean = (rates * offsets).sum(axis=0) / mass
    return mean, (rates * (offsets - mean) ** 2).sum(axis=0) / mass


def tolerance(gap: Array | float, variance: Array) -> Array:
    """The relative error in the moments below which samples are better than averages."""
    return np.asarray(np.clip(0.01 * (gap**2 / np.maximum(variance, gap**2)) ** 2, 1e-12, 1e-6))


def is_narrow(rates: Array, offsets: Array, variance: float) -> bool:
    """Whether one source's rates miss the law's variance, or hold it only in rare long jumps."""
    mean, held = moments(rates, offsets)
    gap = np.diff(offsets)[np.searchsorted(offsets[1:-1], mean)]
    return bool(held > 1.01 * variance or variance < gap**2 / 16)


def average(table: Table, offsets: Array) -> tuple[Array, bool]:
    """The rates of the jumps that land between the end targets, and whether all are samples.

    Where samples of the density have the right moments, it is smooth and resolved, and they are
    spectrally accurate. They are then taken instead.
    """
    cells = table.cells(offsets)
    rates = spread(cells, offsets)
    gaps = np.diff(offsets[:, 0])
    samples = table.density(offsets) * np.convolve(gaps, [0.5, 0.5])[:, None]
    (mean, variance), (its_mean, its_variance) = moments(rates, offsets), moments(samples, offsets)
    error = abs(its_mean - mean) * variance**0.5 + abs(its_variance - variance)
    gap = gaps[cells[0].argmax(axis=0)]
    smooth = (error < tolerance(gap, variance) * variance) & (variance > gap**2 / 2)
    samples = samples[:, smooth]
    rates[:, smooth] = samples / samples.sum(axis=0) * rates.sum(axis=0)[smooth]
    return rates, bool(smooth.all())
