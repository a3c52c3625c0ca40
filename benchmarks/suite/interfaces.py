"""Steps in a diffusivity, in divergence form."""

import math

import numpy as np

from benchmarks.suite.chance import Chance, short
from benchmarks.suite.errors import Array
from benchmarks.suite.shapes import normal, trial_of
from benchmarks.suite.trial import Trial


def draw(chance: Chance) -> Trial:
    return chance.pick(_two_media, _laminate)(chance)


def _two_media(chance: Chance) -> Trial:
    """From a point in the upper medium, by images. The operator is its own adjoint."""
    horizon, at = chance.scale(0.3, 3), chance.pick(0, chance.between(-1, 1))
    upper = short(0.5 / horizon)
    lower, start = short(upper * chance.scale(0.01, 5)), chance.between(0.2, 1)
    axis = chance.axis(-4, 4, at, most=1200) | {"boundary": "open"}
    problem = {"axes": {"x": axis}, "drift": 0, "calculus": "divergence", "horizon": horizon}
    problem["covariance"] = chance.pick(
        f"where(x < {at}, {lower}, {upper})",
        f"{lower} + {upper - lower}*heaviside(x - {at})",
        lambda x: lower if x < at else upper,
    )
    ratio = math.sqrt(lower / upper)
    reflected = (1 - ratio) / (1 + ratio)

    def density(spread: float, x: Array) -> Array:
        z = x - at
        above = normal(z, start, spread) + reflected * normal(z, -start, spread)
        return np.where(z > 0, above, (1 + reflected) * normal(z / ratio, start, spread))

    if chance.happens(0.6):
        problem["initial"] = f"delta(x - {at + start})"
        return trial_of(
            chance, "forward, two media", problem, lambda t, x: density(upper * horizon, x)
        )

    def bell(z: str) -> str:
        return f"exp(-({z})^2/0.2)/{math.sqrt(0.2 * math.pi)}"

    z = f"(x - {at})"
    above = f"{bell(f'{z} - {start}')} + {reflected}*{bell(f'{z} + {start}')}"
    problem["terminal"] = (
        f"where(x > {at}, {above}, {1 + reflected}*{bell(f'{z}/{ratio} - {start}')})"
    )
    return trial_of(
        chance, "backward, two media", problem, lambda t, x: density(0.1 + upper * horizon, x)
    )


def _laminate(chance: Chance) -> Trial:
    """Steady flow through layers, of which one may be a thin membrane, with a constant drift."""
    edges = sorted({chance.between(0.05, 0.95) for _ in range(chance.pick(1, 2, 5))})
    levels = [chance.scale(0.05, 2) for _ in range(len(edges) + 1)]
    if membrane := chance.happens(0.5):
        thickness = chance.scale(1e-6, 1e-4)
        edges.insert(1, edges[0] + thickness)
        levels.insert(1, short(thickness * chance.scale(0.3, 10)))
    text = str(levels[-1])
    for edge, level in zip(edges[::-1], levels[-2::-1], strict=True):
        text = f"where(x < {edge}, {level}, {text})"
    knots = np.array([0, *edges, 1])
    resistances = np.append(0, np.cumsum(2 * np.diff(knots) / levels))
    drift, backward = short(chance.between(0.2, 3) / resistances[-1]), chance.happens(0.5)
    signed = -drift if backward else drift

    def profile(x: Array) -> Array:
        return np.asarray(
            np.expm1(signed * np.interp(x, knots, resistances)) / np.expm1(signed * resistances[-1])
        )

    fine = np.union1d(np.linspace(0, 1, 20001), knots)
    top = 1.0 if backward else short(1 / float(np.trapezoid(profile(fine), fine)))
    axis = chance.axis(0, 1, 0.5, most=1200) | {"boundary": [{"value": 0}, {"value": top}]}
    problem = {"axes": {"x": axis}, "drift": drift, "covariance": text, "calculus": "divergence"}
    problem |= {"horizon": math.inf} | ({"terminal": 0} if backward else {})
    kind = f"steady {'value' if backward else 'density'}, {len(levels)} layers"
    kind += ", with a membrane" * membrane
    return trial_of(chance, kind, problem, lambda t, x: top * profile(x))
