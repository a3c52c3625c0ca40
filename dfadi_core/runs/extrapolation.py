"""Richardson's extrapolation in time: each further run removes one power of the step."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.runs.loop.bounds import clip_to
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.limiter import Limiter


@functools.cache
def _weights(steps: tuple[int, ...], order: int) -> list[float]:
    """They add up to one, and cancel the powers of the step from ``order`` on."""
    powers = np.array([0, *range(order, order + len(steps) - 1)])[:, None]
    weights = np.linalg.solve((1 / np.array(steps)) ** powers, np.eye(len(steps))[0])
    return list(weights.tolist())


def combined(arrays: Sequence[Array], steps: tuple[int, ...], order: int) -> Array:
    """Extrapolate what runs of this order gave, whose steps are in these proportions."""
    terms = zip(_weights(steps, order)[1:], arrays[1:], strict=True)
    return arrays[0] + sum(weight * (array - arrays[0]) for weight, array in terms)


def extrapolated(
    runs: Sequence[Solution], steps: tuple[int, ...], order: int, limit: bool
) -> Solution:
    """Combine runs of this order, whose steps are in these proportions, the most first.

    The combination keeps the mass. Its series are at the times that all runs share.
    """
    if (fine := runs[0]).diverged:
        return fine
    if any(run.diverged for run in runs):
        runs, steps = [fine], steps[:1]
        fine.notes.append(advice.NOT_EXTRAPOLATED)

    combine = functools.partial(combined, steps=steps, order=order)
    values = combine([run.values for run in runs])
    result = replace(fine, values=values, series={}, scalars=dict(fine.scalars))
    result.after_events = {
        k: combine([run.after_events[k] for run in runs]).clip(own.min(), own.max())
        for k, own in fine.after_events.items()
    }
    for name in fine.series:
        shared = [run.series[name][::count] for run, count in zip(runs, steps, strict=True)]
        result.series[name] = shared[0] if name in ("step_time", "minimum") else combine(shared)
    if limit and fine.backward:
        _keep_in_range(result)
    elif limit and not fine.signed:
        _keep_positive(result)
    return result


def _keep_in_range(result: Solution) -> None:
    cuts = [result.scalars.get("limited_value", 0.0)]
    for snapshot, (lowest, highest) in zip(result.values, result.bounds, strict=False):
        cuts.append(clip_to(snapshot, lowest, highest))
    result.scalars["limited_value"] = max(cuts)
    result.symptoms = advice.on_clipping(max(cuts))


def made_rising(given: Array, at: Any, mass: Any) -> tuple[Array, Array, Array]:
    """Make the absorbed masses ``(..., steps, walls)`` grow, to no more than the ``mass`` there is.

    Also returns how much that adds at the steps ``at``, and the largest change at any step.
    """
    outputs = np.maximum.accumulate(given[..., at, :].clip(0.0), axis=-2)
    outputs *= (mass / np.maximum(outputs[..., -1, :].sum(axis=-1), mass))[..., None, None]
    rising = given.clip(0.0, outputs[..., np.searchsorted(at, np.arange(given.shape[-2])), :])
    rising[..., at, :] = outputs
    rising = np.maximum.accumulate(rising, axis=-2)
    added = (outputs - given[..., at, :]).sum(axis=-1)
    return rising, added, abs(rising - given).sum(axis=-1).max(axis=-1)


def _keep_positive(result: Solution) -> None:
    grid, scalars = result.grid, result.scalars
    unlimited = "limited_mass" not in scalars
    scalars |= {"limited_mass": 0.0, "restored_mass": 0.0} if unlimited else {}
    lost, moved = np.zeros(result.times.size), 0.0
    if "absorbed" in result.series and not result.equation.problem.exchanges:
        series, at = result.series, np.searchsorted(result.series["step_time"], result.times)
        series["absorbed"], lost, change = made_rising(series["absorbed"], at, result.mass)
        moved = float(change)
    for density, taken in zip(result.values, lost, strict=True):
        inside, negative = grid.integral(density), grid.integral(np.maximum(-density, 0.0))
        if inside <= 0 < negative:  # what is left is less than the error
            density[:] = abs(density)
        else:
            Limiter(grid).apply(density, negative, result.mass)
        if (left := grid.integral(density)) > 0 and (taken or inside <= 0):
            density *= max(inside - taken, 0.0) / left
        moved += negative
    scalars["limited_mass"] += moved / result.mass
    if unlimited:
        scalars["min_density"] = float(result.values.min())
        result.after_events = {k: after.clip(0.0) for k, after in result.after_events.items()}
        result.notes = [note for note in result.notes if not isinstance(note, advice.Negative)]
    result.symptoms = advice.on_limiting(scalars["limited_mass"])
