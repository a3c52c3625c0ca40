"""Sums and extrema of grid functions. Results are kept by row, so threads cannot reorder a sum."""

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, Lanes, lane, larger, load, magnitude, splat, store


@helper
def _total(value: Lanes) -> float:
    total = 0.0
    for k in range(WIDTH):
        total += lane(value, k)
    return total


@helper
def _largest(value: Lanes) -> float:
    largest = lane(value, 0)
    for k in range(1, WIDTH):
        largest = max(largest, lane(value, k))
    return largest


@kernel
def survey(begin: int, end: int, values: Array, widths: Array, rows: Array) -> None:
    """For each row: its integral, the integral of its negative part, and its minimum."""
    m = values.shape[1]
    zero = splat(0.0)
    for i in range(begin, end):
        integral = negative = zero
        deepest = splat(-values[i, 0])
        for j in range(0, m, WIDTH):
            value, width = load(values, i * m + j, m - j), load(widths, j, m - j)
            integral = integral + width * value
            negative = negative + width * larger(zero - value, zero)
            if m - j >= WIDTH:
                deepest = larger(zero - value, deepest)
        lowest = 0.0 - _largest(deepest)
        for j in range(m - m % WIDTH, m):
            lowest = min(lowest, values[i, j])
        rows[0, i], rows[1, i], rows[2, i] = _total(integral), _total(negative), lowest


@kernel
def accumulate(begin: int, end: int, term: Array, total: Array, rows: Array) -> None:
    """``total += term``; for each row, the largest magnitude of ``term`` and of ``total``."""
    m = total.shape[1]
    for i in range(begin, end):
        largest_term = largest_total = splat(0.0)
        for j in range(0, m, WIDTH):
            value = load(term, i * m + j, m - j)
            result = load(total, i * m + j, m - j) + value
            store(total, i * m + j, m - j, result)
            largest_term = larger(magnitude(value), largest_term)
            largest_total = larger(magnitude(result), largest_total)
        rows[0, i], rows[1, i] = _largest(largest_term), _largest(largest_total)


@kernel
def totals(rows: Array, heights: Array) -> tuple[float, float, float]:
    """The results of ``survey`` for the whole grid."""
    integral = negative = 0.0
    for i in range(heights.size):
        integral += heights[i] * rows[0, i]
        negative += heights[i] * rows[1, i]
    return integral, negative, rows[2].min()


@kernel
def row_maxima(rows: Array) -> tuple[float, float]:
    """The results of ``accumulate`` for the whole grid."""
    return rows[0].max(), rows[1].max()


@kernel
def add(begin: int, end: int, term: Array, total: Array) -> None:
    """``total += term``."""
    m = total.shape[1]
    for at in range(begin * m, end * m, WIDTH):
        count = end * m - at
        store(total, at, count, load(total, at, count) + load(term, at, count))


@kernel
def clip(begin: int, end: int, values: Array) -> None:
    """Set the negative values to zero."""
    m = values.shape[1]
    for at in range(begin * m, end * m, WIDTH):
        count = end * m - at
        store(values, at, count, larger(load(values, at, count), splat(0.0)))
