"""What it costs to know the error."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from benchmarks import problems
from benchmarks.timing import Row, medians, ms
from dfadi_core import solve

ESTIMATED: dict[str, tuple[dict[str, Any], int]] = {
    "double well, 241 nodes": (problems.double_well(241), 200),
    "first passage, 481 nodes": (problems.first_passage(481), 400),
    "Black-Scholes, 201 nodes": (problems.black_scholes(201), 100),
    "strong regime, n=120": (problems.strong(120), 36),
    "strong regime, n=240": (problems.strong(240), 72),
    "Heston, 160 x 80 nodes": (problems.heston(100, 160), 70),
    "Heston, 320 x 160 nodes": (problems.heston(100, 320), 140),
}


def rows() -> Iterator[Row]:
    for name, (problem, steps) in ESTIMATED.items():
        run = partial(solve, problem, steps, parameters=problems.HESTON)
        checked, plain = medians(run, partial(run, check=False), seconds=3, rounds=10)
        yield Row(
            f"a solve with its estimate over one without: {name}, {steps} steps",
            checked / plain,
            f"{ms(checked)} against {ms(plain)}",
            at_most=1.35 if len(problem["axes"]) > 1 else 1.7,
        )
