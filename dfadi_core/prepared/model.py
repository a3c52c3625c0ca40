"""``prepare``, and the model that it returns."""

import functools
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numba
import numpy as np

from dfadi_core.errors import InputError, SolverWarning, unknown
from dfadi_core.prepared.arguments import Cases, Columns, point_of
from dfadi_core.prepared.derivatives import differentiated, neighbours
from dfadi_core.prepared.family import Family, describe, detached, kind_of, read_ranges
from dfadi_core.prepared.results import Results
from dfadi_core.prepared.solver import Solver
from dfadi_core.spec.expression import plain_name
from dfadi_core.spec.problem import Problem

if TYPE_CHECKING:
    import xarray as xr


def prepare(
    problem: Mapping[str, Any],
    steps: int | None = None,
    *,
    vary: Mapping[str, Any],
    parameters: Mapping[str, Any] | None = None,
    keep: Collection[str] | None = None,
    threads: int | None = None,
    measure: Mapping[str, Any] | None = None,
    reference: Any = None,
    **solver: Any,
) -> "Model":
    """Choose nodes and steps once for ranges of some parameters, to solve for many of their values.

    Parameters
    ----------
    problem : mapping
        As for ``solve``. A varied parameter may stand wherever a parameter may, except in a number
        of nodes or steps.
    vary : mapping
        The least and the greatest value of each parameter that varies.
    parameters : mapping, optional
        The values of the other parameters. One that also varies has its value here as a default.
    keep : sequence of str, optional
        The names of the results to return, besides ``status``; by default all.
    steps, threads, measure, reference, **solver
        As for ``solve``. The ``tolerance`` is to hold all over the ranges.

    Returns
    -------
    Model
        Call it with the values of the varied parameters.

    Examples
    --------
    The mean of an Ornstein-Uhlenbeck process falls like ``exp(-k t)``:

    >>> from dfadi_core import prepare
    >>> problem = {"axes": {"x": {"min": -5, "max": 5}}, "drift": "-k*x", "covariance": 1,
    ...            "initial": {"point": 1}, "horizon": 1}
    >>> model = prepare(problem, vary={"k": [0.5, 2]}, moments=True, tolerance=1e-3)
    >>> model(k=[0.5, 1, 2]).mean_x.values.round(2)
    array([0.61, 0.37, 0.14])
    """
    if not hasattr(parameters or {}, "items"):
        raise InputError("parameters", "expected a mapping from names to values")
    if isinstance(problem, Problem):
        raise InputError("problem", "a Problem has its parameters put in: give its mapping instead")
    fixed = {plain_name(name): detached(value) for name, value in (parameters or {}).items()}
    given = map(detached, (problem, {"steps": steps, **solver}, measure, reference))
    family = Family(*given, fixed, read_ranges(vary, fixed))  # type: ignore[call-arg]
    model = Model(Solver(family, threads), [keep] if isinstance(keep, str) else keep, threads)
    _warn(model.warnings)
    return model


