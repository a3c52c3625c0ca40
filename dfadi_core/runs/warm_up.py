"""Compiling the kernels ahead of their first real use."""

import functools

from dfadi_core.runs.run import run
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import settle


@functools.cache
def warm_up() -> None:
    """Run every kernel once, on a tiny problem, so that later timings are of the work alone."""
    axis = {"min": -1, "max": 1, "nodes": 9}
    content = {"axes": {"x": axis, "y": axis}, "drift": [0, 0], "horizon": 1e-3}
    problem = Problem.read(
        content | {"covariance": [[1, 0.5], [0.5, 1]], "initial": {"point": [0, 0]}}
    )
    for method in ({}, {"scheme": "df-adi"}, {"factor": "exponential", "mixed": "direct"}):
        run(problem, settle({"steps": 2, **method}, problem), threads=1)
