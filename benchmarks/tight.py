"""Tight errors in two dimensions: beside a Fourier method, and beside the last release."""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.linalg

from benchmarks import contestants, problems, release
from benchmarks.races import Attempt, Ladder, race
from benchmarks.timing import Row
from dfadi_core import SolverWarning, solve

HIGH: dict[str, Any] = {"stencil": "central8", "extrapolation": 4}
WELL = {
    "drift": ["x - x^3", "-y"],
    "covariance": [[0.64, 0], [0, 1]],
    "initial": "exp(-8*(x + 1)^2 - 4*(y - 0.5)^2)",
    "horizon": 1,
}
_ENDS = 2.5, 4.0


@cache
def _factor(axis: int) -> Callable[[np.ndarray], np.ndarray]:
    """The double well is a product of two solutions in 1D. Each is by Chebyshev collocation."""
    from numpy.polynomial import chebyshev

    n, end = 90, _ENDS[axis]
    z = np.cos(np.pi * np.arange(n + 1) / n)
    x, inverse = end * z, np.linalg.inv(chebyshev.chebvander(z, n))
    slope = chebyshev.chebvander(z, n - 1) @ chebyshev.chebder(inverse) / end
    drift, variance, start = (
        (-x, 1.0, np.exp(-4 * (x - 0.5) ** 2))
        if axis
        else (x - x**3, 0.64, np.exp(-8 * (x + 1) ** 2))
    )
    flux, whole = np.diag(drift) - variance / 2 * slope, np.eye(n + 1)[:, 1:-1]
    whole[[0, -1]] = -np.linalg.solve(flux[[0, -1]][:, [0, -1]], flux[[0, -1], 1:-1])
    final = whole @ scipy.linalg.expm(-(slope @ flux @ whole)[1:-1]) @ start[1:-1]
    return lambda points: np.asarray(chebyshev.chebval(points / end, inverse @ final))


def double_well(n: int, steps: int, solver: Callable[..., Any] = solve, **keys: Any) -> Attempt:
    axes = {name: {"min": -e, "max": e, "nodes": n} for name, e in zip("xy", _ENDS, strict=True)}
    call = partial(solver, WELL | {"axes": axes}, steps, check=False, **keys)
    density = call().density[-1]
    exact = np.outer(_factor(0)(density.x.values), _factor(1)(density.y.values))
    error = float(((density - exact) ** 2).integrate(["x", "y"])) ** 0.5
    return Attempt(f"n={n}, {steps} steps{contestants.describe(keys)}", call, error)


def _by_tolerance(reciprocal: int) -> Attempt:
    call = partial(solve, problems.strong(None), tolerance=1 / reciprocal)
    return contestants.measured(f"tolerance {1 / reciprocal:.1e}", call)


def rows() -> Iterator[Row]:
    fourier = [Ladder(contestants.fourier, (n, 20), (0.3, 0.7)) for n in (36, 40)]
    ours = [Ladder(partial(contestants.ours, **HIGH), (n, 24), (0.4, 0.6)) for n in (88, 104)]
    measure = "strong regime to 1e-6, over the Fourier method"
    yield Row(measure, *race(1e-6, ours, fourier), at_most=3)
    asked = [Ladder(_by_tolerance, [1e6], [0])]
    yield Row("the same with `tolerance: 1e-6`", *race(1e-6, asked, fourier), at_most=8)
    with release.solver() as old, warnings.catch_warnings(action="ignore", category=SolverWarning):
        heston = contestants.our_heston
        before = [Ladder(partial(heston, solver=old), (560, 140, 210))]
        now = [Ladder(partial(heston, **HIGH), (80, 28, 34))]
        yield Row(
            "Heston call to 1e-5: the last release over ours", *race(1e-5, before, now), at_least=5
        )
        before = [Ladder(partial(double_well, solver=old), (150, 120), (0.5, 1))]
        now = [Ladder(partial(double_well, **HIGH), (52, 10), (0.6, 1))]
        yield Row("2D double well to 1e-6, likewise", *race(1e-6, before, now), at_least=5)
