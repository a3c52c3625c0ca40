"""``solve`` and ``stationary``: from a problem to a labelled solution."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.errors import InputError, SolverWarning
from dfadi_core.runs.progress import showing_progress
from dfadi_core.runs.run import Run, run, run_stationary
from dfadi_core.spec.problem import Problem, as_problem
from dfadi_core.spec.settings import settle

if TYPE_CHECKING:
    import xarray as xr


def solve(
    problem: Problem | Mapping[str, Any],
    steps: int | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool = False,
    **solver: Any,
) -> "xr.Dataset":
    """Solve a forward or backward problem over its horizon.

    ``problem`` is a Problem, or the mapping under ``problem:`` in a study file, whose expressions
    may use ``parameters``. The other keywords are the keys under ``solver:``; without ``scheme``
    the result is nonnegative and conserves mass. ``threads`` defaults to ``NUMBA_NUM_THREADS``.
    Steps and nodes that are left out are chosen to meet ``tolerance``, 1e-4 by default.
    ``progress`` shows a bar.

    The result holds ``density`` (or ``value``) over ``(time, *axes)``, ``status``, and diagnostics
    such as ``error_estimate`` and ``mass_defect``. Bad input raises InputError; a doubtful result
    raises a SolverWarning, which is also kept in ``attrs["warnings"]``.
    """
    problem = as_problem(problem, parameters)
    settings = settle({"steps": steps, **solver}, problem, parameters)
    with showing_progress(progress):
        result = run(problem, settings, threads)
    _warn(result)
    return _labelled(result)


def stationary(
    problem: Problem | Mapping[str, Any],
    *,
    stencil: str = "central4",
    parameters: Mapping[str, Any] | None = None,
    check: bool = True,
    tolerance: float | None = None,
    budget: float | None = None,
) -> "xr.DataArray":
    """The nonnegative density of unit mass with ``L p = 0``, by a sparse direct solve.

    ``horizon`` and ``initial`` are not needed. If wells are so deep that the mass in each is not
    determined, it warns, and shares the mass as ``initial`` does (or a uniform start).
    Its ``attrs`` hold ``warnings``, and ``error_estimate`` unless ``check`` is false.
    """
    problem = as_problem(problem, parameters)
    absorbs = any(any(axis.absorbing) for axis in problem.axes.values())
    if problem.backward or problem.depends_on_time() or absorbs:
        needs = "a forward problem with no absorbing wall and no coefficient that depends on t"
        raise InputError("problem", f"a stationary density needs {needs}")
    keys = {"stencil": stencil, "limiter": True, "check": check}
    keys |= {"tolerance": tolerance, "budget": budget}
    result = run_stationary(problem, settle(keys, problem))
    _warn(result)
    density = result.grid.labelled(result.final, "density")
    return density.assign_attrs(result.scalars, warnings=result.notes)


def _warn(result: Run) -> None:
    for note in result.notes:
        warnings.warn(note, SolverWarning, stacklevel=3)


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
