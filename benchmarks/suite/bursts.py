"""An Ornstein-Uhlenbeck process with short bursts of drift or of noise, between open ends."""

import math
from typing import Any

import numpy as np

from benchmarks.suite.chance import Chance, short
from benchmarks.suite.errors import Array
from benchmarks.suite.shapes import Shape, normal, trial_of
from benchmarks.suite.trial import Trial


def draw(chance: Chance) -> Trial:
    horizon = chance.scale(0.1, 1000)
    pull, calm = short(chance.pick(0, 1) * chance.scale(0.3, 3) / horizon), short(0.3 / horizon)
    count = chance.pick(1, 1, 1, 7, 60)
    period = horizon / count
    shape = Shape(
        chance.pick("box", "box", "bell", "tent"),
        short(period * chance.between(0.2, 0.8)),
        short(period * chance.scale(1e-6, 1e-2)),
    )
    times, weights = shape.quadrature()
    times = times + period * np.arange(count)[:, None]
    noisy, area = chance.happens(0.5), short(chance.scale(0.2, 4) / count)

    base = calm if noisy else 0.0
    burst: Any = f"{base} + {area}*{shape.text(f'(t % {period})' if count > 1 else 't')}"
    written = chance.pick("expression", "expression", "callable")
    if written == "callable":

        def burst(x: Any, t: Any) -> Any:
            return base + area * shape(t % period) - pull * x * (not noisy)

    elif not noisy:
        burst += f" - {pull}*x"

    def faded(rate: float) -> float:
        return float(area * (weights * np.exp(-rate * (horizon - times))).sum())

    decay, shift = math.exp(-pull * horizon), 0.0 if noisy else faded(pull)
    added = calm * ((1 - decay**2) / (2 * pull) if pull else horizon) + noisy * faded(2 * pull)
    problem = {
        "axes": {"x": chance.axis(-2, 2, 0, most=1200, graded=0) | {"boundary": "open"}},
        "drift": f"-{pull}*x" if noisy else burst,
        "covariance": burst if noisy else calm,
        "horizon": horizon,
    }
    kind = f"{count} {shape.kind} of {'noise' if noisy else 'drift'}, {written}"
    if chance.happens(0.5):
        problem["terminal"] = "exp(x/2) + cos(x)"

        def value(t: float, x: Array) -> Array:
            mean = decay * x + shift
            return np.exp(mean / 2 + added / 8) + np.cos(mean) * math.exp(-added / 2)

        return trial_of(chance, f"backward, {kind}", problem, value)
    problem["initial"] = f"exp(-x^2/0.2)/{math.sqrt(0.2 * math.pi)}"
    variance = 0.1 * decay**2 + added
    expected = {"square": ("x^2", variance + shift**2)}
    return trial_of(
        chance, f"forward, {kind}", problem, lambda t, x: normal(x, shift, variance), expected
    )