class Model:
    """A problem on nodes and steps that ``prepare`` has chosen for ranges of its parameters.

    Calling it with a number for each parameter returns what ``solve`` would, without the error
    estimate. A NumPy array or a list adds a dimension of the parameter's name, and DataArrays
    broadcast by their own dimensions. In such a call, a case that fails is NaN, and its ``status``
    says so. A model can be pickled, and called from several threads at once.

    Attributes
    ----------
    ranges : dict
        The least and the greatest value of each parameter. A value outside draws a warning.
    warnings : list of str
        Those that preparing it drew. Every result holds them too.

    Examples
    --------
    >>> import xarray as xr
    >>> from dfadi_core import prepare
    >>> problem = {"axes": {"x": {"min": -8, "max": 8, "nodes": 81}}, "drift": "v", "covariance": 1,
    ...            "initial": {"point": "a"}, "horizon": 1}
    >>> model = prepare(problem, 20, vary={"v": [0, 1], "a": [-1, 1]}, moments=True)
    >>> model(v=[0, 0.5, 1], a=xr.DataArray([-1, 1], dims="subject")).mean_x.dims
    ('v', 'subject')
    """

    def __init__(self, solver: Solver, keep: Collection[str] | None, threads: int | None) -> None:
        self._solver, self._threads = solver, threads
        self.ranges, self.warnings = dict(solver.family.ranges), list(solver.notes)
        for name in set(keep or ()) - solver.template.variables.keys():
            raise InputError("keep", unknown("result", name, solver.template.variables))
        # A result that is kept takes along its error, and the positions of its nodes if they move.
        self._keep = None if keep is None else {"error_estimate"}
        for name in keep or ():
            assert self._keep
            dims = solver.template.variables[name][0]
            self._keep |= {name, f"{name}_error", *(f"{k}_at" for k in dims if k in solver.axes)}

    @property
    def _thread_count(self) -> int:
        return int(self._threads or vars(numba.config)["NUMBA_NUM_THREADS"])

    def __repr__(self) -> str:
        ranges = ", ".join(f"{k} in [{a:g}, {b:g}]" for k, (a, b) in self.ranges.items())
        return f"<Model of {ranges}, on {self._solver.summary}>"

    def __call__(self, /, **values: Any) -> "xr.Dataset":
        cases = Cases(self._solver.family, values)
        return self._dataset(cases, self._solve(cases, cases.columns))

    def check(self, /, **values: Any) -> "xr.Dataset":
        """Solve as a call does, and add ``error_estimate`` and the errors of single results.

        Examples
        --------
        >>> from dfadi_core import prepare
        >>> problem = {"axes": {"x": {"min": -5, "max": 5}}, "drift": "-k*x", "covariance": 1,
        ...            "initial": {"point": 1}, "horizon": 1}
        >>> model = prepare(problem, vary={"k": [0.5, 2]}, tolerance=1e-3)
        >>> model.check(k=1.2).error_estimate.item() < 1e-3
        True
        """
        cases = Cases(self._solver.family, values)
        return self._dataset(cases, self._solve(cases, cases.columns, check=True))

    def derivatives(self, /, **values: Any) -> "xr.Dataset":
        """Return the derivative of each result by each varied parameter, over ``parameter``.

        Examples
        --------
        The mean ``exp(-k)`` has the derivative ``-exp(-k)``:

        >>> from dfadi_core import prepare
        >>> problem = {"axes": {"x": {"min": -5, "max": 5}}, "drift": "-k*x", "covariance": 1,
        ...            "initial": {"point": 1}, "horizon": 1}
        >>> model = prepare(problem, vary={"k": [0.5, 2]}, moments=True, tolerance=1e-3)
        >>> print(f"{model.derivatives(k=1).mean_x.sel(parameter='k').item():.2f}")
        -0.37
        """
        solver, names = self._solver, list(self.ranges)
        cases = Cases(solver.family, values)
        # The neighbours of only a few cases are held at once.
        group, found = 1 + 2 * len(names), None
        size = max(solver.cases_at_once * self._thread_count // group, 1)
        for first in range(0, max(cases.count, 1), size):
            part = {name: column[first : first + size] for name, column in cases.columns.items()}
            columns, weights = neighbours(part, self.ranges, solver.tolerance)
            own = differentiated(self._solve(cases, columns, group), weights, names, solver.axes)
            if cases.count <= size:
                return self._dataset(cases, own)
            found = found or own.blank(cases.count)
            found.put(first + np.arange(len(weights)), own)
        assert found
        return self._dataset(cases, found)

    def _solve(
        self, cases: Cases, columns: Columns, group: int = 1, check: bool = False
    ) -> Results:
        """Solve all cases. Each ``group`` of them is a case and its close neighbours."""
        solver, count = self._solver, len(next(iter(columns.values())))
        if not cases.sizes and group == 1:
            return solver.single(columns, self._keep, check, self._threads)
        template = solver.template.only(self._keep)
        results, threads = template.blank(count), self._thread_count
        solve = functools.partial(solver.several, columns, group, self._keep, check)
        for part in _in_threads(solve, solver.parts(count, group, check, threads), threads):
            for indices, outcome in part:
                if not isinstance(outcome, Exception):
                    results.put(indices, outcome)
                elif cases.sizes:
                    results.notes[indices[0]] = [f"the case failed, and is NaN: {outcome}"]
                else:
                    raise outcome
        results.coordinates = template.coordinates | results.coordinates
        return results

    def _dataset(self, cases: Cases, results: Results) -> "xr.Dataset":
        notes = [*self._on_ranges(cases), *_on_cases(cases, results)]
        _warn(notes, depth=4)
        return cases.dataset(results, [*self.warnings, *notes])

    def _on_ranges(self, cases: Cases) -> Iterator[str]:
        for name, (lower, upper) in self.ranges.items():
            for value in cases.columns[name].tolist():
                if value < lower or value > upper:
                    yield (
                        f"{name} = {value:.6g} lies outside [{lower:g}, {upper:g}], for which the "
                        "model was prepared: widen that range, or see its error with `check`"
                    )
                    break


def _on_cases(cases: Cases, results: Results) -> list[str]:
    """Return one warning of each kind, with the first case that drew it."""
    if not cases.sizes:
        return results.notes.get(0, [])
    kinds: dict[str, list[tuple[int, str]]] = {}
    for case, notes in sorted(results.notes.items()):
        for note in notes:
            kinds.setdefault(kind_of(note), []).append((case, note))
    return [
        f"at {describe(point_of(cases.columns, case))}"
        + f" and in {len(others)} more of the {cases.count} cases" * bool(others)
        + f", {note}"
        for (case, note), *others in kinds.values()
    ]


def _in_threads(function: Callable[[Any], Any], items: list[Any], threads: int) -> Iterable[Any]:
    """Yield the results in their order. Only a few are computed ahead of the one that is read."""
    if min(threads, len(items)) < 2:
        yield from map(function, items)
        return
    with ThreadPoolExecutor(threads, "dfadi") as pool:
        waiting = []
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * threads:
                yield waiting.pop(0).result()
        yield from (future.result() for future in waiting)


def _warn(notes: list[str], depth: int = 3) -> None:
    for note in notes:
        warnings.warn(note, SolverWarning, stacklevel=depth)
