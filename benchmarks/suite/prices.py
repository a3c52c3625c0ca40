"""Options of strike 1 under Black-Scholes, Merton, Kou and Heston, and densities with jumps."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from benchmarks.suite import fourier
from benchmarks.suite.chance import Chance, most_nodes, short
from benchmarks.suite.errors import Array, density_error, value_error
from benchmarks.suite.fourier import Complex
from benchmarks.suite.trial import Trial

PAYOFFS = {"put": "max(1 - {s}, 0)", "call": "max({s} - 1, 0)", "digital": "({s} > 1)"}


@dataclass(frozen=True)
class Levy:
    """The log-price, with E exp(ik (X_t - X_0)) = exp(t exponent(k))."""

    name: str
    mapping: dict[str, Any]
    exponent: Callable[[Complex], Complex]
    moments: float
    """E exp(s X) is finite for |s| below this."""

    def reach(self, horizon: float, variance: float = 0) -> float:
        """How far a path strays with probability under exp(-21), by Chernoff's bound."""
        s = self.moments * np.linspace(0.02, 0.98, 49)
        sides = [np.maximum(self.exponent(sign * 1j * s).real, 0) for sign in (1, -1)]
        return short(max(((horizon * c + variance * s**2 / 2 + 21) / s).min() for c in sides))

    def axis(self, chance: Chance, reach: float) -> dict[str, Any]:
        axis = chance.axis(-reach, reach, 0, most=most_nodes(1))
        if "cluster" in axis:  # jumps on a graded axis are a dense matrix
            axis["nodes"] = min(axis["nodes"], 500)
        return axis


def draw(chance: Chance, narrow: bool) -> Trial:
    rate, horizon = chance.between(0, 0.08), chance.scale(0.25, 2)
    payoff = chance.pick(*PAYOFFS)
    if not narrow and chance.happens(0.25):
        return _heston(chance, payoff, rate, horizon)
    if chance.happens(0.25):
        return _black_scholes(chance, payoff, rate, horizon, narrow)
    process = _levy(chance, rate)
    if chance.happens(0.4):
        return _density(chance, process, rate, horizon, narrow)
    return _jump_option(chance, process, payoff, rate, horizon, narrow)


def _black_scholes(chance: Chance, payoff: str, rate: float, horizon: float, narrow: bool) -> Trial:
    """In the spot itself, from zero, where the noise vanishes."""
    variance = short(chance.between(0.1, 0.5) ** 2)

    def exact(t: float, s: Array) -> Array:
        tau = max(horizon - t, 1e-60)
        deviation, bond = math.sqrt(variance * tau), math.exp(-rate * tau)
        d = np.log(np.maximum(s, 1e-100) / bond) / deviation - deviation / 2
        call = s * ndtr(d + deviation) - bond * ndtr(d)
        return {"call": call, "put": call - s + bond, "digital": bond * ndtr(d)}[payoff]

    top = short(1 + chance.between(0.3, 1.5) * math.sqrt(variance * horizon))
    axis = chance.axis(0, top if narrow else chance.between(2, 6), 1, most=most_nodes(1))
    if not narrow:
        axis["boundary"] = ["reflecting", {"value": lambda s, t: exact(t, s)}]
    problem = {
        "axes": {"s": axis},
        "drift": f"{rate}*s",
        "covariance": f"{variance}*s^2",
        "terminal": PAYOFFS[payoff].format(s="s"),
        "discount": rate,
        "horizon": horizon,
    }
    # All nodes count even if the domain is narrow: the strike is then not in the middle third.
    return Trial(f"Black-Scholes {payoff}", problem, chance.stepping(horizon), value_error(exact))


def _levy(chance: Chance, rate: float) -> Levy:
    variance, intensity = short(chance.between(0.12, 0.4) ** 2), chance.scale(0.2, 3)
    if chance.happens(0.5):
        mean, std = chance.between(-0.15, 0.1), chance.between(0.05, 0.2)
        jumps, moments = {"type": "merton", "mean": mean, "std": std}, 40.0

        def size(k: Any) -> Any:
            return np.exp(1j * k * mean - (std * k) ** 2 / 2)
    else:
        p, up, down = chance.between(0.2, 0.7), chance.scale(10, 40), chance.scale(8, 30)
        jumps, moments = {"type": "kou", "p": p, "eta1": up, "eta2": down}, min(up, down)

        def size(k: Any) -> Any:
            return p * up / (up - 1j * k) + (1 - p) * down / (down + 1j * k)

    drift = float(rate - variance / 2 - intensity * (size(-1j).real - 1))
    return Levy(
        str(jumps["type"]).capitalize(),
        {"drift": drift, "covariance": variance, "jumps": jumps | {"intensity": intensity}},
        lambda k: 1j * k * drift - variance * k**2 / 2 + intensity * (size(k) - 1),
        moments,
    )


