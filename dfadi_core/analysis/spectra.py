"""What the spectrum of a conservative generator says."""

import math

import numpy as np
import scipy.linalg

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.spec.methods import Map, as_map


def slow_eigenvalue(generator: Array) -> float:
    """The slowest rate of decay: the spectral gap, or the leading rate if mass is absorbed.

    Parameters
    ----------
    generator : ndarray, shape (n, n)
        The matrix L, as from ``generator``.

    Returns
    -------
    float
        Minus the real part of that eigenvalue.

    Examples
    --------
    >>> import numpy as np
    >>> from dfadi_core import analysis
    >>> L = np.array([[-1.0, 3.0], [1.0, -3.0]])  # a chain of two states
    >>> round(analysis.slow_eigenvalue(L), 6)
    4.0
    """
    rates = np.sort(-scipy.linalg.eigvals(generator).real)
    floor = 1e-12 * abs(generator).sum(axis=0).max()
    slowest = float(rates[1] if abs(rates[0]) < floor else rates[0])
    if abs(slowest) < floor:
        raise InputError("generator", "its slow eigenvalue is lost in round-off")
    return slowest


def projector(generator: Array) -> Array:
    """``lim exp(t L)``: the stationary density times the cell widths.

    States are eliminated one by one, and each pivot is the sum of its row (Grassmann, Taksar and
    Heyman). Nothing large cancels, so masses of 1e-20 keep their digits and their sign.
    """
    _, singular, vectors = np.linalg.svd(generator.T)
    widths = abs(vectors[-1])
    if singular[-1] > 1e-12 * singular[0] or widths.min() < 1e-9 * widths.max():
        raise InputError("generator", "does not conserve mass, so it has no stationary density")
    rates = (widths[:, None] * generator / widths).T.copy()  # from row to column, in cell masses
    for k in range(len(rates) - 1, 0, -1):
        rates[:k, k] /= rates[k, :k].sum()
        rates[:k, :k] += np.outer(rates[:k, k], rates[k, :k])
    masses = np.ones(len(rates))
    for k in range(1, len(rates)):
        masses[k] = masses[:k] @ rates[:k, k]
        masses[: k + 1] /= abs(masses[: k + 1]).sum()
    return np.outer(masses / masses.sum() / widths, widths)


def large_step_limit(generator: Array, factor: Map) -> Array:
    """``lim r(step L) = P + r(inf) (I - P)``, with P the stationary projector.

    Parameters
    ----------
    generator : ndarray, shape (n, n)
        The matrix L, as from ``generator``. It must conserve mass.
    factor : str or RationalMap
        The map r: pade02, crank-nicolson, backward-euler, exponential, or one's own.

    Returns
    -------
    ndarray, shape (n, n)

    Examples
    --------
    >>> import numpy as np
    >>> from dfadi_core import analysis
    >>> L = np.array([[-1.0, 3.0], [1.0, -3.0]])  # a chain of two states
    >>> analysis.large_step_limit(L, "pade02").round(6).tolist()
    [[0.75, 0.75], [0.25, 0.25]]
    """
    r, stationary = as_map(factor), projector(generator)
    return stationary + (r.at_infinity if r else 0.0) * (np.eye(len(generator)) - stationary)


def a_priori_bounds(generator: Array) -> dict[str, float]:
    """The paper's upper bounds on the resolvent and Pade thresholds, and what they are made of.

    Parameters
    ----------
    generator : ndarray, shape (n, n)
        The matrix L, as from ``generator``. It must conserve mass.

    Returns
    -------
    dict
        ``gamma_0_bound`` and ``gamma_r_bound``, with ``spectral_gap``, ``smallest_mass`` and
        ``eigenvector_condition``.

    Examples
    --------
    >>> import numpy as np
    >>> from dfadi_core import analysis
    >>> L = np.array([[-1.0, 3.0], [1.0, -3.0]])  # a chain of two states
    >>> round(analysis.a_priori_bounds(L)["gamma_r_bound"], 3)
    0.707
    """
    stationary, identity = projector(generator), np.eye(len(generator))
    gap, smallest = slow_eigenvalue(generator), float(np.diag(stationary).min())
    # On the range of L, adding the projector changes nothing and removes the singularity.
    shifted = [s * identity - generator + stationary for s in np.linspace(0, gap / 2, 9)]
    reduced = max(float(abs(np.linalg.solve(m, identity - stationary)).max()) for m in shifted)
    values, vectors = scipy.linalg.eig(generator)
    condition = float(np.linalg.cond(np.delete(vectors, abs(values).argmin(), axis=1)))
    inverse = 1 / smallest if smallest > 0 else math.inf
    return {
        "spectral_gap": gap,
        "smallest_mass": smallest,
        "eigenvector_condition": condition,
        "gamma_0_bound": max(2 / gap, reduced * inverse),
        "gamma_r_bound": math.sqrt(2 * max(1.0, condition * inverse)) / gap,
    }
