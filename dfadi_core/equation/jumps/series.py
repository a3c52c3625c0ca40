"""Maps of ``mean (P - I)`` as power series in a stochastic matrix P."""

import math

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.spec.maps import MAPS

_TAIL = 1e-17


def poisson_weights(mean: float) -> Array:
    """``exp(mean (P - I)) = exp(-mean) sum_k mean^k/k! P^k``."""
    if mean == 0:
        return np.ones(1)
    counts = range(int(mean + 12 * math.sqrt(mean) + 30))
    weights = np.exp([k * math.log(mean) - mean - math.lgamma(k + 1) for k in counts])
    weights = weights[: np.flatnonzero(weights > _TAIL)[-1] + 1]
    return np.asarray(weights / weights.sum())


def rational_weights(name: str, mean: float) -> Array:
    """``c/(p - mean (P - I)) = c/(p + mean) sum_k (mean/(p + mean))^k P^k``."""
    r = MAPS[name]
    ratios = [mean / (pole + mean) for pole in r.poles]
    powers = np.arange(math.ceil(math.log(_TAIL) / math.log(max(map(abs, ratios)))) + 1)
    terms = zip(r.residues, ratios, strict=True)
    weights = np.sum([(residue / mean * ratio ** (powers + 1)).real for residue, ratio in terms], 0)
    weights[0] += r.at_infinity
    return np.asarray(weights)
