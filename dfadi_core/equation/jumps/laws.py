"""The rate of a jump from each node to each other, along one axis.

A rule gets ``offsets``, the signed distances from sources (columns) to targets (rows, in order),
and ``widths``, the targets' cells.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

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
    density: Callable[[Array], Array] | None = None  # of a law that can be averaged
    support: tuple[float, float] | None = None  # if less than the reach on both sides


def pick(law: Law, index: int, *keys: str) -> list[float]:
    """The law's parameters for the ``index``-th axis that jumps."""
    return [getattr(law, key)[index % len(getattr(law, key))] for key in keys]


def rule(law: Law, index: int, length: float, variable: str = "z", stretched: bool = False) -> Rule:
    """The rule for the ``index``-th axis that jumps, whose domain has this length.

    ``variable`` names the size in an expression. For a ``stretched`` axis, the rates of CGMY are
    kept nonnegative and are quicker to compute.
    """
    match law:
        case Merton():
            mean, std = pick(law, index, "mean", "std")
            bell = _sampled(abs(mean) + 9 * std, lambda z: np.exp(-0.5 * ((z - mean) / std) ** 2))
            return replace(bell, support=(mean - 9 * std, mean + 9 * std))
        case Kou():
            p, up, down = pick(law, index, "p", "eta1", "eta2")
            return _kou(p * up, up, (1 - p) * down, down, law.density_at_zero)
        case Cgmy():
            c, g, m, y = pick(law, index, "C", "G", "M", "Y")
            return Rule(_DECAYS / min(g, m), lambda z, _: _cgmy(z, c, g, m, y, stretched))
        case GivenDensity():
            return _sampled(law.reach or 2 * length, lambda z: given_density(law, [variable], z))


def given_density(law: GivenDensity, variables: Sequence[str], *sizes: Array) -> Array:
    cut = law.reach or np.inf  # beyond it the expression need not be a density
    values = law.density(
        {name: np.clip(z, -cut, cut) for name, z in zip(variables, sizes, strict=True)}
    )
    values = values * np.ones(np.broadcast(*sizes).shape)
    if not (np.isfinite(values).all() and values.min() >= 0):
        raise InputError("problem.jumps.density", "must be finite and nonnegative, at zero too")
    for z in sizes if law.reach else ():
        values *= abs(z) <= cut
    return values


def _sampled(reach: float, density: Callable[[Array], Array]) -> Rule:
    return Rule(reach, lambda offsets, widths: density(offsets) * widths, density)


def _kou(above: float, up: float, below: float, down: float, at_zero: float | None) -> Rule:
    # The mean of the two limits keeps the trapezoidal rule second order across the discontinuity.
    middle = (above + below) / 2 if at_zero is None else at_zero

    def density(z: Array) -> Array:
        sides = np.where(z > 0, above * np.exp(-up * abs(z)), below * np.exp(-down * abs(z)))
        return np.where(z == 0, middle, sides)

    sampled = _sampled(_DECAYS / min(up, down), density)
    if at_zero is not None:
        return replace(sampled, density=None)
    return replace(sampled, support=(-_DECAYS / down, _DECAYS / up))


def cgmy_mean(c: float, g: float, m: float, y: float) -> float:
    """The integral of z over the Levy measure, as a principal value."""
    return c * (math.log(g / m) if y == 1 else float(gamma(1 - y)) * (m ** (y - 1) - g ** (y - 1)))


def _cgmy(offsets: Array, c: float, g: float, m: float, y: float, stretched: bool) -> Array:
    """Second-order rates for infinitely many small jumps.

    ``(u(x+z) - u(x) - z u'(x))/z^2`` is smooth, so it is interpolated linearly between nodes and
    integrated against ``z^2 nu(z)`` exactly. The share of the source node is a diffusion, and the
    two neighbours also take up the difference to the exact mean jump (a principal value).
    """
    decay = np.where(offsets[:-1] >= 0, m, g)
    near = np.minimum(abs(offsets[:-1]), abs(offsets[1:])) * decay
    far = np.maximum(abs(offsets[:-1]), abs(offsets[1:])) * decay
    total, outer = (_quick_cells if stretched else _exact_cells)(near, far, decay, c, y)
    to_right = np.where(offsets[:-1] >= 0, outer, total - outer)
    variance = np.zeros(offsets.shape)
    variance[1:] += to_right
    variance[:-1] += total - to_right
    rates = variance / np.where(offsets == 0, np.inf, offsets**2)

    columns = np.arange(offsets.shape[1])
    own = abs(offsets).argmin(axis=0)
    drift = cgmy_mean(c, g, m, y) - (rates * offsets).sum(axis=0)
    left, right = -offsets[own - 1, columns], offsets[own + 1, columns]
    small = variance[own, columns]
    rates[own + 1, columns] += (small + drift * left) / (right * (left + right))
    rates[own - 1, columns] += (small - drift * right) / (left * (left + right))
    if stretched:  # upwind the mean where a cell is far wider than the jumps
        lacking = np.maximum(-rates[own - 1, columns] * left, -rates[own + 1, columns] * right)
        for node, gap in ((own - 1, left), (own + 1, right)):
            rates[node, columns] = np.maximum(rates[node, columns] + lacking.clip(0) / gap, 0)
    return rates


def _exact_cells(near: Array, far: Array, decay: Array, c: float, y: float) -> tuple[Array, Array]:
    """The integral of ``z^2 nu(z)`` over each cell, and the share of its far node."""

    def integral(power: float) -> Array:
        """Of ``|z|^(power - 1) c exp(-decay |z|)``, over each cell."""
        lower = gammainc(power, far) - gammainc(power, near)
        upper = gammaincc(power, near) - gammaincc(power, far)
        return np.asarray(c * gamma(power) / decay**power * np.where(near > power, upper, lower))

    total = integral(2 - y)
    return total, (integral(3 - y) * decay - near * total) / (far - near)


def _quick_cells(near: Array, far: Array, decay: Array, c: float, y: float) -> tuple[Array, Array]:
    """The same, by Gauss's rule in the cells where the integrand changes little."""
    total, outer = np.zeros((2, *near.shape))
    matters = near < _DECAYS + 3 * (2 - y)
    gentle = far - near < np.minimum(near / 4, 0.5)
    cells = matters & ~gentle
    total[cells], outer[cells] = _exact_cells(near[cells], far[cells], decay[cells], c, y)
    cells = matters & gentle
    points, weights = np.polynomial.legendre.leggauss(3)
    t, width = (1 + points) / 2, (far - near)[cells]
    z = near[cells] + width * t[:, None]
    sums = np.array([weights, weights * t]) @ np.exp((1 - y) * np.log(z) - z)
    total[cells], outer[cells] = sums * (c / 2 * width * decay[cells] ** (y - 2))
    return total, outer
