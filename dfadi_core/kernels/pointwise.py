"""Sums and extrema of grid functions. Results are kept by row, so threads cannot reorder a sum."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import (
    WIDTH,
    Lanes,
    lane,
    larger,
    load,
    magnitude,
    prefetch,
    splat,
    store,
)
from dfadi_core.kernels.threads import share

_AHEAD = 512  # Prefetch a page ahead, since the processor does not fetch past the end of one.


@helper
def across_lanes(value: Lanes) -> float:
    """Return the sum of the lanes."""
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


@helper
def row_integrals(values: Array, widths: Array) -> tuple[float, float, float]:
    """The integral, the integral of the negative part, and the minimum."""
    m, zero = values.size, splat(0.0)
    integral = negative = zero
    deepest = splat(-values[0])
    for j in range(0, m, WIDTH):
        prefetch(values, j + _AHEAD)
        value, width = load(values, j, m - j), load(widths, j, m - j)
        integral = integral + width * value
        negative = negative + width * larger(zero - value, zero)
        if m - j >= WIDTH:
            deepest = larger(zero - value, deepest)
    lowest = 0.0 - _largest(deepest)
    for j in range(m - m % WIDTH, m):
        lowest = min(lowest, values[j])
    return across_lanes(integral), across_lanes(negative), lowest


@kernel
def _integrate_rows(begin: int, end: int, values: Array, widths: Array, rows: Array) -> None:
    for i in range(begin, end):
        rows[0, i], rows[1, i], rows[2, i] = row_integrals(values[i], widths)


@kernel
def _accumulate(begin: int, end: int, term: Array, total: Array, rows: Array) -> None:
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
def _totals(rows: Array, sections: Array) -> tuple[float, float, float]:
    """The results of ``_integrate_rows`` for the whole grid."""
    integral = negative = 0.0
    for i in range(sections.size):
        integral += sections[i] * rows[0, i]
        negative += sections[i] * rows[1, i]
    return integral, negative, rows[2].min()


@kernel
def _row_maxima(rows: Array) -> tuple[float, float]:
    """The results of ``_accumulate`` for the whole grid."""
    return rows[0].max(), rows[1].max()


@kernel
def _add(begin: int, end: int, term: Array, total: Array) -> None:
    """``total += term``."""
    m = total.shape[1]
    for at in range(begin * m, end * m, WIDTH):
        count = end * m - at
        store(total, at, count, load(total, at, count) + load(term, at, count))


@kernel
def _clip(begin: int, end: int, values: Array) -> None:
    """Set the negative values to zero."""
    m = values.shape[1]
    for at in range(begin * m, end * m, WIDTH):
        count = end * m - at
        store(values, at, count, larger(load(values, at, count), splat(0.0)))


def _rows(values: Array) -> Array:
    return values.reshape(-1, values.shape[-1], copy=False)


class Integrals:
    """Sums up arrays on a grid whose last axis has cells of ``widths``, in rows of ``sections``."""

    def __init__(self, sections: Array, widths: Array) -> None:
        self._sections, self._widths = sections, widths
        self._shape, self._rows = (sections.size, widths.size), np.empty((3, sections.size))

    def __call__(self, values: Array) -> tuple[float, float, float]:
        """The integral, the integral of the negative part, and the minimum."""
        shape, rows = self._shape, self._rows
        share(_integrate_rows, shape[0], values.size, values.reshape(shape), self._widths, rows)
        return _totals(rows, self._sections)


def accumulate(term: Array, total: Array) -> tuple[float, float]:
    """``total += term``; returns the largest magnitude of ``term``, and then of ``total``."""
    rows = np.empty((2, len(total := _rows(total))))
    share(_accumulate, len(total), total.size, _rows(term), total, rows)
    return _row_maxima(rows)


def add(term: Array, total: Array) -> None:
    """``total += term``."""
    total = total.reshape(-1, total.shape[-1], copy=False)
    share(_add, len(total), total.size, term.reshape(total.shape), total)


def clip(values: Array) -> None:
    """Set the negative values to zero."""
    share(_clip, len(values := _rows(values)), values.size, values)
