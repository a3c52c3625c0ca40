"""True errors, in the norms that ``error_estimate`` estimates.

An exact answer is a function of the time and of one coordinate for each axis; the coordinates are
arrays that broadcast to the grid. A result that is not finite has an infinite error.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

Array = NDArray[np.float64]
Result = xr.Dataset | xr.DataArray
Exact = Callable[..., Array]

LUMPED_CELLS = 4
LEAST_MASS = 1e-6


def density_error(
    exact: Exact,
    *,
    outside: Callable[[float], float] | None = None,
    absorbed: Callable[[float], dict[str, float]] | None = None,
    cumulative: Callable[[float, float], float] | None = None,
) -> Callable[[Result], float]:
    """The L1 error of a law of unit mass, at the worst output time after the start.

    ``outside(t)`` is the true mass beyond a domain that is too narrow, and ``absorbed(t)`` the mass
    that each wall has taken. ``cumulative(t, x)``, the mass below x, is for a density on one axis
    that is unbounded or has a cusp at the lower wall: the first cells are judged by their mass.
    A stationary density is taken to be at ``t = inf``.
    """

    def at(result: Result, density: xr.DataArray, t: float) -> float:
        nodes = [density[name].values for name in density.dims]
        cells = reduce(np.multiply.outer, map(_trapezoid_weights, nodes))
        values, beyond = density.values, outside(t) if outside else 0.0
        n = LUMPED_CELLS if cumulative else 0
        truth = exact(t, *np.ix_(nodes[0][n:], *nodes[1:]))
        error = beyond + np.sum(cells[n:] * np.abs(values[n:] - truth))
        if cumulative:
            # Their true mass is the integral up to their last face, or what the trapezoidal rule
            # leaves for them. Near a power law the two differ by about 1e-4 on every mesh, and a
            # density that is exact at the nodes and has unit mass can only have the second.
            integral = cumulative(t, (nodes[0][n - 1] + nodes[0][n]) / 2)
            remainder = 1 - beyond - cells[n:] @ truth
            error += min(abs(cells[:n] @ values[:n] - mass) for mass in (integral, remainder))
        if absorbed:
            taken = result["absorbed"].sel(step_time=t, method="nearest")
            error += sum(abs(float(taken.sel(wall=w)) - mass) for w, mass in absorbed(t).items())
        return float(error)

    def worst(result: Result) -> float:
        density = result if isinstance(result, xr.DataArray) else result["density"]
        if "time" not in density.dims:
            return _worst([at(result, density, math.inf)])
        return _worst([at(result, frame, float(frame["time"])) for frame in density[1:]])

    return worst


def value_error(exact: Exact, middle_third: str | None = None) -> Callable[[Result], float]:
    """The largest error over the largest value, at the worst output time before the horizon."""

    def at(value: xr.DataArray) -> float:
        truth = exact(float(value["time"]), *np.ix_(*(value[name].values for name in value.dims)))
        return float(np.abs(value.values - truth).max() / np.abs(truth).max())

    def worst(result: Result) -> float:
        value = result["value"]
        if middle_third:
            value = value.isel({middle_third: _middle_third(value[middle_third].values)})
        return _worst([at(frame) for frame in value[:-1]])

    return worst


def series_error(
    name: str, exact: Callable[[float], float], wall: str | None = None
) -> Callable[[Result], float]:
    """The largest error of a cubic spline through a series, over its peak.

    It is judged from its first time to the horizon, with the margin at the start and the floor
    for a wall that the manual states.
    """

    def worst(result: Result) -> float:
        series = result[name].sel(wall=wall) if wall else result[name]
        if not (np.isfinite(series).all() and series.size > 1):
            return math.inf
        horizon, margin = float(result["time"][-1]), 1e-3 if result["density"].ndim == 2 else 1e-2
        times = horizon * np.union1d(np.geomspace(margin, 1, 40), np.linspace(0.02, 1, 40))
        truth = np.array([exact(t) for t in times])
        own = series[series.dims[0]].values
        error = abs(CubicSpline(own, series)(times) - truth)[times >= own[0]].max()
        taken = float(result["absorbed"].sel(wall=wall)[-1]) if wall else 1.0
        return float(error / abs(truth).max() * min(taken / LEAST_MASS, 1.0))

    return worst


def _middle_third(x: Array) -> NDArray[np.intp]:
    """The middle third of the nodes, less any that grading has put near a wall."""
    middle = np.arange(len(x) // 3, len(x) - len(x) // 3)
    distance = np.abs(x - (x[0] + x[-1]) / 2) / (x[-1] - x[0])
    clear = middle[distance[middle] <= 1 / 6]
    return clear if len(clear) else np.array([distance.argmin()])


def _trapezoid_weights(x: Array) -> Array:
    return np.diff(np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]))


def _worst(errors: list[float]) -> float:
    return max(errors) if np.isfinite(errors).all() else math.inf
