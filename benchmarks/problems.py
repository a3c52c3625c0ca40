"""The problems that are timed."""

from typing import Any

HORIZON, RHO = 0.3, 0.95
HESTON = {"rate": 0.05, "v0": 0.04, "kappa": 1.5, "theta": 0.04, "sigma": 0.3, "rho": -0.7}
HULL_WHITE, MATURITY = {"flat": 0.03, "a": 0.1, "eta": 0.02}, 5
STRIKES = (80, 90, 100, 110, 120)


def strong(n: int | None, rho: float | str = RHO, horizon: float = HORIZON) -> dict[str, Any]:
    axis = {"min": -6, "max": 6, "nodes": n}
    return {
        "axes": {"x": axis, "y": axis},
        "drift": ["-(1.5 + 0.25*sin(t))*x", "-(1.5 + 0.25*cos(0.8*t))*y"],
        "covariance": [[1, rho], [rho, 1]],
        "initial": {"gaussian": {"mean": [1, -1], "covariance": [[0.5, 0], [0, 0.5]]}},
        "horizon": horizon,
    }


def regime_one(n: int, horizon: float = HORIZON) -> dict[str, Any]:
    return strong(n, "0.8 + 0.1*cos(0.7*t)", horizon)


def heston(strike: float, n: int | None) -> dict[str, Any]:
    """On n x n/2 nodes of log(spot/100) and variance."""
    return {
        "axes": {
            "x": {"min": -2, "max": 2, "nodes": n, "cluster": {"at": 0, "width": 0.3}},
            "v": {"min": 0, "max": 0.6, "nodes": n and n // 2, "cluster": {"at": 0, "width": 0.05}},
        },
        "drift": ["rate - v/2", "kappa*(theta - v)"],
        "covariance": [["v", "rho*sigma*v"], ["rho*sigma*v", "sigma^2*v"]],
        "terminal": f"max(100*exp(x) - {strike}, 0)",
        "discount": "rate",
        "horizon": 1,
    }


def heston_hull_white(nx: int, nv: int, nr: int) -> dict[str, Any]:
    """The third axis is the short rate less its mean, which fits a flat curve."""
    rate = "y + flat + (eta*expm1(-a*t)/a)^2/2"
    return {
        "axes": {
            "x": {"min": -3, "max": 3, "nodes": nx, "cluster": {"at": 0, "width": 1}},
            "v": {"min": 0, "max": 0.5, "nodes": nv, "cluster": {"at": 0, "width": 0.05}},
            "y": {"min": -0.15, "max": 0.15, "nodes": nr},
        },
        "drift": [f"{rate} - v/2", "kappa*(theta - v)", "-a*y"],
        "covariance": [["v", "rho*sigma*v", 0], ["rho*sigma*v", "sigma^2*v", 0], [0, 0, "eta^2"]],
        "terminal": "max(100*exp(x) - 100, 0)",
        "discount": rate,
        "horizon": MATURITY,
    }


def cube(n: int) -> dict[str, Any]:
    """Regime I with a third axis, and all three cross terms."""
    plane, rho = regime_one(n), "0.8 + 0.1*cos(0.7*t)"
    return plane | {
        "axes": dict.fromkeys("xyz", plane["axes"]["x"]),
        "drift": [*plane["drift"], "-(1.5 + 0.25*sin(0.5*t))*z"],
        "covariance": [[1, rho, 0.4], [rho, 1, 0.3], [0.4, 0.3, 1]],
        "initial": "exp(-(x - 1)^2 - (y + 1)^2 - z^2)",
    }


def double_well(n: int) -> dict[str, Any]:
    return {
        "axes": {"x": {"min": -3, "max": 3, "nodes": n}},
        "drift": "x - x^3",
        "covariance": 0.64,
        "initial": {"point": -1},
        "horizon": 5,
    }


def first_passage(n: int | None) -> dict[str, Any]:
    return {
        "axes": {"x": {"min": -5, "max": 1, "nodes": n, "boundary": ["reflecting", "absorbing"]}},
        "drift": 1,
        "covariance": 0.5,
        "initial": {"point": 0},
        "horizon": 2,
    }


def black_scholes(n: int) -> dict[str, Any]:
    return {
        "axes": {"x": {"min": -1.5, "max": 1.5, "nodes": n}},
        "drift": 0.03,
        "covariance": 0.04,
        "terminal": "max(100*exp(x) - 100, 0)",
        "discount": 0.05,
        "horizon": 1,
    }
