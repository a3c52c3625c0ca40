"""Solving a case and measuring its solution."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from dfadi_core.surface import Run, marginals, solution_measures
from dfadi_core.surface import run as solve
from dfadi_sweep.evaluation.case import Case, Decay


@dataclass
class Outcome:
    status: str = "ok"
    notes: list[str] = field(default_factory=list)
    scalars: dict[str, float] = field(default_factory=dict)
    solve_scalars: list[str] = field(default_factory=list)  # those that solve() itself returns
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)
    coordinates: dict[str, Any] = field(default_factory=dict)


def evaluate(case: Case, threads: Callable[[], int] = lambda: 1) -> Outcome:
    """``threads`` is asked again and again how many to use. The numbers do not depend on it."""
    began = time.perf_counter()
    outcome = _solve(case, threads) if case.runs else Outcome()
    if case.measure.thresholds or case.measure.spectrum:
        from dfadi_sweep.evaluation.theory import analyse

        outcome.scalars |= analyse(case)
    outcome.scalars.setdefault("wall_time", time.perf_counter() - began)
    return outcome


def _solve(case: Case, threads: Callable[[], int]) -> Outcome:
    began = time.perf_counter()
    probes = {f"at_{name}": point for name, point in case.measure.probes.items()}
    run = solve(case.problem, case.settings, threads=cast(Any, threads), probes=probes)
    scalars = run.scalars | run.probed | {"wall_time": time.perf_counter() - began}
    if not (steady := case.problem.steady):
        steps = scalars["step_count"] = case.settings.steps or run.scalars["steps_taken"]
        scalars["step_size"] = run.frame.span / steps
    with np.errstate(all="ignore"):
        scalars |= solution_measures(
            case.problem, run, reference=case.reference, with_moments=case.measure.moments
        )
        scalars |= _of_the_walls(case, run) if steady else _of_the_series(case, run)
    arrays = dict(run.arrays)
    for axis, values in marginals(run).items() if case.measure.marginals else ():
        arrays[f"marginal_{axis}"] = ((axis,), values[0]) if steady else (("time", axis), values)
    return Outcome(run.status, run.notes, scalars, list(run.scalars), arrays, run.coordinates)


def _of_the_walls(case: Case, run: Run) -> dict[str, float]:
    walls = enumerate(case.wall_names())
    return {f"flux_{wall}": float(run.arrays["flux"][1][k]) for k, wall in walls}


def _of_the_series(case: Case, run: Run) -> dict[str, float]:
    """The last value of what was recorded at every step; undefined if the run stopped early."""
    series = {name: run.arrays[name][1] for name in run.arrays if name.startswith("expected_")}
    series |= {name: run.arrays[name][1] for name in case.problem.accounts}
    for k, wall in enumerate(case.wall_names()):
        series[f"absorbed_{wall}"] = run.arrays["absorbed"][1][:, k]
    complete = np.isfinite(run.final).all() if series else False
    scalars = {name: float(values[-1]) if complete else math.nan for name, values in series.items()}
    if decay := case.measure.decay:
        scalars["decay_rate"] = _decay_rate(decay, run.coordinates["step_time"], series)
    return scalars


def _decay_rate(decay: Decay, times: np.ndarray, series: dict[str, np.ndarray]) -> float:
    values = abs(series[f"expected_{decay.of}"])
    used = (times >= decay.after) & (values > 1e-12 * values.max())
    return (
        -float(np.polyfit(times[used], np.log(values[used]), 1)[0]) if used.sum() > 1 else math.nan
    )
