"""Processes that switch between discrete states, at rates from slow to stiff."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, linalg

from benchmarks.suite.chance import Chance, most_nodes
from benchmarks.suite.errors import Array, Result, density_error, value_error
from benchmarks.suite.trial import Trial

_WAVES = 400  # of the Fourier integrals


def draw(chance: Chance) -> Trial:
    return chance.pick(_density, _density, _value, _gene)(chance)


@dataclass(frozen=True)
class Modulated:
    """Brownian motion whose drift, variance and discount are those of its present state."""

    rates: Array
    drifts: Array
    variances: Array
    discounts: Array

    @classmethod
    def random(cls, chance: Chance, discounted: bool) -> "Modulated":
        count, speed = chance.pick(2, 2, 3, 5, 12), chance.pick(1, 1, 30, 1e3, 1e6)
        rates = [speed * chance.scale(0.1, 3) * chance.happens(0.8) for _ in range(count**2)]
        noisy = chance.happens(0.8)
        each = [
            (chance.between(-1.5, 1.5), noisy * chance.scale(0.05, 1), chance.between(0, 1))
            for _ in range(count)
        ]
        drifts, variances, discounts = np.transpose(each)
        matrix = np.reshape(rates, (count, count)) * (1 - np.eye(count))
        return cls(matrix, drifts, variances, discounts * discounted)

    def keys(self) -> dict[str, Any]:
        states = {"state": {"rates": self.rates.tolist()}}
        return {"states": states, "drift": _text(self.drifts), "covariance": _text(self.variances)}

    def moved(self, weights: Array, variance: float, time: float, x: Array, forward: bool) -> Array:
        """A Gaussian with a weight in each state, after this time, as ``(states, points)``."""
        reach = 14 + 2 * float(abs(x).max())
        k = 2 * math.pi / reach * (np.arange(_WAVES) + 0.5)
        k = k[k * k * variance < 80]
        generator = self.rates - np.diag(self.rates.sum(axis=1) + self.discounts)
        own = (-1j if forward else 1j) * np.outer(k, self.drifts) - np.outer(
            k * k, self.variances
        ) / 2
        exponents = (generator.T if forward else generator) + own[:, None] * np.eye(len(weights))
        spectra = linalg.expm(time * exponents) @ weights * np.exp(-k * k * variance / 2)[:, None]
        return np.asarray(2 / reach * (spectra.T @ np.exp(1j * np.outer(k, x))).real)


def _text(values: Array) -> str:
    return " + ".join(f"({value})*(state == {k})" for k, value in enumerate(values))


def _summed(exact: Callable[[float, Array], Array], count: int) -> Callable[[Result], float]:
    """The L1 error of a density, summed over its states."""

    def in_state(result: Result, k: int) -> float:
        return density_error(lambda t, x: exact(t, x)[k])(result.isel(state=k))

    return lambda result: sum(in_state(result, k) for k in range(count))


def _axes(chance: Chance) -> dict[str, Any]:
    return {"x": chance.axis(-6, 6, 0, most=most_nodes(1), graded=0.2) | {"boundary": "open"}}


def _density(chance: Chance) -> Trial:
    process, variance = Modulated.random(chance, False), chance.scale(0.05, 0.5)
    first = np.eye(count := len(process.rates))[0]
    start = {"gaussian": {"mean": 0, "covariance": variance}, "state": 0}
    problem = {"axes": _axes(chance), **process.keys(), "initial": start, "horizon": 1}
    error = _summed(lambda t, x: process.moved(first, variance, t, x, True), count)
    return Trial(f"a density in {count} states", problem, chance.stepping(1), error)


def _value(chance: Chance) -> Trial:
    process, variance = Modulated.random(chance, True), chance.scale(0.05, 0.5)
    weights = np.array([chance.between(0.2, 1) for _ in process.rates])
    terminal = f"({_text(weights)})*exp(-x^2/{2 * variance})/sqrt(2*pi*{variance})"
    problem = {"axes": _axes(chance), **process.keys(), "terminal": terminal, "horizon": 1}
    problem["discount"] = _text(process.discounts)
    judge = value_error(lambda t, _, x: process.moved(weights, variance, 1 - t, x[0], False))
    return Trial(f"a value in {weights.size} states", problem, chance.stepping(1), judge)


def _gene(chance: Chance) -> Trial:
    """A protein that is made while its gene is on, and that helps to switch the gene on."""
    on, feedback, off = chance.scale(2, 20), chance.between(0, 8), chance.scale(2, 20)

    def shape(x: Any) -> Any:
        return x ** (on - 1) * np.exp(feedback * x) * (1 - x) ** (off - 1)

    mass = integrate.quad(shape, 0, 1, epsabs=0)[0]
    problem = {
        "axes": {"x": chance.axis(0, 1, 0.5, most=most_nodes(1), graded=0.2)},
        "states": {"state": {"rates": [[0, f"{on} + {feedback}*x"], [off, 0]]}},
        "drift": "state - x",
        "covariance": 0,
    }
    error = _summed(lambda t, x: np.array([1 - x, x]) * shape(x) / mass, 2)
    return Trial("a gene switch with feedback", problem, {}, error)
