"""Linear drift and additive noise: the law stays Gaussian, and its moments solve an ODE."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ndtr
from scipy.stats import multivariate_normal, norm

from benchmarks.suite.chance import Chance, most_nodes, short
from benchmarks.suite.errors import Array, Exact, density_error, series_error, value_error
from benchmarks.suite.trial import Trial

Moments = tuple[Array, Array]


@dataclass(frozen=True)
class Linear:
    """dX = (A(t) X + b(t)) dt + noise of covariance C(t).

    A(t) = A (1 + swing sin wt), b(t) = b cos wt and C(t) = C (1 + swing sin 2wt).
    """

    a: Array
    b: Array
    c: Array
    swing: float
    frequency: float
    horizon: float
    kind: str

    @property
    def names(self) -> str:
        return "xy"[: len(self.b)]

    def mapping(self) -> dict[str, Any]:
        w, s = self.frequency, self.swing
        fa, fb, fc = (f"*(1 + {s}*sin({w}*t))", f"*cos({w}*t)", f"*(1 + {s}*sin({2 * w}*t))")
        if not w:
            fa = fb = fc = ""
        rows = [
            " + ".join(f"{k}*{x}" for k, x in zip(row, self.names, strict=True) if k)
            for row in self.a
        ]
        return {
            "drift": [f"({row}){fa} + {b}{fb}" for row, b in zip(rows, self.b, strict=True)],
            "covariance": [[f"{c}{fc}" if c else 0 for c in row] for row in self.c],
            "horizon": self.horizon,
        }

    def transition(self, backward: bool) -> Callable[[float], tuple[Array, Array, Array]]:
        """F, m and V of the law N(F x + m, V): from 0 to t, or backward from t to the horizon."""
        d = len(self.b)

        def unpack(state: Array) -> tuple[Array, Array, Array]:
            f, m, v = np.split(state, [d * d, d * d + d])
            return f.reshape(d, d), m, v.reshape(d, d)

        def rate(t: float, state: Array) -> Array:
            f, m, v = unpack(state)
            phase = self.frequency * t
            a = self.a * (1 + self.swing * np.sin(phase))
            b = self.b * np.cos(phase)
            c = self.c * (1 + self.swing * np.sin(2 * phase))
            if backward:
                return -np.concatenate([f @ a, f @ b, f @ c @ f.T], axis=None)
            return np.concatenate([a @ f, a @ m + b, a @ v + v @ a.T + c], axis=None)

        span = (self.horizon, 0) if backward else (0, self.horizon)
        start = np.concatenate([np.eye(d), np.zeros(d + d * d)], axis=None)
        path = solve_ivp(rate, span, start, "DOP853", dense_output=True, rtol=1e-12, atol=1e-13)
        return lambda t: unpack(path.sol(t))


def draw(chance: Chance, narrow: bool) -> Trial:
    process = _process(chance, chance.pick(1, 2))
    if chance.happens(0.55):
        return _forward(chance, process, narrow)
    if narrow or chance.happens(0.35):
        return _bump(chance, process, narrow)
    return _ridge(chance, process)


def _process(chance: Chance, d: int) -> Linear:
    a = -np.diag([chance.scale(0.1, 1.2) for _ in range(d)])
    b = np.array([chance.between(-1.5, 1.5) for _ in range(d)])
    c, kind = _covariance(chance, d, 0.2, 2, 0.9), f"{d}D"
    if d == 2 and chance.happens(0.3):
        a[0], a[1, 0], b[0] = (0, 1), -chance.between(0, 2), 0
        c, kind = np.diag([0, c[1, 1]]), "2D, noise on y only"
    elif d == 2:
        a[0, 1], a[1, 0] = chance.between(-0.7, 0.7), chance.between(-0.7, 0.7)
    swing = frequency = 0.0
    if chance.happens(0.4):
        swing, frequency = chance.between(0.2, 0.8), chance.scale(1, 12)
        kind += ", time-dependent"
    return Linear(a, b, c, swing, frequency, chance.scale(0.3, 1.5), kind)


def _covariance(chance: Chance, d: int, low: float, high: float, correlation: float) -> Array:
    c = np.diag([chance.scale(low, high) for _ in range(d)])
    if d == 2 and chance.happens(0.75):
        rho = chance.between(-correlation, correlation)
        c[0, 1] = c[1, 0] = short(rho * np.sqrt(c[0, 0] * c[1, 1]))
    return c


def _axes(
    chance: Chance, process: Linear, moments: Callable[[float], Moments], narrow: bool
) -> dict[str, dict[str, Any]]:
    """Axes that hold a moving Gaussian at all times; if narrow, the first does not."""
    d = len(process.b)
    laws = [moments(t) for t in np.linspace(0, process.horizon, 41)]
    means = np.array([mean for mean, _ in laws])
    widths = np.sqrt([np.diag(covariance) for _, covariance in laws])
    deviations = np.array([chance.between(6.3, 8) for _ in range(d)])
    if narrow:
        deviations[0] = chance.between(0.8, 2.5)
    low = np.floor(100 * (means - deviations * widths).min(axis=0)) / 100
    high = np.ceil(100 * (means + deviations * widths).max(axis=0)) / 100
    return {
        name: chance.axis(low[i], high[i], short(means[:, i].mean()), most=most_nodes(d))
        for i, name in enumerate(process.names)
    }


def _gaussian(moments: Moments, *x: Array) -> Array:
    points = np.stack(np.broadcast_arrays(*x), axis=-1)
    return np.reshape(multivariate_normal(*moments).pdf(points), points.shape[:-1])


def _forward(chance: Chance, process: Linear, narrow: bool) -> Trial:
    d = len(process.b)
    mean = np.array([chance.between(-1, 1) for _ in range(d)])
    point = chance.happens(0.35)
    spread = np.zeros((d, d)) if point else _covariance(chance, d, 0.05, 0.8, 0.6)
    gaussian = {"mean": mean.tolist(), "covariance": spread.tolist()}
    initial: dict[str, Any] = {"point": mean.tolist()} if point else {"gaussian": gaussian}
    transition = process.transition(backward=False)

    def moments(t: float) -> Moments:
        f, m, v = transition(t)
        return f @ mean + m, f @ spread @ f.T + v

    def outside(t: float) -> float:
        m, v = moments(t)
        marginal = norm(m[0], np.sqrt(v[0, 0]))
        return marginal.cdf(axes["x"]["min"]) + marginal.sf(axes["x"]["max"])

    axes = _axes(chance, process, moments, narrow)
    solver, expected = chance.stepping(process.horizon, d), {}

    def square(t: float) -> float:
        m, v = moments(t)
        return float(m[0] ** 2 + v[0, 0])

    if chance.happens(0.5):
        solver["expectations"], expected = {"square": "x^2"}, {"square": square(process.horizon)}
    return Trial(
        f"forward from a {'point' if point else 'Gaussian'}, {process.kind}",
        {"axes": axes, **process.mapping(), "initial": initial},
        solver,
        density_error(lambda t, *x: _gaussian(moments(t), *x), outside=outside if narrow else None),
        expected,
        [series_error(f"expected_{name}", square) for name in expected],
    )


def _bump(chance: Chance, process: Linear, narrow: bool) -> Trial:
    """A Gaussian payoff, whose value is Gaussian too, and so is flat at reflecting walls."""
    d = len(process.b)
    centre = np.array([chance.between(-1, 1) for _ in range(d)])
    spread = np.array([chance.scale(0.05, 1) for _ in range(d)])
    transition = process.transition(backward=True)

    def moments(t: float) -> Moments:
        f, m, v = transition(t)
        inverse = np.linalg.inv(f)
        return inverse @ (centre - m), inverse @ (np.diag(spread) + v) @ inverse.T

    def exact(t: float, *x: Array) -> Array:
        volume = np.sqrt(np.prod(2 * np.pi * spread)) / np.linalg.det(transition(t)[0])
        return volume * _gaussian(moments(t), *x)

    terms = zip(process.names, centre, spread, strict=True)
    terminal = "exp(-(" + " + ".join(f"({x} - {c})^2/{s}" for x, c, s in terms) + ")/2)"
    axes = _axes(chance, process, moments, narrow)
    middle_third = "x" if narrow else None
    return Trial(
        f"backward bump, {process.kind}",
        {"axes": axes, **process.mapping(), "terminal": terminal},
        chance.stepping(process.horizon, d),
        value_error(exact, middle_third),
        middle_third=middle_third,
    )


def _bell(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


# Each payoff as an expression of z, and its expectation when z is N(m, s^2).
PAYOFFS: dict[str, tuple[str, Exact]] = {
    "call": ("max({z}, 0)", lambda m, s: m * ndtr(m / s) + s * _bell(m / s)),
    "digital": ("({z} > 0)", lambda m, s: ndtr(m / s)),
    "wave": ("cos(2*({z}))", lambda m, s: np.cos(2 * m) * np.exp(-2 * s**2)),
    "quartic": ("({z})^4", lambda m, s: m**4 + 6 * m**2 * s**2 + 3 * s**4),
}


def _ridge(chance: Chance, process: Linear) -> Trial:
    """A payoff of z = w.x - strike, with the exact value on every wall."""
    d = len(process.b)
    payoff = chance.pick(*PAYOFFS)
    expression, expectation = PAYOFFS[payoff]
    w = np.array([chance.between(0.4, 1), chance.pick(-1, 1) * chance.between(0.4, 1)][:d])
    strike, discount = chance.between(-0.5, 0.5), chance.pick(0, chance.between(0, 0.5))
    transition = process.transition(backward=True)

    def exact(t: float, *x: Array) -> Array:
        f, m, v = transition(t)
        mean = sum(k * xi for k, xi in zip(w @ f, x, strict=True)) + w @ m - strike
        deviation = np.sqrt(max(w @ v @ w, 1e-60))
        return np.exp(-discount * (process.horizon - t)) * expectation(mean, deviation)

    wall = (lambda x, t: exact(t, x)) if d == 1 else (lambda x, y, t: exact(t, x, y))
    axes = {
        name: chance.axis(-chance.between(2, 6), chance.between(2, 6), 0, most=most_nodes(d))
        | {"boundary": {"value": wall}}
        for name in process.names
    }
    z = " + ".join(f"{k}*{x}" for k, x in zip(w, process.names, strict=True)) + f" - {strike}"
    data = {"terminal": expression.format(z=z), "discount": discount}
    return Trial(
        f"backward {payoff}, {process.kind}",
        {"axes": axes, **process.mapping(), **data},
        chance.stepping(process.horizon, d),
        value_error(exact),
    )
