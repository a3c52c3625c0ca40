"""The square-root process dv = kappa (theta - v) dt + sqrt(noise v) dW.

Its Feller ratio is 2 kappa theta / noise. Below 1 it reaches zero, where its density is unbounded.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.suite.chance import Chance, most_nodes, short
from benchmarks.suite.errors import Array, density_error, series_error, value_error
from benchmarks.suite.trial import Trial


@dataclass(frozen=True)
class SquareRoot:
    kappa: float
    theta: float
    noise: float

    @property
    def feller(self) -> float:
        return 2 * self.kappa * self.theta / self.noise

    def mapping(self) -> dict[str, Any]:
        return {"drift": f"{self.kappa}*({self.theta} - v)", "covariance": f"{self.noise}*v"}

    def law(self, t: float, start: float) -> Any:
        """Noncentral chi-squared, and a gamma law in the end."""
        scale = -self.noise * math.expm1(-self.kappa * t) / (4 * self.kappa)
        if t == math.inf:
            return stats.gamma(self.feller, scale=2 * scale)
        return stats.ncx2(2 * self.feller, start * math.exp(-self.kappa * t) / scale, scale=scale)

    def transform(self, tau: float, v: Array, final: float, running: float) -> Array:
        """E exp(-final v(tau) - running int v dt), the affine solution of its Riccati equation."""
        kappa = self.kappa
        g = math.sqrt(kappa**2 + 2 * self.noise * running)
        decay = np.exp(-g * tau)
        below = self.noise * final * (1 - decay) + (g - kappa) * decay + g + kappa
        slope = (final * ((g + kappa) * decay + g - kappa) + 2 * running * (1 - decay)) / below
        return (2 * g * np.exp((kappa - g) * tau / 2) / below) ** self.feller * np.exp(-slope * v)


def draw(chance: Chance, narrow: bool) -> Trial:
    kappa, theta = chance.scale(0.3, 3), chance.scale(0.02, 0.5)
    process = SquareRoot(kappa, theta, short(2 * kappa * theta / chance.scale(0.1, 10)))
    horizon = short(chance.scale(0.2, 3) / kappa)
    if chance.happens(0.35):
        return _backward(chance, process, horizon, narrow)
    return _forward(chance, process, chance.pick(horizon, horizon, math.inf), narrow)


def _axis(chance: Chance, top: float, narrow: bool) -> dict[str, Any]:
    axis = chance.axis(0, top, 0, most=most_nodes(1), graded=0.6)
    if "cluster" in axis:
        axis["cluster"]["width"] = short(top * chance.scale(0.001, 0.2))
    # Zero is a real wall. But `physical` speaks for both ends, and a narrow top is not one.
    return axis if narrow else axis | {"physical": True}


def _forward(chance: Chance, process: SquareRoot, horizon: float, narrow: bool) -> Trial:
    start = short(process.theta * chance.scale(0.4, 2.5))
    steady = horizon == math.inf
    times = [horizon] if steady else np.linspace(0, horizon, 9)[1:]
    tail = chance.scale(0.01, 0.1) if narrow else chance.scale(1e-12, 1e-10)
    top = short(max(1.2 * start, *(process.law(t, start).isf(tail) for t in times)))
    problem = {"axes": {"v": _axis(chance, top, narrow)}, **process.mapping()}

    def cumulative(t: float, v: float) -> float:
        return process.law(t, start).cdf(v)

    error = density_error(
        lambda t, v: process.law(t, start).pdf(v),
        outside=lambda t: 1 - cumulative(t, top),
        cumulative=cumulative if process.feller < 2 else None,
    )
    kind = f"Feller ratio {process.feller:.2g}"
    if steady:
        return Trial(f"stationary, {kind}", problem, {}, error)
    problem |= {"initial": {"point": [start]}, "horizon": horizon}
    solver, expected = chance.stepping(horizon), {}
    rate = short(1 / process.theta)

    def laplace(t: float) -> float:
        return float(process.transform(t, np.array(start), rate, 0))

    if chance.happens(0.5):
        solver["expectations"] = {"laplace": f"exp(-{rate}*v)"}
        expected = {"laplace": laplace(horizon)}
    series = [series_error(f"expected_{name}", laplace) for name in expected]
    return Trial(f"forward, {kind}", problem, solver, error, expected, series)


def _backward(chance: Chance, process: SquareRoot, horizon: float, narrow: bool) -> Trial:
    bond = chance.happens(0.5)
    final, running = (0.0, 1.0) if bond else (short(chance.scale(0.3, 3) / process.theta), 0.0)

    def exact(t: float, v: Array) -> Array:
        return process.transform(horizon - t, v, final, running)

    top = short(process.theta * (chance.between(1.1, 2) if narrow else chance.scale(4, 30)))
    axis = _axis(chance, top, narrow)
    if not narrow:
        axis["boundary"] = ["reflecting", {"value": lambda v, t: exact(t, v)}]
    data = {"terminal": 1, "discount": "v"} if bond else {"terminal": f"exp(-{final}*v)"}
    middle_third = "v" if narrow else None
    return Trial(
        f"backward {'bond' if bond else 'Laplace transform'}, Feller ratio {process.feller:.2g}",
        {"axes": {"v": axis}, **process.mapping(), **data, "horizon": horizon},
        chance.stepping(horizon),
        value_error(exact, middle_third),
        middle_third=middle_third,
    )
