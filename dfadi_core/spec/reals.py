"""Real numbers, out of whatever an array holds or a callable returns."""

from typing import Any

import numpy as np

from dfadi_core.arrays import Array

_ROUNDING = 1e-10  # of the largest real part: an imaginary part that an FFT may leave


class NotReal(ValueError):
    """Its text names what was found instead."""


def reals(given: Any) -> Array:
    """A new array of floats, with nothing dropped on the way."""
    if type(given) is not np.ndarray and hasattr(given, "mask") and np.ma.is_masked(given):
        raise NotReal("masked values: fill them")
    values = np.array(given)
    if values.dtype.kind == "O":
        if any(value is None for value in values.flat):
            raise NotReal("None in place of a number")
        try:
            values = values.astype(complex)
        except (TypeError, ValueError):
            raise NotReal(f"a {type(values.flat[0]).__name__} in place of a number") from None
    if values.dtype.kind == "c":
        largest = abs(values.real).max(initial=0, where=np.isfinite(values.real))
        if (abs(values.imag) > _ROUNDING * largest).any():
            raise NotReal("complex values: take the real part, if that is meant")
        values = values.real.copy()
    if values.dtype.kind not in "biuf":
        raise NotReal(f"values of type {values.dtype.name} in place of numbers")
    return values.astype(float, copy=False)
