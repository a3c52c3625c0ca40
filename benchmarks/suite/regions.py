"""Domains that are no boxes: intervals, ellipses, rings and triangles.

In two dimensions the process is a linear map of Brownian motion, so it has a cross term.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from benchmarks.suite.chance import Chance, most_nodes
from benchmarks.suite.errors import Array, Result, density_error, value_error
from benchmarks.suite.passage import Absorbed
from benchmarks.suite.trial import Trial

_ZEROS = special.jn_zeros(0, 40)


def draw(chance: Chance) -> Trial:
    return chance.pick(_interval, _ellipse, _ellipse, _ring, _triangle, _given_values)(chance)


@dataclass(frozen=True)
class Plane:
    """Coordinates u and v in which the noise is that of standard Brownian motion."""

    deviations: tuple[float, float]
    correlation: float

    @classmethod
    def random(cls, chance: Chance) -> "Plane":
        deviations = chance.scale(0.3, 3), chance.scale(0.3, 3)
        return cls(deviations, chance.pick(0, 1, 1) * chance.between(-0.85, 0.85))

    def __call__(self, x: Any, y: Any) -> tuple[Any, Any]:
        (a, b), rho = self.deviations, self.correlation
        return x / a, (y / b - rho * x / a) / math.sqrt(1 - rho * rho)

    def text(self, formula: str) -> str:
        """An expression in x and y, from one in {u} and {v}."""
        (a, b), rho = self.deviations, self.correlation
        return formula.format(u=f"(x/{a})", v=f"((y/{b} - {rho}*x/{a})/sqrt(1 - ({rho})^2))")

    def problem(self, chance: Chance, **regions: dict[str, Any]) -> dict[str, Any]:
        """On a box that holds the unit disc of u and v."""
        (a, b), rho = self.deviations, self.correlation
        axes = {}
        for name, size in zip("xy", self.deviations, strict=True):
            lower, upper = (sign * size * chance.between(1.01, 1.4) for sign in (-1, 1))
            axes[name] = chance.axis(lower, upper, 0, most=most_nodes(2), graded=0.2)
        covariance = [[a * a, rho * a * b], [rho * a * b, b * b]]
        for region in regions.values():
            region["where"] = self.text(region["where"])
        return {"axes": axes, "drift": [0, 0], "covariance": covariance, "regions": regions}


def _steady_error(exact: Callable[[Array, Array], Array]) -> Callable[[Result], float]:
    judge = value_error(lambda t, x, y: exact(x, y))
    return lambda result: judge(result.expand_dims(time=[0.0, 1.0]))


def _interval(chance: Chance) -> Trial:
    covariance, length = chance.scale(0.1, 3), chance.scale(0.5, 4)
    process = Absorbed(chance.between(-3, 3) * covariance / length, covariance, length)
    horizon = chance.scale(0.03, 0.3) * length**2 / covariance
    ends = -length * chance.between(0.01, 0.3), length * chance.between(1.01, 1.3)
    regions = {"lower": {"where": "x < 0"}, "upper": {"where": f"x > {length}"}}
    problem: dict[str, Any] = {"axes": {"x": chance.axis(*ends, 0, most=most_nodes(1))}}
    problem |= {"drift": process.drift, "covariance": covariance, "regions": regions}
    problem, solver = problem | {"horizon": horizon}, chance.stepping(horizon)
    if chance.happens(0.5):
        regions["upper"]["value"] = "1"
        error = value_error(lambda t, x: process.taken(horizon - t, x.clip(0, length))["x_max"])
        return Trial("backward, an interval", problem | {"terminal": 0}, solver, error)
    start = length * chance.between(0.15, 0.85)
    error = density_error(
        lambda t, x: process.density(t, x.clip(0, length), start),
        absorbed=lambda t: dict(
            zip(regions, map(float, process.taken(t, np.array(start)).values()), strict=True)
        ),
    )
    return Trial("forward, an interval", problem | {"initial": {"point": start}}, solver, error)


def _ellipse(chance: Chance) -> Trial:
    """By a series of Bessel functions."""
    plane, horizon = Plane.random(chance), chance.scale(0.1, 0.8)
    problem = plane.problem(chance, rim={"where": "{u}^2 + {v}^2 > 1"}) | {"horizon": horizon}
    solver, slopes = chance.stepping(horizon, 2), special.j1(_ZEROS)

    def series(weights: Array, t: float, x: Any, y: Any) -> Array:
        radius = np.minimum(np.hypot(*plane(x, y)), 1.0)[..., None]
        return np.asarray(special.j0(_ZEROS * radius) @ (weights * np.exp(-(_ZEROS**2) * t / 2)))

    def survival(t: float, x: Any, y: Any) -> Array:
        return series(2 / (_ZEROS * slopes), t, x, y)

    if chance.happens(0.5):
        error = value_error(lambda t, x, y: survival(horizon - t, x, y))
        return Trial("backward, an ellipse", problem | {"terminal": 1}, solver, error)
    area = math.pi * math.sqrt(np.linalg.det(problem["covariance"]))
    error = density_error(
        lambda t, x, y: series(1 / (area * slopes**2), t, x, y),
        absorbed=lambda t: {"rim": 1 - float(survival(t, 0.0, 0.0))},
    )
    return Trial("forward, an ellipse", problem | {"initial": {"point": [0, 0]}}, solver, error)


def _ring(chance: Chance) -> Trial:
    """The chance to reach a target, which may be smaller than a cell, before the rim."""
    plane, radius = Plane.random(chance), chance.scale(0.01, 0.7)
    target = {"where": f"{{u}}^2 + {{v}}^2 < {radius}^2", "value": 1}
    problem = plane.problem(chance, target=target, rim={"where": "{u}^2 + {v}^2 > 1"})
    error = _steady_error(
        lambda x, y: np.log(np.hypot(*plane(x, y)).clip(radius, 1)) / math.log(radius)
    )
    kind = f"steady, a target of radius {radius}"
    return Trial(kind, problem | {"terminal": 0, "horizon": math.inf}, {}, error)


def _triangle(chance: Chance) -> Trial:
    """The mean time to leave an equilateral one is 4/3 of the product of the distances."""
    plane, turn = Plane.random(chance), chance.pick(0, chance.between(0, 2))
    angles = turn + np.arange(3) * math.tau / 3
    normals = [(math.cos(angle), math.sin(angle)) for angle in angles]
    where = " or ".join(f"{a}*{{u}} + {b}*{{v}} > 0.5" for a, b in normals)
    problem = plane.problem(chance, outside={"where": where})

    def exact(x: Array, y: Array) -> Array:
        u, v = plane(x, y)
        return np.asarray(4 / 3 * math.prod(np.maximum(0.5 - a * u - b * v, 0) for a, b in normals))

    problem |= {"source": 1, "terminal": 0, "horizon": math.inf}
    return Trial("steady, a triangle", problem, {}, _steady_error(exact))


def _given_values(chance: Chance) -> Trial:
    """A travelling wave solves the equation, on any domain on whose rim it is given."""
    plane, horizon = Plane.random(chance), chance.scale(0.1, 1)
    k, drift = chance.between(1, 3), chance.between(-2, 2)
    wave = plane.text(f"exp({k * k / 2}*(t - {horizon}))*cos({k}*({{u}} - {drift}*t))")
    lobes = f"{chance.between(0, 0.2)}*cos({chance.pick(2, 3, 5)}*atan2({{v}}, {{u}}))"
    rim = {"where": f"sqrt({{u}}^2 + {{v}}^2) > 0.8 + {lobes}", "value": wave}
    problem = plane.problem(chance, rim=rim) | {"horizon": horizon}
    problem["drift"] = [
        drift * plane.deviations[0],
        drift * plane.deviations[1] * plane.correlation,
    ]
    problem["terminal"] = plane.text(f"cos({k}*({{u}} - {drift * horizon}))")
    error = value_error(
        lambda t, x, y: np.exp(k * k / 2 * (t - horizon)) * np.cos(k * (plane(x, y)[0] - drift * t))
    )
    return Trial("backward, given values", problem, chance.stepping(horizon, 2), error)