def _density(chance: Chance, process: Levy, rate: float, horizon: float, narrow: bool) -> Trial:
    variance = chance.pick(0, chance.scale(0.003, 0.05))
    reach = process.reach(horizon, variance)
    edge = short(reach * chance.between(0.08, 0.2)) if narrow else reach

    def phi(t: float) -> fourier.Characteristic:
        return lambda k: np.exp(t * process.exponent(k) - variance * k**2 / 2)

    def outside(t: float) -> float:
        low, high = fourier.below(phi(t), np.array([-edge, edge]), reach)
        return 1 - (high - low)

    gaussian = {"gaussian": {"mean": [0], "covariance": [[variance]]}}
    problem = {"axes": {"x": process.axis(chance, edge)}, **process.mapping, "horizon": horizon}
    return Trial(
        f"{process.name} density from a {'Gaussian' if variance else 'point'}",
        problem | {"initial": gaussian if variance else {"point": [0]}},
        chance.stepping(horizon) | {"expectations": {"spot": "exp(x)"}},
        density_error(lambda t, x: fourier.density(phi(t), x, reach), outside=outside),
        {"spot": math.exp(rate * horizon + variance / 2)},
    )


def _jump_option(
    chance: Chance, process: Levy, payoff: str, rate: float, horizon: float, narrow: bool
) -> Trial:
    """Between reflecting walls, where a digital is flat but a put or a call is cut off."""
    reach = process.reach(horizon)
    middle_third = "x" if narrow or payoff != "digital" else None
    edge = short(reach * (chance.between(0.08, 0.2) if narrow else 1.5 if middle_third else 1))

    def exact(t: float, x: Array) -> Array:
        tau = horizon - t
        bond = math.exp(-rate * tau)
        return fourier.price(
            payoff, lambda k: np.exp(tau * process.exponent(k)), x, bond, 2 * reach
        )

    data = {"terminal": PAYOFFS[payoff].format(s="exp(x)"), "discount": rate, "horizon": horizon}
    return Trial(
        f"{process.name} {payoff}",
        {"axes": {"x": process.axis(chance, edge)}, **process.mapping, **data},
        chance.stepping(horizon),
        value_error(exact, middle_third),
        middle_third=middle_third,
    )


def _heston(chance: Chance, payoff: str, rate: float, horizon: float) -> Trial:
    """In the log-spot, out to where the value is intrinsic, and with the exact value at the top."""
    kappa, theta = chance.between(1, 3), chance.between(0.03, 0.1)
    sigma = short(math.sqrt(2 * kappa * theta / chance.scale(0.6, 6)))
    rho, top = chance.between(-0.8, 0.2), short(theta * chance.between(4, 8))
    horizon = min(horizon, 1)

    def prices(tau: float, x: Array, v: Array, reach: float) -> Array:
        def phi(frequencies: Complex) -> Complex:
            # The form whose logarithm stays on its principal branch.
            k = frequencies[:, None]
            b = kappa - 1j * rho * sigma * k
            d = np.sqrt(b**2 + sigma**2 * (k**2 + 1j * k))
            g, decay = (b - d) / (b + d), np.exp(-d * tau)
            level = kappa * theta * ((b - d) * tau - 2 * np.log((1 - g * decay) / (1 - g)))
            slope = (b - d) * (1 - decay) / (1 - g * decay)
            return np.exp(1j * k * rate * tau + (level + slope * v) / sigma**2)

        return fourier.price(payoff, phi, x, math.exp(-rate * tau), reach)

    def intrinsic(tau: float, x: Array) -> Array:
        bond = math.exp(-rate * tau)
        gain = np.exp(x) - bond
        values = {"put": -gain, "call": gain, "digital": bond * np.sign(gain)}
        return np.maximum(values[payoff], 0)

    def edge(sign: int) -> float:
        x = sign * np.arange(1, 151) / 10
        excess = prices(horizon, x, np.array([top]), 30)[:, 0] - intrinsic(horizon, x)
        return float(x[np.flatnonzero(np.abs(excess) < 3e-9)[0]])

    low, high = edge(-1), edge(1)

    def exact(t: float, x: Array, v: Array) -> Array:
        tau = horizon - t
        if tau < 1e-12:
            return intrinsic(0, x).reshape(-1, 1)
        # The tails shrink at least like sqrt(tau), so short times need no more frequencies.
        reach = 2 * max(-low, high) * math.sqrt(tau / horizon)
        return prices(tau, x.ravel(), v.ravel(), reach)

    def at_top(x: Array, t: float) -> Array:
        return exact(t, np.asarray(x), np.array([top])).reshape(np.shape(x))

    far = {"value": lambda x, t: intrinsic(horizon - t, x)}
    x = chance.axis(low, high, 0, most=most_nodes(2), graded=0.75) | {"boundary": far}
    v = chance.axis(0, top, 0, most=most_nodes(2) // 2, graded=0.6)
    v |= {"boundary": ["reflecting", {"value": at_top}], "physical": True}
    cross = f"{rho}*{sigma}*v"
    problem = {
        "axes": {"x": x, "v": v},
        "drift": [f"{rate} - v/2", f"{kappa}*({theta} - v)"],
        "covariance": [["v", cross], [cross, f"{sigma}^2*v"]],
        "terminal": PAYOFFS[payoff].format(s="exp(x)"),
        "discount": rate,
        "horizon": horizon,
    }
    return Trial(f"Heston {payoff}", problem, chance.stepping(horizon, 2), value_error(exact))
