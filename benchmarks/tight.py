"""Tight errors in two dimensions, beside a Fourier method."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks import contestants, problems
from benchmarks.races import Attempt, Ladder, race
from benchmarks.timing import Row, nudged
from dfadi_core import solve

HIGH: dict[str, Any] = {"stencil": "central8", "extrapolation": 4}


def _by_tolerance(reciprocal: int) -> Attempt:
    def call() -> Any:
        return solve(problems.strong(None, nudged(problems.RHO)), tolerance=1 / reciprocal)

    return contestants.measured(f"tolerance {1 / reciprocal:.1e}", call)


def rows() -> Iterator[Row]:
    fourier = [Ladder(contestants.fourier, (n, 20), (0.3, 0.7)) for n in (36, 40)]
    ours = [Ladder(partial(contestants.ours, **HIGH), (n, 24), (0.4, 0.6)) for n in (88, 104)]
    measure = "strong regime to 1e-6, over the Fourier method"
    yield Row(measure, *race(1e-6, ours, fourier), at_most=3)
    asked = [Ladder(_by_tolerance, [1e6], [0])]
    yield Row("the same with `tolerance: 1e-6`", *race(1e-6, asked, fourier), at_most=6)
