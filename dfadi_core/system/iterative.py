"""Solving ``(shift - L) x = b`` for the whole generator L, where factors would cost too much.

GMRES is preconditioned by a cycle of Douglas steps in a pseudo-time. A step removes the modes whose
rate is near one over its length, so lengths in geometric progression cover them all (Wachspress).
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import linalg

from dfadi_core.algebra.banded import BandedResolvent
from dfadi_core.algebra.switching import Switching
from dfadi_core.arrays import Array
from dfadi_core.system.system import System

_RATIO = 6.0  # between successive lengths
_KEPT = 2**27  # values of factors that may be kept between cycles


class Cycle:
    """An approximation to ``(shift - L)^-1``. It keeps a zero mass zero."""

    def __init__(self, system: System, time: float, shift: float) -> None:
        self._system, self._time, self._shift = system, time, shift
        self._blocks, jumps = system.implicit_parts(time), system.jumps(time)
        # Jumps are explicit in these steps, which must therefore be shorter than the time between.
        slowest = shift + (float(jumps.loss.max()) if jumps else 0.0)
        slowest = max(slowest, 0.5 * np.median(system.equation.relaxation_rates(time))) or 1.0
        fastest = max(np.median([block.norm() for block in self._blocks]) / 2, slowest)
        count = 1 + round(math.log(fastest / slowest, _RATIO))
        self._lengths = (1 / np.geomspace(slowest, fastest, count)).tolist()
        kept = count * sum(block.bands.size for block in system.blocks(time)) <= _KEPT
        self._sweeps = {length: self._factor(length) for length in self._lengths if kept}

    def _factor(self, length: float) -> list[BandedResolvent | Switching]:
        return [block.resolvent(length) for block in self._blocks]

    def apply_operator(self, x: Array) -> Array:
        """``(shift - L) x``."""
        result = self._system.apply(x, self._time)
        return np.subtract(self._shift * x, result, out=result)

    def __call__(self, b: Array) -> Array:
        x = np.zeros_like(b)
        for k, length in enumerate(self._lengths):
            change = b - self.apply_operator(x) if k else b.copy()
            for sweep in self._sweeps.get(length) or self._factor(length):
                sweep.apply(change, change)
            change *= length
            x += change
        return x


def fixed_point(
    change: Callable[[Array], Array], first: Array, size: float, most: int
) -> Array | None:
    """The x with ``change(x) = first``, by GMRES to 1e-11 of ``size``; None if that takes long."""

    def flat(x: Any) -> Array:
        return change(np.ascontiguousarray(x).reshape(first.shape)).ravel()

    operator = linalg.LinearOperator((first.size,) * 2, flat, dtype=float)
    restart = min(most, 200, max(20, 2**26 // first.size))
    x, failed = linalg.gmres(
        operator,
        first.ravel(),
        rtol=0,
        atol=1e-11 * size,
        restart=restart,
        maxiter=-(-most // restart),
    )
    return None if failed else np.asarray(x).reshape(first.shape)
