"""Brownian motion with drift, absorbed at zero and perhaps at a second wall: by images."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.integrate import quad
from scipy.special import log_ndtr

from benchmarks.suite.chance import Chance, most_nodes, short
from benchmarks.suite.errors import Array, density_error, series_error, value_error
from benchmarks.suite.trial import Trial


@dataclass(frozen=True)
class Absorbed:
    drift: float
    covariance: float
    second_wall: float | None

    def _shifts(self) -> list[float]:
        return [2 * n * self.second_wall for n in range(-8, 9)] if self.second_wall else [0]

    def density(self, t: float, x: Array, start: float) -> Array:
        variance = self.covariance * t
        girsanov = self.drift * (x - start - self.drift * t / 2) / self.covariance
        images = [
            sign * np.exp(girsanov - (x - sign * start + shift) ** 2 / (2 * variance))
            for shift in self._shifts()
            for sign in (1, -1)
        ]
        return np.sum(images, axis=0) / math.sqrt(2 * math.pi * variance)

    def taken(self, t: float, start: Array) -> dict[str, Array]:
        """The probability of having left through each wall."""
        walls = {"x_min": self._through(t, start, self.drift)}
        if self.second_wall:
            walls["x_max"] = self._through(t, self.second_wall - start, -self.drift)
        return walls

    def absorbed(self, wall: str, start: float, t: float) -> float:
        return float(self.taken(t, np.array(start))[wall])

    def flux(self, wall: str, start: float, t: float) -> float:
        """Each image adds an inverse Gaussian density."""
        lower, c = wall == "x_min", self.covariance
        distance = start if lower else (self.second_wall or 0) - start
        away, gaps = self.drift * (1 if lower else -1), distance + np.array(self._shifts())
        powers = -(gaps**2) / (2 * c * t) - away * (distance + away * t / 2) / c
        return float(gaps @ np.exp(powers) / math.sqrt(2 * math.pi * c * t**3))

    def _through(self, t: float, distance: Array, away: float) -> Array:
        """Each image adds an inverse Gaussian distribution function; ``away`` is the drift."""
        c, terms = self.covariance, []
        for shift in self._shifts():
            gap = np.abs(distance + shift)
            for speed in (away, -away):
                tail = log_ndtr((speed * t - gap) / math.sqrt(c * t))
                sign = 1 if shift >= 0 else -1
                terms.append(sign * np.exp(tail - (away * distance + speed * gap) / c))
        return np.sum(terms, axis=0)


def draw(chance: Chance, narrow: bool) -> Trial:
    covariance, length = chance.scale(0.1, 3), chance.scale(0.5, 4)
    drift = short(chance.pick(0, 1, 1, 3) * chance.between(-3, 3) * covariance / length)
    # Short enough that the drift does not carry all the mass away.
    crossing = length / (covariance / length + abs(drift) / 2)
    horizon = short(crossing * chance.scale(0.03, 0.6))
    start = short(length * chance.between(0.15, 0.85))
    two = not narrow and chance.happens(0.5)
    forward = chance.happens(0.55)
    process = Absorbed(drift, covariance, length if two else None)

    spread = math.sqrt(covariance * horizon)
    spread *= chance.between(0.6, 1.8) if narrow else chance.between(6.3, 9)
    far = start + max(drift, 0) * horizon if forward else max(-drift, 0) * horizon
    top = length if two else short(far + spread)
    axis = chance.axis(0, top, chance.pick(0, start) if forward else 0, most=most_nodes(1))
    axis["boundary"] = "absorbing" if two else ["absorbing", "reflecting"]
    problem = {"axes": {"x": axis}, "drift": drift, "covariance": covariance, "horizon": horizon}
    solver, walls = chance.stepping(horizon), "two walls" if two else "one wall"

    def survival(t: float, x: Array) -> Array:
        return 1 - np.sum(list(process.taken(t, x).values()), axis=0)

    if not forward:
        middle_third = "x" if narrow else None
        error = value_error(lambda t, x: survival(horizon - t, x), middle_third)
        problem["terminal"] = 1
        return Trial(f"backward, {walls}", problem, solver, error, middle_third=middle_third)

    def outside(t: float) -> float:
        return quad(lambda x: process.density(t, x, start), top, top + 20 * spread)[0]

    error = density_error(
        lambda t, x: process.density(t, x, start),
        absorbed=lambda t: {w: float(p) for w, p in process.taken(t, np.array(start)).items()},
        outside=outside if narrow else None,
    )
    problem["initial"], expected = {"point": [start]}, {}
    if chance.happens(0.5):
        solver["expectations"] = {"survival": "1"}
        expected = {"survival": float(survival(horizon, np.array(start)))}
    series = [
        series_error(name, partial(exact, wall, start), wall)
        for name, exact in {"absorbed": process.absorbed, "flux": process.flux}.items()
        for wall in ("x_min", "x_max")[: 1 + two]
    ]
    return Trial(f"forward, {walls}", problem, solver, error, expected, series)
