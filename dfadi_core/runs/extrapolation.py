"""Richardson's extrapolation in time: one order more, for half as many steps again."""

from dataclasses import replace

import numpy as np

from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.limiter import Limiter


def extrapolated(fine: Solution, coarse: Solution) -> Solution:
    """From second-order runs on one grid, of which ``coarse`` took every other step.

    The combination keeps the mass. It is limited again, and its series are at the coarse steps.
    """
    if fine.diverged or coarse.diverged:
        return fine
    values = fine.values + (fine.values - coarse.values) / 3
    result = replace(fine, values=values, series={}, scalars=dict(fine.scalars))
    result.after_events = {
        k: (own + (own - coarse.after_events[k]) / 3).clip(own.min(), own.max())
        for k, own in fine.after_events.items()
    }
    if fine.series:
        shared = {name: series[::2] for name, series in fine.series.items()}
        for name, series in shared.items():
            plain = name in ("step_time", "minimum")
            result.series[name] = series if plain else series + (series - coarse.series[name]) / 3
    if fine.backward:
        for snapshot, bounds in zip(values, fine.bounds, strict=False):
            np.clip(snapshot, *bounds, out=snapshot)
    elif not fine.signed:
        _keep_positive(result)
    return result


def _keep_positive(result: Solution) -> None:
    grid, series = result.grid, result.series
    lost = np.zeros(result.times.size)
    if "absorbed" in series and not result.equation.problem.exchanges:
        rising = np.maximum.accumulate(np.maximum(series["absorbed"], 0.0))
        at = np.searchsorted(series["step_time"], result.times)
        lost, series["absorbed"] = (rising - series["absorbed"])[at].sum(axis=1), rising
    for density, taken in zip(result.values, lost, strict=True):
        inside, negative = grid.integral(density), grid.integral(np.maximum(-density, 0.0))
        Limiter(grid, result.mass).apply(density, negative)
        if inside > 0:
            density *= max(1 - taken / inside, 0.0)
        result.scalars["limited_mass"] += (negative + taken) / result.mass
