"""Rare jumps that are long against the axis, so that the second and third land far beyond it."""

import math

import numpy as np
from scipy.stats import poisson

from benchmarks.suite.chance import Chance, short
from benchmarks.suite.errors import Array
from benchmarks.suite.shapes import normal, trial_of
from benchmarks.suite.trial import Trial


def draw(chance: Chance) -> Trial:
    horizon = chance.scale(0.3, 3)
    variance, rate = (
        short(chance.scale(0.02, 0.1) / horizon),
        short(chance.scale(1e-4, 0.1) / horizon),
    )
    mean, std = chance.pick(-1, 1) * chance.between(1, 5), chance.between(0.15, 0.5)
    problem = {
        "axes": {"x": chance.axis(-1, 1, 0, most=200, graded=0) | {"boundary": "open"}},
        "drift": 0,
        "covariance": variance,
        "jumps": {"type": "merton", "intensity": rate, "mean": mean, "std": std},
        "horizon": horizon,
    }
    counts = np.arange(30)
    chances, centres = poisson.pmf(counts, rate * horizon), counts * mean
    spreads = variance * horizon + counts * std**2
    if chance.happens(0.4):
        problem["terminal"] = "x^4"

        def value(t: float, x: Array) -> Array:
            m = x[:, None] + centres
            return np.asarray((m**4 + 6 * m**2 * spreads + 3 * spreads**2) @ chances)

        return trial_of(chance, "backward", problem, value)
    problem["initial"] = {"point": 0}
    growth = short(math.copysign(0.7, mean) / abs(mean))
    expected = {
        "square": ("x^2", float((centres**2 + spreads) @ chances)),
        "growth": (
            f"exp({growth}*x)",
            float(np.exp(growth * centres + growth**2 * spreads / 2) @ chances),
        ),
    }
    return trial_of(
        chance,
        "forward",
        problem,
        lambda t, x: normal(x[:, None], centres, spreads) @ chances,
        expected,
    )
