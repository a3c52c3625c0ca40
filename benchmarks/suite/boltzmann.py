"""Processes built to have the steady law exp(-U)/Z, for a random potential U of several wells.

With the covariance s(x) C, the drift (C/2)(grad s - s grad U) has no current in that law. A
rotation r (U_y, -U_x) adds a current without divergence, which runs along the contours of U.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.special import roots_legendre

from benchmarks.suite.chance import Chance, most_nodes, short
from benchmarks.suite.errors import Array, density_error, value_error
from benchmarks.suite.trial import Trial


@dataclass(frozen=True)
class Potential:
    """U = sum_i (x_i^2/2 + quartic x_i^4) - sum_wells depth exp(-|x - centre|^2/(2 variance))."""

    names: str
    quartic: float
    wells: list[tuple[float, list[float], float]]

    def __call__(self, *x: Array) -> Array:
        u: Any = sum(xi**2 / 2 + self.quartic * xi**4 for xi in x)
        for depth, centre, variance in self.wells:
            square = sum((xi - c) ** 2 for xi, c in zip(x, centre, strict=True))
            u = u - depth * np.exp(-square / (2 * variance))
        return u

    def slope(self, i: int) -> str:
        """The expression of the derivative along axis i."""
        x = self.names[i]
        terms = [f"{x} + 4*{self.quartic}*{x}^3"]
        for depth, centre, variance in self.wells:
            square = " + ".join(f"({y} - {c})^2" for y, c in zip(self.names, centre, strict=True))
            terms.append(f"{depth}/{variance}*({x} - {centre[i]})*exp(-({square})/(2*{variance}))")
        return f"({' + '.join(terms)})"

    def reach(self) -> float:
        """How far out the confining part is 24, and the law negligible."""
        return short(np.sqrt((np.sqrt(0.25 + 96 * self.quartic) - 0.5) / (2 * self.quartic)))

    def integrals(self, reaches: list[float]) -> tuple[float, float]:
        """Z, and the mean of x^2, in the box of these half-widths, by Gauss-Legendre."""
        points, weights = roots_legendre(400)
        x = np.ix_(*(reach * points for reach in reaches))
        mass = np.exp(-self(*x)) * reduce(np.multiply.outer, [r * weights for r in reaches])
        return float(mass.sum()), float((mass * x[0] ** 2).sum() / mass.sum())

    def gap(self, reaches: list[float], n: int = 61) -> float:
        """Roughly the slowest rate of u_t = laplacian u - grad U . grad u, by a walk on a grid."""
        u = self(*np.ix_(*(np.linspace(-reach, reach, n) for reach in reaches))).ravel()
        line = sparse.diags([np.ones(n - 1)] * 2, [-1, 1])
        links = reduce(sparse.kronsum, [line * ((n - 1) / (2 * r)) ** 2 for r in reaches[::-1]])
        # The walk hops at the rate link * exp((U_here - U_there)/2); this is its symmetric form.
        symmetric = sparse.diags(np.exp(u / 2) * (links @ np.exp(-u / 2))) - links
        rates = eigsh(symmetric.tocsc(), 2, sigma=-1e-3, v0=np.ones(len(u)))[0]
        return float(rates.max())


def draw(chance: Chance, narrow: bool) -> Trial:
    d = chance.pick(1, 2)
    wells = [
        (
            chance.between(1, 7),
            [chance.between(-1.5, 1.5) for _ in range(d)],
            chance.scale(0.06, 0.4),
        )
        for _ in range(chance.pick(2, 3, 4))
    ]
    potential = Potential("xy"[:d], chance.scale(0.03, 0.2), wells)
    rotating = d == 2 and not narrow and chance.happens(0.5)
    # A rotation crosses the walls, so they must be where there is no mass. Otherwise any will do.
    boxed = not rotating and not narrow and chance.happens(0.35)
    whole = [chance.between(1.5, 2.5) if boxed else potential.reach() for _ in range(d)]
    reaches = [chance.between(0.9, 1.8), *whole[1:]] if narrow else whole
    axes = {
        name: chance.axis(-reach, reach, chance.between(-0.5, 0.5), most=most_nodes(d))
        | ({"physical": True} if boxed else {})
        for name, reach in zip(potential.names, reaches, strict=True)
    }
    coefficients, least_diffusion, kind = _coefficients(chance, potential, rotating)
    problem = {"axes": axes, **coefficients}
    kind += ", in a box" if boxed else ""
    z, square = potential.integrals(whole)
    lost = 1 - potential.integrals(reaches)[0] / z
    error = density_error(lambda t, *x: np.exp(-potential(*x)) / z, outside=lambda t: lost)
    if chance.happens(0.55):
        return Trial(f"stationary, {kind}", problem, {}, error)

    # Neither more noise nor a rotation can slow the approach, so the start is long forgotten.
    horizon = short(chance.scale(30, 300) / (least_diffusion * potential.gap(whole)))
    problem["horizon"] = horizon
    solver = chance.stepping(horizon, d, times=False)
    if not narrow and chance.happens(0.3):
        error = value_error(lambda t, *x: np.array(square))
        return Trial(f"long backward run, {kind}", problem | {"terminal": "x^2"}, solver, error)
    start = {
        "mean": [chance.between(-0.7, 0.7) for _ in range(d)],
        "covariance": (chance.scale(0.03, 0.1) * np.eye(d)).tolist(),
    }
    problem["initial"] = {"gaussian": start}
    solver["expectations"] = {"square": "x^2"}
    return Trial(f"long forward run, {kind}", problem, solver, error, {"square": square})


def _coefficients(
    chance: Chance, potential: Potential, rotating: bool
) -> tuple[dict[str, Any], float, str]:
    """The drift and covariance, a lower bound on half the covariance, and a description."""
    d = len(potential.names)
    c, kind = np.diag([chance.scale(0.4, 2) for _ in range(d)]), f"{d}D"
    if d == 2 and chance.happens(0.4):
        c[0, 1] = c[1, 0] = short(chance.between(-0.7, 0.7) * np.sqrt(c[0, 0] * c[1, 1]))
        kind += ", correlated"
    slopes = [potential.slope(i) for i in range(d)]
    swing, s, forces = 0.0, "1", [f"-{slope}" for slope in slopes]
    if chance.happens(0.5):
        swing, waves = chance.between(0.2, 0.7), [chance.between(-2, 2) for _ in range(d)]
        phase = " + ".join(f"{k}*{x}" for k, x in zip(waves, potential.names, strict=True))
        s = f"(1 + {swing}*sin({phase}))"
        forces = [f"{swing}*{waves[i]}*cos({phase}) - {s}*{slopes[i]}" for i in range(d)]
        kind += ", state-dependent noise"
    drift = [" + ".join(f"{row[j]}/2*({forces[j]})" for j in range(d) if row[j]) for row in c]
    if rotating:
        r = chance.pick(-1, 1) * chance.scale(0.1, 1.5)
        drift = [f"{drift[0]} + {r}*{slopes[1]}", f"{drift[1]} - {r}*{slopes[0]}"]
        kind += ", rotating"
    covariance = [[f"{entry}*{s}" if entry else 0 for entry in row] for row in c]
    least = float((1 - swing) * np.linalg.eigvalsh(c)[0] / 2)
    return {"drift": drift, "covariance": covariance}, least, kind
