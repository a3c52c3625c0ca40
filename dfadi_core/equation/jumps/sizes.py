"""How far a law jumps."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gamma

from dfadi_core.arrays import Array
from dfadi_core.equation.jumps import joint, laws
from dfadi_core.equation.jumps.table import Table, bulk
from dfadi_core.spec.jumps import Cgmy, GivenDensity, Kou, Law, Merton, size_variables

_RARE = 1e-9


class Sizes(NamedTuple):
    """Of the jumps along one axis. For CGMY the means are integrals of the Levy measure."""

    mean: float
    square: float  # the mean square
    longest: float  # the size that one jump in 1e9 exceeds
    exponent: Callable[[Array], Array]  # the mean of exp(p size) - 1, which may be infinite


def _tabulated(mean: float, square: float, longest: float, z: Array, rates: Array) -> Sizes:
    """What the table lacks of the first two moments is taken to come from small jumps."""
    z, rates = z[rates > 0], rates[rates > 0]
    drift, variance = mean - rates @ z, max(square - float(rates @ z**2), 0.0)

    def exponent(p: Array) -> Array:
        return np.asarray(np.expm1(p[:, None] * z) @ rates + p * drift + p * p * variance / 2)

    return Sizes(mean, square, longest, exponent)


def size_moments(law: Law, index: int, names: Sequence[str], length: float) -> Sizes:
    """Those of the sizes along the ``index``-th axis that jumps.

    ``names`` are the problem's axes, or those that jump. An expression without a ``reach`` is cut
    off at twice ``length``, in each of its sizes.
    """
    match law:
        case Merton():
            mean, std = laws.pick(law, index, "mean", "std")
            moments = mean, mean**2 + std**2, abs(mean) + 6 * std
            return Sizes(*moments, lambda p: np.expm1(p * mean + (p * std) ** 2 / 2))
        case Kou():
            p, up, down = laws.pick(law, index, "p", "eta1", "eta2")
            sides = (p, up), (1 - p, down)
            reach = max(math.log(max(share / _RARE, 1)) / rate for share, rate in sides)
            moments = p / up - (1 - p) / down, 2 * (p / up**2 + (1 - p) / down**2), reach

            def exponent(q: Array) -> Array:
                terms = (p, q, up), (1 - p, -q, down)
                rises = [s * np.where(k < eta, k / (eta - k), np.inf) for s, k, eta in terms if s]
                return np.sum(rises, axis=0)

            return Sizes(*moments, exponent)
        case Cgmy():
            c, g, m, y = laws.pick(law, index, "C", "G", "M", "Y")
            z, step = np.linspace(0, 100 / min(g, m), 1001, retstep=True)
            middle = z[1:] - step / 2
            each_way = c * step * np.exp(-np.outer([m, g], middle)) / middle ** (1 + y)
            rates = each_way.sum(axis=0)
            reach = float(z[max(bulk(rates, _RARE / rates.sum())[1], 1)])
            square = float(c * gamma(2 - y) * (m ** (y - 2) + g ** (y - 2)))
            table = np.append(middle, -middle), each_way.ravel()
            return _tabulated(laws.cgmy_mean(c, g, m, y), square, reach, *table)
        case GivenDensity():
            variables = size_variables(law, list(law.axes or names))
            density = functools.partial(laws.given_density, law, variables)
            cut = law.reach or 2 * length
            if len(variables) == 1:
                one = Table(density, -cut, cut)
                edges, masses, mean, square = one.edges, one.masses, one.mean, one.square
            else:
                both = joint.panels(density, [cut, cut])
                edges = both[index]
                z, weights = joint.quadrature(edges)
                weights *= joint.marginal(density, index, both[1 - index], z)
                weights /= weights.sum() or 1
                masses = weights[::2] + weights[1::2]
                mean, square = float(weights @ z), float(weights @ z**2)
            longest = float(abs(edges[list(bulk(masses, _RARE))]).max())
            table = (edges[1:] + edges[:-1]) / 2, masses / (masses.sum() or 1)
            return _tabulated(mean, square, longest, *table)
