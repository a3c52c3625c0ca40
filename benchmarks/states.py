"""What a step with K discrete states costs, in steps of the same problem without them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import Row, medians
from dfadi_core import solve

# Each grid has the steps of its shorter run, and a factor of its drift.
_GRIDS = {(1001,): (400, "1"), (201,): (400, "cos(t)"), (128, 128): (20, "1")}


def _problem(shape: tuple[int, ...], count: int, factor: str) -> dict[str, Any]:
    """Each state has its own drift along each axis, and switches to all the others."""
    names, shift = "xy"[: len(shape)], f"state/{count}" if count else "0.5"
    nodes = zip(names, shape, strict=True)
    return {
        "axes": {name: {"min": -4, "max": 4, "nodes": n} for name, n in nodes},
        "states": {"state": {"rates": (1 - np.eye(count)) / count}} if count else None,
        "drift": [f"{factor}*{shift} - {name}" for name in names],
        "covariance": np.eye(len(shape)),
        "initial": "*".join(f"exp(-{name}^2)" for name in names),
        "horizon": 0.2,
    }


def rows() -> Iterator[Row]:
    """The difference of a longer and a shorter run leaves out what each takes to set up."""
    for shape, (steps, factor) in _GRIDS.items():
        for count in (2, 8, 24):
            calls = [
                partial(solve, _problem(shape, states, factor), n, check=False, threads=1)
                for states in (count, 0)
                for n in (steps, 4 * steps)
            ]
            a, b, c, d = np.array(medians(*calls)) * 1e6 / (3 * steps)
            nodes = " x ".join(map(str, shape))
            nodes += " nodes" if factor == "1" else " nodes with `t` in the drift"
            measure = f"a step with {count} states on {nodes}, over {count} plain steps"
            detail = f"{b - a:.0f} µs against {count} times {d - c:.0f} µs"
            yield Row(measure, (b - a) / (d - c) / count, detail, at_most=1.5)
