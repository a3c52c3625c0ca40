"""Problems and measures that several test files use."""

import re
import warnings

import numpy as np

from dfadi_core import SolverWarning, solve


def axis(low, high, nodes, **more):
    return {"min": low, "max": high, "nodes": nodes, **more}


def gaussian(mean, variance):
    return {"gaussian": {"mean": mean, "covariance": (variance * np.eye(np.size(mean))).tolist()}}


def strong(n, rho=0.95, horizon=0.3, wobble=0.25):
    """The paper's strong regime; without the wobble, its frozen one."""
    return {
        "axes": {"x": axis(-6, 6, n), "y": axis(-6, 6, n)},
        "drift": (
            [f"-(1.5 + {wobble}*sin(t))*x", f"-(1.5 + {wobble}*cos(0.8*t))*y"]
            if wobble
            else ["-1.5*x", "-1.5*y"]
        ),
        "covariance": [[1, rho], [rho, 1]],
        "initial": gaussian([1, -1], 0.5),
        "horizon": horizon,
    }


def regime_two(n):
    cross = "0.08*(0.6 + 0.1*cos(0.7*t))"
    return strong(n, horizon=0.15) | {
        "drift": ["-(4 + 0.25*sin(t))*x", "-(3 + 0.25*cos(0.8*t))*y"],
        "covariance": [[0.08, cross], [cross, 0.08]],
        "initial": gaussian([2.5, -2], 0.3),
    }


def ornstein_uhlenbeck(n, kappa=1, sigma=1, half_width=6, **more):
    return {
        "axes": {"x": axis(-half_width, half_width, n, **more)},
        "drift": f"-{kappa}*x",
        "covariance": sigma**2,
        "initial": gaussian(0.8, 0.13),
        "horizon": 0.5,
    }


def backward(problem, terminal, **more):
    return {**problem, "initial": None, "terminal": terminal, **more}


def quietly(*arguments, **keywords):
    """``solve``, for set-ups that rightly draw a warning."""
    with warnings.catch_warnings(action="ignore", category=SolverWarning):
        return solve(*arguments, **keywords)


def integral(array):
    return float(array.integrate([dim for dim in array.dims if dim != "time"]))


def distance(a, b):
    return integral((a - b) ** 2) ** 0.5


def final(result):
    return result.density.isel(time=-1)


def orders(errors):
    """The observed orders between successive halvings."""
    return np.log2(np.array(errors[:-1]) / errors[1:])


def normal(x, mean, variance):
    return np.exp(-((x - mean) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def assert_sound(result):
    """What the default solver promises of every forward run."""
    assert result.status == "ok"
    assert result.min_density >= 0 and result.density.min() >= 0
    assert result.mass_defect <= 1e-12
    absorbed = float(result.absorbed[-1].sum()) if "absorbed" in result else 0.0
    start = integral(result.density[0]) + (float(result.absorbed[0].sum()) if absorbed else 0.0)
    supplied, killed = (float(result[k][-1]) if k in result else 0 for k in ("supplied", "killed"))
    end = integral(final(result)) + absorbed + killed
    assert abs(end - start - supplied) <= 1e-12 * max(start, supplied, abs(killed))


def line(axis, drift, covariance, **more):
    """A problem on the one axis x."""
    return {"axes": {"x": axis}, "drift": drift, "covariance": covariance, **more}


def today(result):
    return result.value.isel(time=0)


def mean(density, name="x"):
    return integral(density * density[name])


def at(array, **point):
    for name, x in point.items():
        array = array.interp({name: x}, method="cubic")
    return float(array)


def warned(result, pattern):
    return any(re.search(pattern, note) for note in result.attrs["warnings"])
