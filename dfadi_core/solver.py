"""``solve`` and ``stationary``: from a problem to a labelled solution."""

import math
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from dfadi_core.equation.measurable import check_measure
from dfadi_core.equation.validation import check_run
from dfadi_core.errors import InputError, SolverWarning
from dfadi_core.recent import Recent, key_of
from dfadi_core.runs.dataset import as_dataset
from dfadi_core.runs.progress import showing_progress
from dfadi_core.runs.result import Run
from dfadi_core.runs.run import run
from dfadi_core.spec.field import Field, Parameters
from dfadi_core.spec.measure import Measure, read_reference
from dfadi_core.spec.problem import RATES, Problem, as_problem
from dfadi_core.spec.settings import Settings
from dfadi_core.spec.settling import settle

if TYPE_CHECKING:
    import xarray as xr

_validated = Recent(16)


def solve(
    problem: Problem | Mapping[str, Any],
    steps: int | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool = False,
    measure: Mapping[str, Any] | None = None,
    reference: Any = None,
    **solver: Any,
) -> "xr.Dataset":
    """Solve a forward or backward problem, of up to three axes, over its horizon.

    Without ``scheme`` a density is nonnegative and keeps its mass. Steps and nodes that are left
    out are chosen to meet ``tolerance``.

    Parameters
    ----------
    problem : Problem or mapping
        See ``dfadi_core.Problem``.
    steps : int, optional
        The number of time steps.
    parameters : mapping, optional
        Values of the names in the problem's expressions. A callable, an interpolator, a Series or a
        DataArray is called by its name, as in ``vol(s, t)``.
    threads : int, optional
        By default ``NUMBA_NUM_THREADS``, or all cores. Results do not depend on it.
    progress : bool
        Show a bar.
    measure : mapping, optional
        The keys under ``measure:`` in a study, which may also be given by themselves:

        - ``probes``: ``{name: point}``, for the final solution there as ``at_NAME``.
        - ``moments``: add ``mean_x``, ``variance_x``, ``covariance_x_y`` and so on.
        - ``marginals``: add ``marginal_x`` and so on.
        - ``decay``: ``{"of": name}``, for the ``decay_rate`` of that expectation.
        - ``modes``: how many of the slowest to add, as from ``analysis.modes``.
        - ``own``: ``{name: function}``, for the numbers that each makes of the solution.
        - ``spectrum``, ``thresholds``: add ``lambda_slow``, and the positivity thresholds.
    reference : str or expression, optional
        exact, exact-in-time or the true final solution, for the error ``error_l2``.
    **solver
        The keys under ``solver:`` in a study; docs/reference/solver.md has their defaults.

        - ``tolerance``: the error to aim for; 1e-4 where steps or nodes are left out.
        - ``budget``: the most node-steps to spend on a tolerance, 5e9 by default.
        - ``check``: estimate the error; on unless a scheme is named.
        - ``times``: output times besides the start and the horizon.
        - ``expectations``: ``{name: expression}``, recorded at every step as ``expected_NAME``.
          An expression may use ``density``.
        - ``history``: record ``mass`` and ``minimum`` at every step.
        - ``current``: add the probability current, as ``current_x`` and so on.
        - ``scheme``: default, df-adi, douglas, craig-sneyd, mcs or hv; or a function
          ``step(system, u, t, dt)`` that returns the next ``u``. See ``discretise`` for ``system``.
        - ``stencil``: central4, central8, central2, central-nodal, df-face, df-product, df-nodal,
          upwind1 or scharfetter-gummel; or a function of the faces that returns their weights.
        - ``extrapolation``: how many runs to combine, 1 to 4; each adds an order in time.
        - ``widening``: let a tolerance go over to central8; on unless a stencil is given.
        - ``factor``: of df-adi; pade02, crank-nicolson, backward-euler or exponential; or an
          ``analysis.RationalMap``, or ``{"numerator": [...], "denominator": [...]}``.
        - ``mixed``: how cross terms are taken; explicit, or with two axes picard or direct.
        - ``theta``: the implicit weight of the schemes other than df-adi.
        - ``stage``: their directional stages; resolvent, pade02 or repaired.
        - ``stage_minima``: report ``min_predictor`` and ``min_operand``.
        - ``limiter``: keep the solution within its bounds.
        - ``damping``: the substeps of the damped first step; 0 for none.
        - ``smoothing``: average over steps and kinks between the nodes.
        - ``walls``: whether the stencil's rows at a wall suit a density or a value.
        - ``jump_factor``: exponential, resolvent, crank-nicolson or pade02.
        - ``coupling``: of the Picard solve; B, A or symmetrised.
        - ``picard_tolerance``, ``krylov_tolerance``: 1e-9 and 1e-12 by default.

    Returns
    -------
    xarray.Dataset
        ``density`` (or ``value``) over ``(time, *axes)``, ``status``, and diagnostics such as
        ``error_estimate`` and ``mass_defect``. A steady state has no ``time``. A doubtful result
        draws a SolverWarning, whose text is also kept in ``attrs["warnings"]``.

    Raises
    ------
    InputError
        For a problem or a key that cannot be used.
    ConvergenceError
        If an iteration fails.

    Examples
    --------
    The mean of an Ornstein-Uhlenbeck process falls like ``exp(-t)``:

    >>> from dfadi_core import solve
    >>> problem = {"axes": {"x": {"min": -5, "max": 5, "nodes": 101}}, "drift": "-x",
    ...            "covariance": 2, "initial": {"point": 1}, "horizon": 1}
    >>> density = solve(problem, steps=50).density.sel(time=1)
    >>> print(f"{(density * density.x).integrate('x').item():.2f}")
    0.37
    """
    given = problem, {"steps": steps, **solver}, measure, reference, parameters
    request = _validated(key_of(given), validate, *given)
    with showing_progress(progress):
        result = run(request.problem, request.settings, threads, request.probes)
    add_measures(request, result)
    _warn(result)
    return as_dataset(result)


