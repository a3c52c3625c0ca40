"""The steps at which a map of a generator is entrywise nonnegative."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from dfadi_core.algebra import factors
from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.spec.methods import Map, as_map

TOLERANCE = 1e-12  # entries above -TOLERANCE count as nonnegative
PRECISION = 1e-6  # of a threshold, relative
_PER_OCTAVE = 4


def _is_banded(generator: Array) -> bool:
    return not (np.triu(generator, 3).any() or np.tril(generator, -3).any())


def matrix_function(generator: Array, factor: Map) -> Callable[[float], Array]:
    """``step -> r(step L)``."""
    r, size = as_map(factor), len(generator)
    if r is None:
        return _exponential(generator)
    identity = np.eye(size)
    if not _is_banded(generator):

        def dense(step: float) -> Array:
            shifted = (np.real_if_close(pole) * identity - step * generator for pole in r.poles)
            inverses = list(map(np.linalg.inv, shifted))

            def term(k: int, c: complex, v: Array) -> Any:
                return (c * inverses[k]).real if v is identity else (c * inverses[k]).real @ v

            return np.asarray(r.acting_on(identity, term))

        return dense
    bands = np.zeros((5, size, 1))
    for offset in range(-2, 3):
        bands[offset + 2, max(0, -offset) : size - max(0, offset), 0] = np.diag(generator, offset)
    operator = Banded(bands, 0, identity.shape, periodic=False)
    return lambda step: factors.rational(operator, r, step)(identity, np.empty_like(identity))


def _exponential(generator: Array) -> Callable[[float], Array]:
    """Squares the exponential of half the step, and keeps the last few for a scan to reuse."""
    norm = float(abs(generator).sum(axis=0).max())
    recent: dict[float, Array] = {}

    def exponential(step: float) -> Array:
        halvings = max(0, math.ceil(math.log2(max(step * norm, 1.0))))
        if step / 2 in recent:
            matrix, halvings = recent[step / 2], 1
        else:
            matrix = scipy.linalg.expm(step / 2**halvings * generator)
        for _ in range(halvings):
            matrix = matrix * (abs(matrix) > 1e-150)  # subnormal products are slow
            matrix = matrix @ matrix
        recent[step] = matrix
        if len(recent) > _PER_OCTAVE:
            del recent[next(iter(recent))]
        return matrix

    return exponential


def scan_steps(generator: Array, per_octave: int | None = None) -> list[float]:
    """A geometric grid, from far below the fastest time scale to far above the slowest."""
    norm = float(abs(generator).sum(axis=0).max()) or 1.0
    octaves = math.ceil(math.log2(1e3 * max(1e4, 20 * len(generator) ** 2)))
    per_octave = per_octave or (_PER_OCTAVE if _is_banded(generator) else 1)
    octave = [1e-3 / norm * 2 ** (k / per_octave) for k in range(per_octave)]
    return [step * 2**power for power in range(octaves) for step in octave]


def _bisect(good: float, bad: float, is_good: Callable[[float], bool]) -> float:
    while abs(good / bad - 1) > PRECISION:
        middle = math.sqrt(good * bad)
        good, bad = (middle, bad) if is_good(middle) else (good, middle)
    return good


def _last_crossing(steps: list[float], is_good: Callable[[float], bool], upward: bool) -> float:
    """The step above which ``is_good`` holds. Scanning downward can stop at the first failure."""
    order = range(len(steps)) if upward else reversed(range(len(steps)))
    failures = (k for k in order if not is_good(steps[k]))
    last = max(failures, default=None) if upward else next(failures, None)
    if last is None:
        return 0.0
    return math.inf if last == len(steps) - 1 else _bisect(steps[last + 1], steps[last], is_good)


def _is_metzler(generator: Array) -> bool:
    return bool((generator - np.diag(np.diag(generator))).min() >= 0)


def threshold(generator: Array, factor: Map) -> float:
    """The step above which ``r(step L)`` stays nonnegative.

    Parameters
    ----------
    generator : ndarray, shape (n, n)
        The matrix L, as from ``generator``.
    factor : str or RationalMap
        The map r: pade02, crank-nicolson, backward-euler, exponential, or one's own.

    Returns
    -------
    float
        0 if no step gives a negative entry, and infinity if the longest step scanned still does.

    Examples
    --------
    >>> from dfadi_core import analysis
    >>> axes = {"x": {"min": -2.5, "max": 2.5, "nodes": 51}}
    >>> L = analysis.generator({"axes": axes, "drift": "-6*x", "covariance": 0.25})
    >>> round(analysis.threshold(L, "pade02"), 4)
    0.3115
    """
    if factor in ("exponential", "backward-euler") and _is_metzler(generator):
        return 0.0
    function = matrix_function(generator, factor)
    upward = as_map(factor) is None
    return _last_crossing(scan_steps(generator), lambda s: function(s).min() >= -TOLERANCE, upward)


def window(generator: Array, factor: Map) -> tuple[float, float]:
    """The ends of the window of nonnegative steps; it is empty if the first exceeds the second.

    For ``r(inf) < 0`` these are the step above which no off-diagonal entry is negative and the
    step at which a diagonal one first is, found apart so that a narrow window is not missed.

    Parameters
    ----------
    generator : ndarray, shape (n, n)
        The matrix L, as from ``generator``.
    factor : str or RationalMap
        The map r: pade02, crank-nicolson, backward-euler, exponential, or one's own.

    Returns
    -------
    lower, upper : float
        ``upper`` is infinite for ``r(inf) >= 0``.

    Examples
    --------
    >>> import numpy as np
    >>> from dfadi_core import analysis
    >>> L = np.array([[-1.0, 3.0], [1.0, -3.0]])  # a chain of two states
    >>> [round(end, 3) for end in analysis.window(L, "crank-nicolson")]
    [0.0, 1.0]
    """
    r = as_map(factor)
    if r is None or r.at_infinity >= 0:
        return threshold(generator, factor), math.inf
    function, steps = matrix_function(generator, r), scan_steps(generator)

    def off_diagonal(step: float) -> bool:
        matrix = function(step)
        np.fill_diagonal(matrix, 0.0)
        return bool(matrix.min() >= -TOLERANCE)

    def diagonal(step: float) -> bool:
        return bool(np.diag(function(step)).min() >= -TOLERANCE)

    bad = next((k for k, step in enumerate(steps) if not diagonal(step)), None)
    upper = math.inf if bad is None else _bisect(steps[bad - 1], steps[bad], diagonal)
    return _last_crossing(steps, off_diagonal, upward=False), upper


def worst_entry(generator: Array, factor: Map) -> float:
    """The most negative entry that ``r(step L)`` has at any step.

    Parameters
    ----------
    generator : ndarray, shape (n, n)
        The matrix L, as from ``generator``.
    factor : str or RationalMap
        The map r: pade02, crank-nicolson, backward-euler, exponential, or one's own.

    Returns
    -------
    float
        The smallest entry over a scan of the steps.

    Examples
    --------
    >>> import numpy as np
    >>> from dfadi_core import analysis
    >>> L = np.array([[-1.0, 3.0], [1.0, -3.0]])  # a chain of two states
    >>> round(analysis.worst_entry(L, "crank-nicolson"), 3)
    -0.5
    """
    function = matrix_function(generator, factor)
    steps = scan_steps(generator, 1)
    worst = steps[int(np.argmin([function(step).min() for step in steps]))]
    return min(float(function(step).min()) for step in worst * np.geomspace(0.5, 2, 21))
