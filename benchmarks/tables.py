"""What a solve with tables as its coefficients costs, beside the same one with formulas."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.timing import Row, medians, ms
from dfadi_core import interpolate, solve

_VOLATILITY = "(0.15 + 0.05*t)*(1 + 30*exp(0.03*t + 0.01*t^2)/s)"


def _call(volatility: str, rate: str) -> dict[str, Any]:
    """The option of docs/how-to/local-volatility.md."""
    return {
        "axes": {"s": {"min": 50, "max": 200, "boundary": "open"}},
        "drift": f"({rate})*s",
        "noise": f"{volatility}*s",
        "discount": rate,
        "terminal": "max(s - 100, 0)",
        "horizon": 1,
    }


def rows() -> Iterator[Row]:
    s = xr.Coordinates({"s": np.geomspace(10, 1000, 61)})["s"]
    t = xr.Coordinates({"t": np.linspace(0, 1, 11)})["t"]
    volatility = (1 + 30 * np.exp(0.03 * t + 0.01 * t**2) / s) * (0.15 + 0.05 * t)
    tables: dict[str, Any] = {
        "vol": interpolate(volatility.transpose("s", "t"), outside="constant"),
        "rate": 0.03 + 0.02 * t,
    }
    for tolerance in (1e-4, 1e-6):

        def priced(*coefficients: str, tolerance: float = tolerance, **parameters: Any) -> float:
            keys: dict[str, Any] = {"probes": {"spot": 100}, "tolerance": tolerance, "threads": 1}
            return float(solve(_call(*coefficients), parameters=parameters, **keys).at_spot)

        calls = (
            lambda: priced("vol(s, t)", "rate(t)", **tables),
            lambda: priced(_VOLATILITY, "0.03 + 0.02*t"),
        )
        tabulated, written = medians(*calls)
        prices = " and ".join(f"{call():.6f}" for call in calls)
        yield Row(
            f"a local volatility and a rate from tables, over formulas, at {tolerance:g}",
            tabulated / written,
            f"{ms(tabulated)} against {ms(written)}; prices {prices}",
            at_most=2,
        )
