"""The rate of a jump from each node to each other, along one axis.

A rule gets ``offsets``, the signed distances from sources (columns) to targets (rows, in order),
and ``widths``, the targets' cells.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gamma, gammainc, gammaincc

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.spec.jumps import Cgmy, GivenDensity, Kou, Law, Merton

_DECAYS = 37.0  # exp(-37) is below round-off


@dataclass(frozen=True)
class Rule:
    reach: float  # the longest jump that matters
    rates: Callable[[Array, Array], Array]


def rule(law: Law, index: int, length: float) -> Rule:
    """The rule for the ``index``-th axis that jumps, whose domain has this length."""

    def pick(*keys: str) -> list[float]:
        return [getattr(law, key)[index % len(getattr(law, key))] for key in keys]

    match law:
        case Merton():
            mean, std = pick("mean", "std")
            return _sampled(abs(mean) + 9 * std, lambda z: np.exp(-0.5 * ((z - mean) / std) ** 2))
        case Kou():
            p, up, down = pick("p", "eta1", "eta2")
            return _kou(p * up, up, (1 - p) * down, down, law.density_at_zero)
        case Cgmy():
            c, g, m, y = pick("C", "G", "M", "Y")
            return Rule(_DECAYS / min(g, m), lambda offsets, _: _cgmy(offsets, c, g, m, y))
        case GivenDensity():
            return _sampled(law.reach or 2 * length, lambda z: given_density(law, {"z": z}))


def given_density(law: GivenDensity, sizes: dict[str, Array]) -> Array:
    values = law.density(sizes) * np.ones(np.broadcast_shapes(*(z.shape for z in sizes.values())))
    if not (np.isfinite(values).all() and values.min() >= 0):
        raise InputError("problem.jumps.density", "must be finite and nonnegative, at zero too")
    if law.reach:
        for z in sizes.values():
            values *= abs(z) <= law.reach
    return values


def _sampled(reach: float, density: Callable[[Array], Array]) -> Rule:
    return Rule(reach, lambda offsets, widths: density(offsets) * widths)


def _kou(above: float, up: float, below: float, down: float, at_zero: float | None) -> Rule:
    # The mean of the two limits keeps the trapezoidal rule second order across the discontinuity.
    middle = (above + below) / 2 if at_zero is None else at_zero

    def density(z: Array) -> Array:
        sides = np.where(z > 0, above * np.exp(-up * abs(z)), below * np.exp(-down * abs(z)))
        return np.where(z == 0, middle, sides)

    return _sampled(_DECAYS / min(up, down), density)


def _cgmy(offsets: Array, c: float, g: float, m: float, y: float) -> Array:
    """Second-order rates for infinitely many small jumps.

    ``(u(x+z) - u(x) - z u'(x))/z^2`` is smooth, so it is interpolated linearly between nodes and
    integrated against ``z^2 nu(z)`` exactly. The share of the source node is a diffusion, and the
    two neighbours also take up the difference to the exact mean jump (a principal value).
    """
    decay = np.where(offsets[:-1] >= 0, m, g)
    near = np.minimum(abs(offsets[:-1]), abs(offsets[1:])) * decay
    far = np.maximum(abs(offsets[:-1]), abs(offsets[1:])) * decay

    def integral(power: float) -> Array:
        """Of ``|z|^(power - 1) c exp(-decay |z|)``, over each cell."""
        lower = gammainc(power, far) - gammainc(power, near)
        upper = gammaincc(power, near) - gammaincc(power, far)
        return np.asarray(c * gamma(power) / decay**power * np.where(near > power, upper, lower))

    total = integral(2 - y)
    outer = (integral(3 - y) * decay - near * total) / (far - near)  # the share of the far node
    to_right = np.where(offsets[:-1] >= 0, outer, total - outer)
    variance = np.zeros(offsets.shape)
    variance[1:] += to_right
    variance[:-1] += total - to_right
    rates = variance / np.where(offsets == 0, np.inf, offsets**2)

    columns = np.arange(offsets.shape[1])
    own = abs(offsets).argmin(axis=0)
    exact_mean = c * (math.log(g / m) if y == 1 else gamma(1 - y) * (m ** (y - 1) - g ** (y - 1)))
    drift = exact_mean - (rates * offsets).sum(axis=0)
    left, right = -offsets[own - 1, columns], offsets[own + 1, columns]
    small = variance[own, columns]
    rates[own + 1, columns] += (small + drift * left) / (right * (left + right))
    rates[own - 1, columns] += (small - drift * right) / (left * (left + right))
    return rates
