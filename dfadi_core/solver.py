"""``solve``: from a problem to a labelled solution."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core import advice
from dfadi_core.backward import Backward
from dfadi_core.equation import Equation
from dfadi_core.errors import SolverWarning
from dfadi_core.forward import Forward
from dfadi_core.spec.problem import Problem, as_problem
from dfadi_core.spec.settings import Settings, require_run, settle
from dfadi_core.threads import using_threads
from dfadi_core.timeline import Timeline

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class Run:
    """A finished run, before it is wrapped in xarray."""

    equation: Equation
    final: np.ndarray  # the grid array at which the run ended
    status: str
    notes: list[str]
    scalars: dict[str, float]
    arrays: dict[str, tuple[tuple[str, ...], np.ndarray]]
    coordinates: dict[str, np.ndarray]


def run(problem: Problem, settings: Settings, threads: int | None = None) -> Run:
    """Solve with settled settings."""
    horizon, steps = require_run(problem, settings)
    assert settings.stencil and settings.walls
    equation = Equation(problem, settings.stencil, settings.walls)
    timeline = Timeline(horizon, steps, settings.times)
    with using_threads(threads):
        march = (Backward if problem.backward else Forward)(equation, settings, timeline)
        march.run()
    variables, coordinates = march.diagnostics()
    notes = march.notes + advice.on_method(equation, horizon / 2)
    if march.diverged:
        notes.append(advice.DIVERGED)
    grid = equation.grid
    name = "value" if problem.backward else "density"
    arrays = {name: (("time", *problem.axes), grid.to_points(march.snapshots))}
    arrays |= {key: item for key, item in variables.items() if isinstance(item, tuple)}
    scalars = {key: item for key, item in variables.items() if key not in arrays}
    return Run(
        equation,
        march.snapshots[0 if problem.backward else -1],
        "diverged" if march.diverged else "ok",
        notes,
        scalars | march.tally.summary(),
        arrays,
        {
            "time": timeline.outputs,
            **{mesh.name: mesh.points for mesh in grid.meshes},
            **coordinates,
        },
    )


def solve(
    problem: Problem | Mapping[str, Any],
    steps: int | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    threads: int | None = None,
    **solver: Any,
) -> "xr.Dataset":
    """Solve a forward or backward problem over its horizon.

    ``problem`` is a Problem, or the mapping under ``problem:`` in a study file, whose expressions
    may use ``parameters``. The other keywords are the keys under ``solver:``; without ``scheme``
    the result is nonnegative and conserves mass. ``threads`` defaults to ``NUMBA_NUM_THREADS``.

    The result holds ``density`` (or ``value``) over ``(time, *axes)``, ``status``, and diagnostics
    such as ``min_density`` and ``mass_defect``. Bad input raises InputError; a doubtful result
    raises a SolverWarning, which is also kept in ``attrs["warnings"]``.
    """
    problem = as_problem(problem, parameters)
    result = run(problem, settle({"steps": steps, **solver}, problem, parameters), threads)
    for note in result.notes:
        warnings.warn(note, SolverWarning, stacklevel=2)
    return _labelled(result)


def _labelled(result: Run) -> "xr.Dataset":
    import pandas as pd
    import xarray as xr

    # Given ready variables and indexes, xarray skips importing Dask, which outlasts most solves.
    def variable(dims: tuple[str, ...], values: Any) -> xr.Variable:
        return xr.Variable(dims, np.asarray(values), fastpath=True)

    scalars = {"status": result.status, **result.scalars}
    variables = {name: variable(*item) for name, item in result.arrays.items()}
    variables |= {name: variable((), value) for name, value in scalars.items()}
    coordinates = {name: pd.Index(values, name=name) for name, values in result.coordinates.items()}
    return xr.Dataset(variables, coordinates, {"warnings": result.notes})
