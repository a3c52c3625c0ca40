"""Coefficients and starts that are infinite or undefined on a wall."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.special import gamma, gammainc

from benchmarks.suite.chance import Chance, short
from benchmarks.suite.errors import Array
from benchmarks.suite.shapes import normal, trial_of
from benchmarks.suite.trial import Trial


def draw(chance: Chance) -> Trial:
    return chance.pick(_radial, _radial, _gompertz, _elastic, _power_start)(chance)


def _radial(chance: Chance) -> Trial:
    """The distance from the origin of Brownian motion, in any dimension, under a Gaussian."""
    dimension, horizon = chance.pick(2, 3, chance.between(1.3, 6)), chance.scale(0.2, 2)
    axis = chance.axis(0, 4, 0, most=1200) | {"boundary": ["reflecting", "open"]}
    problem = {"axes": {"x": axis}, "drift": f"{(dimension - 1) / 2}/x", "covariance": 1}
    problem["horizon"], first = horizon, chance.scale(0.1, 0.5)
    last, kind = first + horizon, f"radial in {dimension} dimensions"
    if chance.happens(0.5):
        problem["terminal"] = f"exp(-x^2/{2 * first})"
        height = (first / last) ** (dimension / 2)
        return trial_of(
            chance, f"backward, {kind}", problem, lambda t, x: height * np.exp(-x * x / (2 * last))
        )

    def scale(variance: float) -> float:
        return float(2 / (2 * variance) ** (dimension / 2) / gamma(dimension / 2))

    problem["initial"] = f"{scale(first)}*x^{dimension - 1}*exp(-x^2/{2 * first})"
    return trial_of(
        chance,
        f"forward, {kind}",
        problem,
        lambda t, x: scale(last) * x ** (dimension - 1) * np.exp(-x * x / (2 * last)),
        {"square": ("x^2", dimension * last)},
        cumulative=lambda t, x: float(gammainc(dimension / 2, x * x / (2 * last))),
    )


def _gompertz(chance: Chance) -> Trial:
    """Its logarithm is an Ornstein-Uhlenbeck process around zero."""
    pull, variance, horizon = chance.scale(0.2, 2), chance.scale(0.05, 0.4), chance.scale(0.3, 3)
    axis = chance.axis(0, 4, 1, most=1200) | {"boundary": ["reflecting", "open"]}
    problem = {"axes": {"x": axis}, "covariance": f"{variance}*x^2", "horizon": horizon}
    problem["drift"] = f"x*({variance / 2} - {pull}*log(x))"
    decay, start = math.exp(-pull * horizon), chance.between(-0.5, 0.5)
    last = 0.1 * decay**2 + variance * (1 - decay**2) / (2 * pull)
    problem["initial"] = f"exp(-(log(x) - {start})^2/0.2)/x/{math.sqrt(0.2 * math.pi)}"

    def density(t: float, x: Array) -> Array:
        x = np.maximum(x, 1e-100)
        return normal(np.log(x), start * decay, last) / x

    expected = {"mean": ("x", math.exp(start * decay + last / 2))}
    return trial_of(chance, "forward, Gompertz", problem, density, expected)


def _elastic(chance: Chance) -> Trial:
    """Survival under a noise that is a negative power, whose variance is infinite on the wall."""
    power, horizon = chance.between(0.2, 3), chance.scale(0.2, 2)
    axis = chance.axis(0, 3, 0, most=1200) | {"boundary": ["absorbing", "open"]}
    problem = {"axes": {"x": axis}, "drift": 0, "covariance": f"x^-{power}", "terminal": "1"}
    k = 2 + power
    return trial_of(
        chance,
        f"backward, variance x^-{power}",
        problem | {"horizon": horizon},
        lambda t, x: gammainc(1 / k, 2 * x**k / (k * k * horizon)),
    )


def _power_start(chance: Chance) -> Trial:
    """Between reflecting walls, by a cosine series."""
    power, horizon = chance.between(0.1, 0.9), short(chance.scale(0.02, 0.3))
    axis = chance.axis(0, 1, 0, most=1200) | {"physical": True}
    problem = {"axes": {"x": axis}, "drift": 0, "covariance": 1, "horizon": horizon}
    upper = chance.happens(0.4)
    problem["initial"] = f"{1 - power}*{'(1 - x)' if upper else 'x'}^-{power}"
    waves = np.pi * np.arange(1, 25)
    amplitudes = [
        quad(lambda x, k=k: np.cos(k * x), 0, 1, weight="alg", wvar=(-power, 0))[0] for k in waves
    ]
    amplitudes = 2 * (1 - power) * np.array(amplitudes) * np.exp(-(waves**2) * horizon / 2)

    def density(t: float, x: Array) -> Array:
        return np.asarray(1 + np.cos((1 - x if upper else x)[..., None] * waves) @ amplitudes)

    return trial_of(chance, f"forward, start of power -{power}", problem, density)
