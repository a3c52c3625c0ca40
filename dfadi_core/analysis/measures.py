"""What a study measures of a run, and the matrices whose thresholds and spectra it reports."""

import itertools
import math
from typing import Any

import numpy as np

from dfadi_core.analysis.matrices import dense_jumps, discretise, line_generators
from dfadi_core.analysis.references import gaussian_at_horizon, semi_discrete
from dfadi_core.arrays import Array
from dfadi_core.equation.standard import standard_problem
from dfadi_core.equation.start import moments
from dfadi_core.runs.result import Run
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem


def solution_measures(
    problem: Problem, run: Run, *, reference: str | Field | None, with_moments: bool
) -> dict[str, float]:
    """The grid's resolution, and the final solution's error, negativity and moments, by name."""
    meshes, final = run.grid.meshes, run.final
    scalars = {
        "node_count": math.prod(mesh.points.size for mesh in meshes),
        "mesh_size": math.prod(mesh.gaps.mean() for mesh in meshes) ** (1 / len(meshes)),
    }
    if (expected := _reference(problem, run, reference)) is not None:
        volume = run.frame.stretches(run.frame.last).prod()
        scalars["error_l2"] = (volume * run.grid.integral((final - expected) ** 2)) ** 0.5
    if not problem.backward:
        scalars |= {"min_final": float(final.min()), "negative_nodes": float((final < 0).sum())}
    return scalars | (_moments(problem.names, run) if with_moments else {})


def marginals(run: Run) -> dict[str, Array]:
    """For each axis, the density integrated over all the others, of shape ``(times, points)``."""
    result, times = {}, [0.0] if run.solution.steady else run.solution.times
    stretches = np.array([run.frame.stretches(time) for time in times])
    for mesh in run.grid.meshes:
        lines = run.grid.marginal(run.values, mesh).copy()
        lines *= np.delete(stretches, mesh.dim, axis=1).prod(axis=1, keepdims=True)
        # The last point of a periodic axis repeats the first.
        result[mesh.name] = lines.take(np.arange(mesh.points.size), axis=1, mode="wrap")
    return result


def generators(problem: Problem, stencil: str, *, of_jumps: bool, time: float) -> list[Array]:
    """The distinct dense generators of all grid lines, or else the one of the jumps."""
    equation = discretise(problem, stencil)
    if of_jumps:
        return [dense_jumps(equation, time)]
    return line_generators(equation, equation.axes, time)


def _reference(problem: Problem, run: Run, reference: str | Field | None) -> Array | None:
    if isinstance(reference, Field):
        field = (
            run.frame.carried(reference).field("reference") if run.frame.positions else reference
        )
        return run.grid.evaluate(field, "reference", run.frame.last)
    if reference == "exact":
        return gaussian_at_horizon(standard_problem(problem)[0], run.grid)
    if reference == "exact-in-time":
        return run.shown(semi_discrete(run.solution.equation))
    return None


def _moments(names: list[str], run: Run) -> dict[str, float]:
    """Over the whole grid, which goes on past open ends."""
    mean, covariance = moments(run.solution.final, run.solution.grid)
    frame, scalars = run.frame, dict[str, Any]()
    covariance *= np.outer(*[frame.stretches(frame.last)] * 2)
    for k, name in enumerate(names):
        scalars[f"mean_{name}"] = frame.to_user(name, mean[k], frame.last)
        scalars[f"variance_{name}"] = covariance[k, k]
    for (i, a), (j, b) in itertools.combinations(enumerate(names), 2):
        scalars[f"covariance_{a}_{b}"] = covariance[i, j]
    return {name: float(value) for name, value in scalars.items()}
