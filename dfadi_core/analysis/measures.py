"""What ``solve`` and a study measure of a run."""

import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dfadi_core.analysis.eigenmodes import find_modes
from dfadi_core.analysis.references import gaussian_at_horizon, semi_discrete
from dfadi_core.arrays import Array
from dfadi_core.equation.coverage import notes_at_the_end
from dfadi_core.equation.standard import standard_problem
from dfadi_core.equation.start import moments
from dfadi_core.errors import InputError
from dfadi_core.runs.dataset import as_dataset
from dfadi_core.runs.result import Run
from dfadi_core.spec.field import Field
from dfadi_core.spec.measure import Decay, Measure
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings


def solution_measures(
    problem: Problem, settings: Settings, measure: Measure, reference: str | Field | None, run: Run
) -> dict[str, float]:
    """Return the numbers that were asked for, and add the arrays to the run."""
    scalars, steady = dict(run.probed), run.solution.steady
    with np.errstate(all="ignore"):
        if (expected := _reference(problem, settings, run, reference)) is not None:
            volume = run.frame.stretches(run.frame.last).prod()
            scalars["error_l2"] = (volume * run.grid.integral((run.final - expected) ** 2)) ** 0.5
        scalars |= _moments(problem.names, run) if measure.moments else {}
        scalars |= {"decay_rate": _decay_rate(measure.decay, run)} if measure.decay else {}
    for axis, values in _marginals(run).items() if measure.marginals else ():
        labelled = ((axis,), values[0]) if steady else (("time", axis), values)
        run.arrays[f"marginal_{axis}"] = labelled
    if measure.modes:
        _add_modes(problem, settings, measure.modes, run)
    if isinstance(reference, Field):
        carried = run.frame.carried(reference).field("reference")
        run.notes += notes_at_the_end(carried, run.grid, run.frame.last)
    for name, function in (measure.own or {}).items():
        scalars |= _own(name, function, replace(run, scalars=run.scalars | scalars))
        run.notes += [f"measure.own.{name}: {note}" for note in getattr(function, "notes", ())]
    return scalars


def _own(name: str, function: Callable[..., Any], run: Run) -> dict[str, float]:
    """The function gets a copy of the solution, so that it cannot change what is kept."""
    returned, scalars = function(as_dataset(run).copy(deep=True)), {}
    taken = {"status", *run.scalars, *run.arrays, *run.coordinates}
    items = returned.items() if isinstance(returned, Mapping) else [(None, returned)]
    for key, value in items:
        result, number = name if key is None else f"{name}_{key}", np.asarray(value, dtype=object)
        if number.size != 1 or not isinstance(number.item(), numbers.Real | np.bool_):
            found = f"{number.size} values" if number.size != 1 else repr(number.item())[:40]
            cause = f"expected a number or a mapping of numbers, but {result} is {found}"
            raise InputError(f"measure.own.{name}", cause)
        if not result.isidentifier() or result in taken:
            raise InputError(f"measure.own.{name}", f"{result!r} cannot name a further result")
        scalars[result] = float(number.item())
    return scalars


def _add_modes(problem: Problem, settings: Settings, count: int, run: Run) -> None:
    axes = {mesh.name: mesh.axis for mesh in run.grid.meshes}
    meshed = problem.model_copy(update={"axes": axes})
    found = find_modes(meshed, count, settings.stencil, bool(settings.check))
    found = found.sel({name: run.coordinates[name] for name in axes}, method="nearest")
    run.coordinates["mode"] = found["mode"].values
    run.notes += [note for note in found.attrs["warnings"] if note not in run.notes]
    for name, array in found.rename(density="mode_density", value="mode_value").items():
        run.arrays[str(name)] = tuple(map(str, array.dims)), array.values


def _decay_rate(decay: Decay, run: Run) -> float:
    times, values = run.coordinates["step_time"], abs(run.arrays[f"expected_{decay.of}"][1])
    used = (times >= decay.after) & (values > 1e-12 * values.max())
    if used.sum() < 2:
        run.notes.append("`decay_rate` is NaN, since under two steps follow `decay.after`")
        return math.nan
    return -float(np.polyfit(times[used], np.log(values[used]), 1)[0])


def _marginals(run: Run) -> dict[str, Array]:
    """For each axis, the density integrated over all the others, of shape ``(times, points)``."""
    result, times = {}, [0.0] if run.solution.steady else run.solution.times
    stretches = np.array([run.frame.stretches(time) for time in times])
    for mesh in run.grid.meshes:
        lines = run.grid.marginal(run.values, mesh).copy()
        lines *= np.delete(stretches, mesh.number, axis=1).prod(axis=1, keepdims=True)
        # The last point of a periodic axis repeats the first.
        result[mesh.name] = lines.take(np.arange(mesh.points.size), axis=1, mode="wrap")
    return result


def _reference(
    problem: Problem, settings: Settings, run: Run, reference: str | Field | None
) -> Array | None:
    if isinstance(reference, Field):
        return run.grid.evaluate(run.frame.moved(reference), run.frame.last)
    if reference == "exact":
        return gaussian_at_horizon(standard_problem(problem)[0], run.grid)
    if reference == "exact-in-time":
        return run.shown(semi_discrete(run.solution.equation, settings))
    return None


def _moments(names: list[str], run: Run) -> dict[str, float]:
    """Over the whole grid, which goes on past open ends. Without mass they are undefined."""
    final, grid = run.solution.final, run.solution.grid
    mean, covariance = moments(final if grid.integral(final) else final * np.nan, grid)
    frame, scalars = run.frame, dict[str, Any]()
    if frame.moving:
        covariance *= np.outer(*[frame.stretches(frame.last)] * 2)
        mean = np.array([frame.to_user(name, mean[k], frame.last) for k, name in enumerate(names)])
    for k, name in enumerate(names):
        scalars[f"mean_{name}"] = mean[k]
        scalars[f"variance_{name}"] = covariance[k, k]
    for (i, a), (j, b) in itertools.combinations(enumerate(names), 2):
        scalars[f"covariance_{a}_{b}"] = covariance[i, j]
    return {name: float(value) for name, value in scalars.items()}
