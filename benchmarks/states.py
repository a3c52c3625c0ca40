"""What a step with K discrete states costs, in steps of the same problem without them."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.timing import Row, medians
from dfadi_core import solve

_GRIDS = {(1001,): 400, (128, 128): 20}  # with the steps of the shorter run


def _problem(shape: tuple[int, ...], count: int) -> dict[str, Any]:
    """Each state has its own drift along each axis, and switches to all the others."""
    names, shift = "xy"[: len(shape)], f"state/{count}" if count else "0.5"
    nodes = zip(names, shape, strict=True)
    return {
        "axes": {name: {"min": -4, "max": 4, "nodes": n} for name, n in nodes},
        "states": {"state": {"rates": (1 - np.eye(count)) / count}} if count else None,
        "drift": [f"{shift} - {name}" for name in names],
        "covariance": np.eye(len(shape)),
        "initial": "*".join(f"exp(-{name}^2)" for name in names),
        "horizon": 0.2,
    }


def rows() -> Iterator[Row]:
    """The difference of a longer and a shorter run leaves out what each takes to set up."""
    for shape, steps in _GRIDS.items():
        for count in (2, 8, 24):
            calls = [
                partial(solve, _problem(shape, states), n, check=False, threads=1)
                for states in (count, 0)
                for n in (steps, 4 * steps)
            ]
            a, b, c, d = np.array(medians(*calls)) * 1e6 / (3 * steps)
            nodes = " x ".join(map(str, shape))
            measure = f"a step with {count} states on {nodes} nodes, over {count} plain steps"
            detail = f"{b - a:.0f} µs against {count} times {d - c:.0f} µs"
            yield Row(measure, (b - a) / (d - c) / count, detail, at_most=1.5)
