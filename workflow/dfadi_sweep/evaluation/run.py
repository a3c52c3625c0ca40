"""Solving a case and measuring its solution."""

import itertools
import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfadi_core.analysis.references import gaussian_at_horizon, semi_discrete
from dfadi_core.arrays import Array
from dfadi_core.equation.start import moments
from dfadi_core.runs.run import Run
from dfadi_core.runs.run import run as solve
from dfadi_core.spec.field import Field
from dfadi_sweep.evaluation.case import Case, Decay


@dataclass
class Outcome:
    status: str = "ok"
    notes: list[str] = field(default_factory=list)
    scalars: dict[str, float] = field(default_factory=dict)
    solve_scalars: list[str] = field(default_factory=list)  # those that solve() itself returns
    arrays: dict[str, tuple[tuple[str, ...], Array]] = field(default_factory=dict)
    coordinates: dict[str, Any] = field(default_factory=dict)


def evaluate(case: Case) -> Outcome:
    began = time.perf_counter()
    outcome = _solve(case) if case.runs else Outcome()
    if case.measure.thresholds or case.measure.spectrum:
        from dfadi_sweep.evaluation.theory import analyse

        outcome.scalars |= analyse(case)
    outcome.scalars.setdefault("wall_time", time.perf_counter() - began)
    return outcome


def _solve(case: Case) -> Outcome:
    began = time.perf_counter()
    probes = {f"at_{name}": point for name, point in case.measure.probes.items()}
    run = solve(case.problem, case.settings, threads=1, probes=probes)
    scalars = run.scalars | run.probed | {"wall_time": time.perf_counter() - began}
    grid = run.grid
    steps = case.settings.steps or run.scalars["steps_taken"]
    assert case.problem.horizon
    scalars["node_count"] = math.prod(mesh.points.size for mesh in grid.meshes)
    scalars["step_count"] = steps
    scalars["step_size"] = case.problem.horizon / steps
    scalars["mesh_size"] = math.prod(m.gaps.mean() for m in grid.meshes) ** (1 / len(grid.meshes))
    arrays = dict(run.arrays)
    with np.errstate(all="ignore"):
        if (reference := _reference(case, run)) is not None:
            scalars["error_l2"] = grid.integral((run.final - reference) ** 2) ** 0.5
        scalars |= _of_the_solution(case, run) | _of_the_series(case, run)
    if case.measure.marginals:
        dims, density = arrays["density"]
        density = np.atleast_3d(density)
        for k, mesh in enumerate(grid.meshes):
            others = [other for other in grid.meshes if other is not mesh]
            weights = others[0].widths if others else np.ones(1)
            lines = np.moveaxis(density, k + 1, 1)[..., : weights.size]
            arrays[f"marginal_{mesh.name}"] = (dims[0], mesh.name), (lines * weights).sum(axis=-1)
    return Outcome(run.status, run.notes, scalars, list(run.scalars), arrays, run.coordinates)


def _reference(case: Case, run: Run) -> Array | None:
    if isinstance(case.reference, Field):
        end = 0.0 if case.problem.backward else case.problem.horizon
        return run.grid.evaluate(case.reference, "reference", end)
    if case.reference == "exact":
        return gaussian_at_horizon(case.problem, run.grid)
    if case.reference == "exact-in-time":
        return run.shown(semi_discrete(run.solution.equation))
    return None


def _of_the_solution(case: Case, run: Run) -> dict[str, float]:
    names, scalars = case.problem.names, {}
    if not case.problem.backward:
        scalars = {"min_final": run.final.min(), "negative_nodes": (run.final < 0).sum()}
    if case.measure.moments:
        mean, covariance = moments(run.solution.final, run.solution.grid)
        for k, name in enumerate(names):
            scalars |= {f"mean_{name}": mean[k], f"variance_{name}": covariance[k, k]}
        for (i, a), (j, b) in itertools.combinations(enumerate(names), 2):
            scalars[f"covariance_{a}_{b}"] = covariance[i, j]
    return {name: float(value) for name, value in scalars.items()}


def _of_the_series(case: Case, run: Run) -> dict[str, float]:
    """The last value of what was recorded at every step; undefined if the run stopped early."""
    series = {name: run.arrays[name][1] for name in run.arrays if name.startswith("expected_")}
    for k, wall in enumerate(case.wall_names()):
        series[f"absorbed_{wall}"] = run.arrays["absorbed"][1][:, k]
    complete = np.isfinite(run.final).all() if series else False
    scalars = {name: float(values[-1]) if complete else math.nan for name, values in series.items()}
    if decay := case.measure.decay:
        scalars["decay_rate"] = _decay_rate(decay, run.coordinates["step_time"], series)
    return scalars


def _decay_rate(decay: Decay, times: Array, series: dict[str, Array]) -> float:
    values = abs(series[f"expected_{decay.of}"])
    used = (times >= decay.after) & (values > 1e-12 * values.max())
    return (
        -float(np.polyfit(times[used], np.log(values[used]), 1)[0]) if used.sum() > 1 else math.nan
    )
