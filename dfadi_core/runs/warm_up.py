"""Compiling the kernels ahead of their first real use."""

import functools
from typing import Any

from dfadi_core.runs.run import run
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settling import settle


@functools.cache
def warm_up() -> None:
    """Run the kernels once, on tiny problems, so that later timings are of the work alone."""
    axis = {"min": -1, "max": 1, "nodes": 9}
    plane = {"axes": {"x": axis, "y": axis}, "drift": ["y", 0], "initial": {"point": [0, 0]}}
    plane |= {"covariance": [[1, 0.5], [0.5, 1]]}
    line = {"axes": {"x": axis}, "drift": 0, "covariance": 1, "initial": {"point": 0}}
    exact = {"factor": "exponential", "mixed": "direct"}
    runs: list[Any] = [(line, {}), (plane, {}), (plane, {"scheme": "df-adi"}), (plane, exact)]
    for content, method in runs:
        problem = Problem.read(content | {"horizon": 1e-3})
        run(problem, settle({"steps": 2, **method}, problem), threads=1)
