"""Solving a case and measuring its solution."""

import math
import time
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from dfadi_core.surface import Run, Started, find_modes, operator_measures, solution_measures
from dfadi_core.surface import run as solve
from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.evaluation.outcome import Outcome


def start(case: Case) -> Started | None:
    """Set up a case whose steps may be taken together with those of others.

    One that is repeated is to be timed, and so is solved by itself.
    """
    if case.template or case.repeat > 1:
        return None
    return Started.of(case.problem, case.settings, case.measure.points)


def evaluate(
    case: Case, threads: Callable[[], int] = lambda: 1, started: Started | None = None
) -> Outcome:
    """``threads`` is asked again and again how many to use. The numbers do not depend on it."""
    began = time.perf_counter()
    if case.template:
        from dfadi_sweep.evaluation.search import search  # SciPy's optimisers are slow to import.

        outcome = search(case, lambda trial: evaluate(trial, threads))
        outcome.scalars["wall_time"] = time.perf_counter() - began
        return outcome
    outcome = _solve(case, threads, started) if case.runs else Outcome()
    outcome.scalars |= operator_measures(case.problem, case.settings, case.measure)
    if case.measure.modes:
        _add_eigenvalues(case, case.measure.modes, outcome)
    outcome.scalars.setdefault("wall_time", time.perf_counter() - began)
    return outcome


def _solve(case: Case, threads: Callable[[], int], started: Started | None) -> Outcome:
    began = time.perf_counter()
    given = case.problem, case.settings, cast(Any, threads), case.measure.points
    run = solve(*given, started) if started else solve(*given)
    scalars, meshes = run.scalars | {"wall_time": time.perf_counter() - began}, run.grid.meshes
    if not (steady := case.problem.steady):
        steps = scalars["step_count"] = case.settings.steps or run.scalars["steps_taken"]
        scalars["step_size"] = run.frame.span / steps
    scalars["node_count"] = math.prod(mesh.points.size for mesh in meshes)
    scalars["mesh_size"] = math.prod(mesh.gaps.mean() for mesh in meshes) ** (1 / len(meshes))
    if not case.problem.backward:
        scalars["min_final"] = float(run.final.min())
        scalars["negative_nodes"] = float((run.final < 0).sum())
    scalars |= solution_measures(case.problem, case.settings, case.measure, case.reference, run)
    scalars |= _of_the_walls(case, run) if steady else _of_the_series(case, run)
    return Outcome(run.status, run.notes, scalars, list(run.scalars), run.arrays, run.coordinates)


def _add_eigenvalues(case: Case, count: int, outcome: Outcome) -> None:
    """A store's table holds real numbers, so each eigenvalue makes two of its columns."""
    if case.runs:
        values = outcome.arrays["eigenvalue"][1]
    else:
        found = find_modes(case.problem, count, case.settings.stencil, bool(case.settings.check))
        values, outcome.notes = found["eigenvalue"].values, found.attrs["warnings"]
    for mode, value in enumerate(values.tolist()):
        outcome.scalars[f"eigenvalue_{mode}_real"] = value.real
        outcome.scalars[f"eigenvalue_{mode}_imag"] = value.imag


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
    return {name: float(values[-1]) if complete else math.nan for name, values in series.items()}
