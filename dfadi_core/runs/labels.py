"""A finished run in the user's terms: its arrays, their dimensions, and their coordinates."""

import numpy as np

from dfadi_core.equation.current import current
from dfadi_core.runs.flux import wall_fluxes
from dfadi_core.runs.result import Run
from dfadi_core.spec.problem import RATES


def label(result: Run, with_current: bool) -> None:
    solution, grid, frame = result.solution, result.grid, result.frame
    result.coordinates = grid.labels()
    names = tuple(result.coordinates)
    fields = {solution.equation.problem.unknown: result.values}
    if with_current:
        fields |= {f"current_{m.name}": _current(result, m.number) for m in grid.meshes}
    if solution.steady:
        result.arrays = {key: (names, grid.to_points(values[0])) for key, values in fields.items()}
        _label_rates(result)
    else:
        result.arrays = {key: (("time", *names), grid.to_points(v)) for key, v in fields.items()}
        result.coordinates = {"time": result.times, **result.coordinates}
        for name in frame.moving:
            nodes = [frame.to_user(name, result.coordinates[name], t) for t in solution.times]
            result.arrays[f"{name}_at"] = ("time", name), np.array(nodes)
        _label_series(result)
    # A user's own name, such as an expectation called x_error, comes before one of ours.
    for name in (*result.arrays, *result.coordinates):
        result.scalars.pop(name, None)


def _current(result: Run, axis: int) -> np.ndarray:
    """Moving nodes see the current less what their own motion carries."""
    solution, frame, mesh = result.solution, result.frame, result.grid.meshes[axis]
    currents = []
    for time, values, density in zip(solution.times, solution.values, result.values, strict=True):
        time = 0.0 if solution.steady else time
        if solution.diverged:
            currents.append(np.full(density.shape, np.nan))
            continue
        seen, stretches = current(solution.equation, values, axis, time), frame.stretches(time)
        seen = result.shown(seen) * stretches[axis] / stretches.prod()
        currents.append(seen + frame.velocities(mesh.name, mesh.lift(mesh.nodes), time) * density)
    return np.array(currents)


def _label_rates(result: Run) -> None:
    series = {name: values[0] for name, values in result.solution.series.items()}
    series.pop("step_time", None)
    if "absorbed" in series:
        result.coordinates["wall"] = np.array(result.solution.equation.grid.wall_names)
        result.arrays["flux"] = ("wall",), series.pop("absorbed")
    names = RATES | {"mass": "final_mass"}
    result.scalars |= {names.get(name, name): float(value) for name, value in series.items()}


def _label_series(result: Run) -> None:
    series = dict(result.solution.series)
    if series:
        times = result.coordinates["step_time"] = result.user_times(series.pop("step_time"))
    if "absorbed" in series:
        absorbed = series.pop("absorbed")
        result.coordinates["wall"] = np.array(result.grid.wall_names)
        result.coordinates["flux_time"] = (times[1:] + times[:-1]) / 2
        result.arrays["absorbed"] = ("step_time", "wall"), absorbed
        result.arrays["flux"] = ("flux_time", "wall"), wall_fluxes(result.solution)[1]
    result.arrays |= {name: (("step_time",), row) for name, row in series.items()}
    if result.solution.equation.problem.exchanges:
        result.scalars["final_mass"] = np.nan if result.solution.diverged else series["mass"][-1]
