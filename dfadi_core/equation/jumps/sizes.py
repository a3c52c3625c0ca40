"""How far a law jumps."""

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gamma

from dfadi_core.equation.jumps import joint, laws
from dfadi_core.equation.jumps.table import Table, bulk
from dfadi_core.spec.jumps import Cgmy, GivenDensity, Kou, Law, Merton, size_variables

_RARE = 1e-9


def size_moments(
    law: Law, index: int, names: Sequence[str], length: float
) -> tuple[float, float, float]:
    """The mean and the mean square of the size along the ``index``-th axis that jumps, and the
    size that one jump in 1e9 exceeds. For CGMY they are integrals of the Levy measure.

    ``names`` are the problem's axes, or those that jump. An expression without a ``reach`` is cut
    off at twice ``length``, in each of its sizes.
    """
    match law:
        case Merton():
            mean, std = laws.pick(law, index, "mean", "std")
            return mean, mean**2 + std**2, abs(mean) + 6 * std
        case Kou():
            p, up, down = laws.pick(law, index, "p", "eta1", "eta2")
            sides = (p, up), (1 - p, down)
            reach = max(math.log(max(share / _RARE, 1)) / rate for share, rate in sides)
            return p / up - (1 - p) / down, 2 * (p / up**2 + (1 - p) / down**2), reach
        case Cgmy():
            c, g, m, y = laws.pick(law, index, "C", "G", "M", "Y")
            z, step = np.linspace(0, 100 / min(g, m), 1001, retstep=True)
            middle = z[1:] - step / 2
            rates = c * step * (np.exp(-g * middle) + np.exp(-m * middle)) / middle ** (1 + y)
            reach = float(z[max(bulk(rates, _RARE / rates.sum())[1], 1)])
            square = float(c * gamma(2 - y) * (m ** (y - 2) + g ** (y - 2)))
            return laws.cgmy_mean(c, g, m, y), square, reach
        case GivenDensity():
            variables = size_variables(law, list(law.axes or names))
            density = functools.partial(laws.density_in, law, variables)
            cut = law.reach or 2 * length
            if len(variables) == 1:
                table = Table(density, -cut, cut)
                edges, masses, mean, square = table.edges, table.masses, table.mean, table.square
            else:
                both = joint.panels(density, [cut, cut])
                edges = both[index]
                z, weights = joint.quadrature(edges)
                weights *= joint.marginal(density, index, both[1 - index], z)
                weights /= weights.sum() or 1
                masses = weights[::2] + weights[1::2]
                mean, square = float(weights @ z), float(weights @ z**2)
            return mean, square, float(abs(edges[list(bulk(masses, _RARE))]).max())
