"""Densities and prices from the characteristic function of a log-return R.

The integrals are midpoint sums. Their only errors are the cut-off in frequency and aliasing, which
is the probability that R is further than the period from the point asked for.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from benchmarks.suite.errors import Array

Complex = NDArray[np.complexfloating]
Characteristic = Callable[[Complex], Complex]
"""From frequencies (k,) to E exp(ikR): (k,), or (k, laws) for several laws at once."""


def _frequencies(phi: Characteristic, reach: float) -> tuple[Complex, float]:
    step, count = np.pi / reach, 16
    while np.abs(phi(np.array([count * step + 0j]))).max() > 1e-12:
        count += count // 2
    return ((np.arange(count) + 0.5) * step).astype(complex), step


def density(phi: Characteristic, x: Array, reach: float) -> Array:
    """The density of R at x, where both lie within ``reach`` of zero."""
    k, step = _frequencies(phi, reach)
    return (np.exp(-1j * np.outer(x, k)) @ phi(k)).real * step / np.pi


def below(phi: Characteristic, x: Array, reach: float) -> Array:
    """P(R < x), by the Gil-Pelaez formula, where R lies within ``reach`` of zero."""
    k, step = _frequencies(phi, reach)
    waves = np.exp(-1j * np.outer(np.clip(x, -reach, reach), k)) / k
    return 0.5 - (waves @ phi(k)).imag * step / np.pi


def price(payoff: str, phi: Characteristic, x: Array, discount: float, reach: float) -> Array:
    """A put, call or digital call of strike 1 on exp(x + R), where E exp(R) = 1/discount."""
    lapses = below(phi, -x, reach)
    if payoff == "digital":
        return discount * (1 - lapses)
    # The same probability with the share as numeraire.
    tilted = below(lambda k: discount * phi(k - 1j), -x, reach)
    spot = np.exp(x).reshape(-1, *[1] * (lapses.ndim - 1))
    put = discount * lapses - spot * tilted
    return put if payoff == "put" else put + spot - discount
