"""What it costs to know the error, and to ask for one."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from benchmarks import problems
from benchmarks.contestants import heston_call
from benchmarks.suite.errors import density_error
from benchmarks.timing import Row, medians, ms
from dfadi_core import SolverWarning, solve
from dfadi_core.analysis import exact_gaussian
from dfadi_core.interpolation import interpolate

ESTIMATED: dict[str, tuple[dict[str, Any], int]] = {
    "double well, 241 nodes": (problems.double_well(241), 200),
    "first passage, 481 nodes": (problems.first_passage(481), 400),
    "Black-Scholes, 201 nodes": (problems.black_scholes(201), 100),
    "strong regime, n=120": (problems.strong(120), 36),
    "strong regime, n=240": (problems.strong(240), 72),
    "Heston, 160 x 80 nodes": (problems.heston(100, 160), 70),
    "Heston, 320 x 160 nodes": (problems.heston(100, 320), 140),
}


def estimates() -> Iterator[Row]:
    for name, (problem, steps) in ESTIMATED.items():
        run = partial(solve, problem, steps, parameters=problems.HESTON)
        checked, plain = medians(run, partial(run, check=False), seconds=3, rounds=10)
        yield Row(
            f"a solve with its estimate over one without: {name}, {steps} steps",
            checked / plain,
            f"{ms(checked)} against {ms(plain)}",
            at_most=1.35 if len(problem["axes"]) > 1 else 1.7,
        )


def _strong_error(result: xr.Dataset) -> float:
    axes = {name: {"nodes": result[name].values} for name in "xy"}
    exact = exact_gaussian(problems.strong(3) | {"axes": axes})
    return float(abs(result.density[-1] - exact).integrate(["x", "y"]))


def _passage_error(result: xr.Dataset) -> float:
    def images(t: float, x: np.ndarray) -> np.ndarray:
        free = stats.norm(t, (t / 2) ** 0.5)
        return np.asarray(free.pdf(x) - np.exp(4) * free.pdf(x - 2))

    law = stats.invgauss(mu=0.5, scale=2)
    return density_error(images, absorbed=lambda t: {"x_max": law.cdf(t)})(result)


def _heston(n: int | None) -> dict[str, Any]:
    """Open ends, so that the closed form holds everywhere; graded where nodes are picked."""
    problem = problems.heston(100, n)
    problem["axes"]["x"] |= {"min": -0.5, "max": 0.5}
    problem["axes"]["v"] |= {"max": 0.2}
    for axis in problem["axes"].values():
        axis |= {"boundary": "open", "cluster": n and axis["cluster"]}
    return problem


def _heston_error(result: xr.Dataset) -> float:
    x, v = np.linspace(-0.5, 0.5, 41), np.array([1e-9, 0.01, 0.04, 0.1, 0.2])
    exact = np.array([[heston_call(a, b) for b in v] for a in x])
    found = interpolate(result.value.values[0], [result.x.values, result.v.values], [x, v])
    return float(abs(found - exact).max() / exact.max())


Error = Callable[[xr.Dataset], float]
RACES: dict[str, tuple[Callable[[int | None], dict[str, Any]], Error]] = {
    "strong regime": (problems.strong, _strong_error),
    "Heston": (_heston, _heston_error),
    "first passage": (problems.first_passage, _passage_error),
}


def _best_by_hand(name: str, error: float) -> Callable[[], xr.Dataset]:
    """The quickest equal steps and nodes that reach an error, on a grid of both in steps of 19%."""
    problem, measure = RACES[name]

    def run(nodes: int, steps: int) -> Callable[[], xr.Dataset]:
        return partial(solve, problem(nodes), steps, parameters=problems.HESTON, check=False)

    found: list[tuple[int, int]] = []
    steps = 2**13 if name == "first passage" else 2**11
    for k in itertools.count(20):
        nodes, before = round(2 ** (k / 4)), steps
        # With all the steps there are, these nodes must do; then take steps away while they do.
        trial = steps if found else min(steps, round(3 / error**0.5))
        while measure(run(nodes, trial)()) <= error and trial > 4:
            steps, trial = trial, round(trial / 2**0.25)
        if steps < before:
            found.append((nodes, steps))
        elif found:
            break
    calls = [run(*pair) for pair in found[-4:]]
    return calls[int(np.argmin(medians(*calls, seconds=1, rounds=3)))]


def tolerances() -> Iterator[Row]:
    for (name, (problem, measure)), tolerance in itertools.product(RACES.items(), (1e-4, 1e-5)):
        asked = partial(solve, problem(None), tolerance=tolerance, parameters=problems.HESTON)
        error = measure(asked())
        picked = _best_by_hand(name, error)
        by_tolerance, by_hand = medians(asked, picked, seconds=3)
        yield Row(
            f"by `tolerance` {tolerance:g} over the best picked by hand: {name}",
            by_tolerance / by_hand,
            f"{ms(by_tolerance)} against {ms(by_hand)}, to an error of {error:.1e}",
            at_most=3,
        )


def decades() -> Iterator[Row]:
    axes = {"x": {"min": -4, "max": 4, "boundary": "open"}}
    problem = {"axes": axes, "drift": "-x", "covariance": 2, "initial": {"point": 1}}
    result = solve(problem | {"horizon": 1e4}, times=np.geomspace(1e-4, 1e3, 8))
    t = result.time[1:]
    variance = -np.expm1(-2 * t)
    exact = np.exp(-((result.x - np.exp(-t)) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)
    error = float(abs(result.density[1:] - exact).integrate("x").max())
    measure = "steps to relax from a point, with outputs over eight decades, at 1e-4"
    yield Row(measure, float(result.steps_taken), f"error {error:.1e}", at_most=500)


def rows() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore", category=SolverWarning):
        yield from estimates()
        yield from tolerances()
        yield from decades()
