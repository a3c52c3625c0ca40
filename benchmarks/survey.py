"""What the survey of the coefficients costs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest import mock

from benchmarks.timing import Row, medians, ms, nudged
from dfadi_core import solve
from dfadi_core.survey import features
from dfadi_core.survey.parts import Outline, outline

_AXIS = {"min": -5, "max": 5, "nodes": 201, "boundary": "absorbing"}
_PLAIN = {"axes": {"x": _AXIS}, "covariance": 1, "horizon": 1}
_PROBLEMS: dict[str, dict[str, Any]] = {
    "a polynomial": {"drift": "a*x - x^3/9", "initial": {"point": 0}},
    "functions of x": {"drift": "-tanh(a*x)", "initial": "exp(-a*x^2)"},
    "a function of t": {"drift": "sin(a*t) - x", "initial": {"point": 0}},
    "a payoff": {"drift": "-x", "terminal": "max(x - a, 0)", "discount": 0.05},
}


def _nothing(*_: object) -> Outline:
    return Outline(0.0, frozenset(), (), False)


def _solve(keys: dict[str, Any], outline: Callable[..., Outline]) -> None:
    """Each call has another parameter, so that no earlier survey can be reused."""
    with mock.patch.object(features, "outline", outline):
        solve(_PLAIN | keys, 200, parameters={"a": nudged(1)})


def rows() -> Iterator[Row]:
    for name, keys in _PROBLEMS.items():
        ours, bare = medians(partial(_solve, keys, outline), partial(_solve, keys, _nothing))
        measure = f"200 steps on 201 nodes, over the same without the survey: {name}"
        yield Row(measure, ours / bare, f"{ms(ours)} against {ms(bare)}", at_most=1.1)
