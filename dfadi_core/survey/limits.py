"""The value of a field where its formula is undefined, such as that of ``r*log(r)`` at zero."""

from collections.abc import Callable

import numpy as np

from dfadi_core.arrays import Array

_APPROACH = 10.0 ** -np.concatenate([[0], np.arange(2, 17), np.arange(20, 140, 4)])[:, None]
_SETTLED = 1e-5  # A change below this share of the largest value on the way shows a limit.


def limit(approach: Callable[[Array], Array]) -> Array:
    """The limits at some points: infinite at a pole, and NaN where there is none.

    ``approach`` takes a column of distances, in units of about a gap, and gives the field at
    ``(distances, points)``. It is followed to where the values change least, since beyond that a
    formula like ``(1 - exp(-x))/x`` shows only its rounding.
    """
    values = approach(_APPROACH)
    with np.errstate(all="ignore"):
        change, sizes = abs(np.diff(values, axis=0)), np.fmax.accumulate(abs(values), axis=0)
        least = (change <= _SETTLED * sizes[:-1]) & np.isfinite(change)
        least[:-1] &= ~(change[1:] < change[:-1])
        at = least.argmax(axis=0), np.arange(values.shape[1])
        found = np.where(abs(values[1:][at]) > change[at], values[1:][at], 0.0)
        grows = (change[3] > 0.9 * change[2]) & (abs(values[4]) > abs(values[3]))
        # Rounding can stop the growth of a pole that is not at zero.
        grows &= (change[5] > 0.9 * change[4]) & (change[3] > _SETTLED * sizes[3])
        return np.where(grows, values[4] * np.inf, np.where(least.any(axis=0), found, np.nan))
