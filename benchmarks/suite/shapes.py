"""Narrow shapes of unit area, and the further axes that the families with features share."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from benchmarks.suite.chance import Chance, short
from benchmarks.suite.errors import Array, Exact, density_error, value_error
from benchmarks.suite.trial import Trial

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


def normal(x: Array, mean: Any, variance: Any) -> Array:
    return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


@dataclass(frozen=True)
class Shape:
    """A box, a bell, a tent or a point, with its half-width or deviation."""

    kind: str
    centre: float
    width: float

    def text(self, name: str) -> str:
        offset, w = f"({name} - {self.centre})", self.width
        return {
            "box": f"(abs{offset} < {w})/{2 * w}",
            "bell": f"exp(-({offset}/{w})^2/2)/{w * math.sqrt(2 * math.pi)}",
            "tent": f"max(1 - abs{offset}/{w}, 0)/{w}",
            "point": f"delta{offset}",
        }[self.kind]

    def __call__(self, x: Any) -> Any:
        """The same by NumPy's functions; not for a point."""
        z = (x - self.centre) / self.width
        if self.kind == "bell":
            return np.exp(-z * z / 2) / (self.width * math.sqrt(2 * math.pi))
        return (
            np.where(abs(z) < 1, 0.5, 0) if self.kind == "box" else np.maximum(1 - abs(z), 0)
        ) / self.width

    def quadrature(self) -> tuple[Array, Array]:
        """Points and weights for the integral of a smooth function against it."""
        if self.kind == "point":
            return np.array([self.centre]), np.ones(1)
        half = self.width * (8 if self.kind == "bell" else 1) / 2
        x = self.centre + half * np.concatenate([_NODES - 1, _NODES + 1])
        return x, half * np.tile(_WEIGHTS, 2) * self(x)


def trial_of(
    chance: Chance,
    kind: str,
    problem: dict[str, Any],
    exact: Exact,
    expected: dict[str, tuple[str, float]] | None = None,
    **judging: Callable[..., Any],
) -> Trial:
    """A trial of a problem in x alone. Some get a second axis, with a process independent of x."""
    horizon, backward = problem["horizon"], "terminal" in problem
    solver = {} if horizon == math.inf else chance.stepping(horizon, times=False)
    if expected:
        solver["expectations"] = {name: text for name, (text, _) in expected.items()}
    values = {name: value for name, (_, value) in (expected or {}).items()}
    data = problem.get("terminal" if backward else "initial") if horizon < math.inf else None
    separable = isinstance(data, str) and not judging and not {"source", "jumps"} & set(problem)
    if separable and chance.happens(0.25):
        problem, exact = _with_second_axis(chance, problem, exact)
        kind, solver["steps"] = f"{kind}, 2D", min(solver["steps"], 200)
    error = value_error(exact) if backward else density_error(exact, **judging)
    trial = Trial(kind, problem, solver, error, values)
    if backward and horizon == math.inf:  # it has no time, so it is judged as it stands

        def steady(result: Any) -> float:
            truth = exact(math.inf, result.x.values)
            return float(abs(result.value.values - truth).max() / abs(truth).max())

        return replace(trial, error=steady)
    return trial


def _with_second_axis(
    chance: Chance, problem: dict[str, Any], exact: Exact
) -> tuple[dict[str, Any], Exact]:
    """Brownian motion on a circle, from one harmonic."""
    horizon, backward = problem["horizon"], "terminal" in problem
    variance, key = short(chance.scale(0.01, 0.1) / horizon), "terminal" if backward else "initial"
    own = problem["axes"]["x"] | {"nodes": min(problem["axes"]["x"]["nodes"], 240)}
    circle = {"min": 0, "max": 1, "nodes": 25, "boundary": "periodic"}
    axes = {"x": own, "y": circle}
    changes = {
        "axes": axes,
        "drift": [problem["drift"], 0],
        key: f"({problem[key]})*(1 + cos(2*pi*y)/2)",
    }
    changes["covariance"] = [[problem["covariance"], 0], [0, variance]]

    def product(t: float, x: Array, y: Array) -> Array:
        decay = math.exp(-2 * math.pi**2 * variance * (horizon - t if backward else t))
        return exact(t, x) * (1 + decay * np.cos(2 * np.pi * y) / 2)

    return problem | changes, product