class Request(NamedTuple):
    """The arguments of ``solve``, validated."""

    problem: Problem
    settings: Settings
    measure: Measure | None
    reference: str | Field | None

    @property
    def probes(self) -> dict[str, tuple[float, ...]]:
        return self.measure.points if self.measure else {}


def add_measures(request: Request, result: Run) -> None:
    problem, settings, wanted, reference = request
    if wanted:
        from dfadi_core.analysis import measures, theory  # SciPy's solvers are slow to import.

        result.scalars |= measures.solution_measures(problem, settings, wanted, reference, result)
        result.scalars |= theory.operator_measures(problem, settings, wanted)


def validate(
    content: Problem | Mapping[str, Any],
    keys: dict[str, Any],
    measure: Mapping[str, Any] | None,
    reference: Any,
    parameters: Parameters | None,
) -> Request:
    problem = as_problem(content, parameters)
    measures = {key: keys.pop(key) for key in list(keys) if key in Measure.model_fields}
    settings = settle(keys, problem, parameters)
    if not (measures or measure or reference is not None):
        return Request(problem, settings, None, None)
    if measure is not None and not isinstance(measure, Mapping):
        raise InputError("measure", f"expected a mapping ({', '.join(Measure.model_fields)})")
    wanted = Measure.read({**(measure or {}), **measures}, parameters, "measure")
    check_measure(problem, settings, wanted)
    if (reference := read_reference(reference, problem, parameters or {})) == "finest":
        raise InputError("reference", "finest needs the other meshes of a study")
    if reference is not None:
        check_run(problem, settings, reference)
    return Request(problem, settings, wanted, reference)


def stationary(
    problem: Problem | Mapping[str, Any],
    *,
    stencil: Any = "central4",
    parameters: Mapping[str, Any] | None = None,
    check: bool = True,
    tolerance: float | None = None,
    budget: float | None = None,
) -> "xr.DataArray":
    """The steady density: the short form of ``solve`` with ``horizon: inf``.

    It has unit mass, unless a source or a wall feeds it.

    If wells are so deep that the mass in each is not determined, it warns, and shares the mass as
    ``initial`` does (or a uniform start).

    Parameters
    ----------
    problem : Problem or mapping
        Forward, with no ``t``. It needs no ``horizon`` or ``initial``.
    stencil, parameters, check, tolerance, budget
        As for ``solve``.

    Returns
    -------
    xarray.DataArray
        Over the axes. Its ``attrs`` hold ``warnings``, ``flux_WALL`` for each absorbing wall, and
        with ``check``, ``error_estimate``.

    Examples
    --------
    >>> from dfadi_core import stationary
    >>> axes = {"x": {"min": -6, "max": 6, "nodes": 121}}
    >>> density = stationary({"axes": axes, "drift": "-x", "covariance": 2})
    >>> print(f"{density.max().item():.3f}")  # 1/sqrt(2 pi)
    0.399
    """
    problem = as_problem(problem, parameters)
    if problem.backward:
        cause = (
            "a stationary density needs a forward problem; solve with `horizon: inf` for a value"
        )
        raise InputError("problem", cause)
    problem = problem.model_copy(update={"horizon": math.inf})
    keys = {"stencil": stencil, "limiter": True, "check": check}
    keys |= {"tolerance": tolerance, "budget": budget, "widening": stencil == "central4"}
    result = run(problem, settle(keys, problem), threads=1)
    _warn(result)
    scalars, mass = result.scalars, 1.0 if problem.fed else result.scalars.pop("final_mass")
    if "flux" in result.arrays:
        walls = zip(result.coordinates["wall"], result.arrays["flux"][1], strict=True)
        scalars |= {f"flux_{wall}": float(flux) for wall, flux in walls}
    absolute = ("flux_", "outside_mass", *RATES.values())
    scalars = {k: v / mass if k.startswith(absolute) else v for k, v in scalars.items()}
    density = result.grid.labelled(result.final / mass, "density")
    return density.assign_attrs(scalars, warnings=result.notes)


def _warn(result: Run) -> None:
    for note in result.notes:
        warnings.warn(note, SolverWarning, stacklevel=3)
