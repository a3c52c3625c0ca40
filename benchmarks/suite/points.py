"""Sources, sinks and starts that are far narrower than a gap, for Brownian motion."""

import math

import numpy as np
from scipy.special import erfc, erfcx

from benchmarks.suite.chance import Chance, short
from benchmarks.suite.errors import Array
from benchmarks.suite.shapes import Shape, normal, trial_of
from benchmarks.suite.trial import Trial

_KINDS = "box", "bell", "tent", "point"


def draw(chance: Chance) -> Trial:
    return chance.pick(_sink, _sink, _steady_sink, _steady_source, _window, _start)(chance)


def _line(chance: Chance, horizon: float, variance: float) -> dict[str, object]:
    axis = chance.axis(-4, 4, 0, most=1200, graded=0.2) | {"boundary": "open"}
    return {"axes": {"x": axis}, "drift": 0, "covariance": variance, "horizon": horizon}


def _sink(chance: Chance) -> Trial:
    """The shape is so thin that it is a point, to 1e-7 (Carslaw and Jaeger's radiating plane)."""
    horizon, at = chance.scale(0.3, 3), chance.pick(0, chance.between(-1, 1))
    variance, shape = short(1 / horizon), Shape(chance.pick(*_KINDS), at, 1e-8)
    strength = short(chance.scale(0.2, 10) * variance)
    problem, h, s = _line(chance, horizon, variance), strength / variance, variance * horizon
    problem["killing"] = f"{strength}*{shape.text('x')}"

    def lost(distance: Array) -> Array:
        z = distance / math.sqrt(2 * s)
        return np.asarray(np.exp(-z * z) * erfcx(z + h * math.sqrt(s / 2)))

    if chance.happens(0.5):
        problem["terminal"] = "1"

        def survival(t: float, x: Array) -> Array:
            return np.asarray(1 - erfc(abs(x - at) / math.sqrt(2 * s)) + lost(abs(x - at)))

        return trial_of(chance, f"backward, {shape.kind} sink", problem, survival)
    start = chance.between(-1.5, 1.5)
    problem["initial"] = f"delta(x - {start})"

    def density(t: float, x: Array) -> Array:
        return normal(x, start, s) - h / 2 * lost(abs(x - at) + abs(start - at))

    return trial_of(chance, f"forward, {shape.kind} sink", problem, density)


def _steady_sink(chance: Chance) -> Trial:
    """The chance to reach the upper wall past a box that kills, of any width."""
    shape = Shape("box", chance.between(0.1, 0.9), chance.scale(1e-6, 1e-2))
    strength, w = chance.scale(0.5, 50), shape.width
    rate, left = math.sqrt(strength / (2 * w)), shape.centre - w
    axis = chance.axis(0, 1, 0.5, most=1200) | {"boundary": [{"value": 0}, {"value": 1}]}
    problem = {"axes": {"x": axis}, "drift": 0, "covariance": 2, "terminal": 0, "horizon": math.inf}
    problem["discount"] = f"{strength}*{shape.text('x')}"

    def rising(x: Array) -> Array:
        z = rate * np.clip(x - left, 0, 2 * w)
        inside, slope = left * np.cosh(z) + np.sinh(z) / rate, left * rate * np.sinh(z) + np.cosh(z)
        return np.where(x < left, x, inside + slope * np.maximum(x - left - 2 * w, 0))

    return trial_of(
        chance, "steady value, box sink", problem, lambda t, x: rising(x) / rising(np.ones(1))
    )


def _steady_source(chance: Chance) -> Trial:
    """Between absorbing walls, by Green's function; the steady mass is one."""
    centre = chance.pick(chance.between(0.1, 0.9), chance.scale(1e-4, 1e-2))
    shape = Shape(chance.pick(*_KINDS), centre, short(centre * 1e-7))
    axis = chance.axis(0, 1, 0.5, most=1200) | {"boundary": "absorbing"}
    problem = {"axes": {"x": axis}, "drift": 0, "covariance": 2, "horizon": math.inf}
    strength = 2 / (centre * (1 - centre))
    problem["source"] = f"{strength}*{shape.text('x')}"

    def green(t: float, x: Array) -> Array:
        return np.asarray(strength * np.minimum(x, centre) * (1 - np.maximum(x, centre)))

    if chance.happens(0.5):
        return trial_of(
            chance, f"steady value, {shape.kind} reward", problem | {"terminal": 0}, green
        )
    return trial_of(chance, f"steady density, {shape.kind} source", problem, green)


def _window(chance: Chance) -> Trial:
    """A source of unit mass that has steps in space, and acts in a short window of time."""
    horizon = chance.scale(0.3, 3)
    place = Shape("box", chance.between(-5, 5), chance.scale(1e-4, 0.5))
    window = Shape(
        "box", short(horizon * chance.between(0.1, 0.6)), short(horizon * chance.scale(1e-5, 0.05))
    )
    problem = _line(chance, horizon, variance := short(1 / horizon))
    problem["source"] = f"{place.text('x')}*{window.text('t')}"
    (places, shares), (times, weights) = place.quadrature(), window.quadrature()

    def density(t: float, x: Array) -> Array:
        spreads = variance * (horizon - times)
        return np.asarray(
            sum(
                w * normal(x[:, None], places, s) @ shares
                for w, s in zip(weights, spreads, strict=True)
            )
        )

    return trial_of(chance, "forward, a source in a window", problem, density, {"mass": ("1", 1.0)})


def _start(chance: Chance) -> Trial:
    """A narrow start, or a narrow payoff."""
    horizon, backward = chance.scale(0.3, 3), chance.happens(0.3)
    shape = Shape(
        chance.pick(*_KINDS[: 4 - backward]), chance.between(-1, 1), chance.scale(1e-6, 1e-2)
    )
    problem = _line(chance, horizon, variance := short(1 / horizon))
    problem["terminal" if backward else "initial"] = shape.text("x")
    places, shares = shape.quadrature()
    kind = f"backward, {shape.kind} payoff" if backward else f"forward, {shape.kind} start"
    return trial_of(
        chance,
        kind,
        problem,
        lambda t, x: normal(x[..., None], places, variance * horizon) @ shares,
    )
