"""The faults that show when a problem is put on its grid, found without a solve or Numba."""

from collections.abc import Sequence

from dfadi_core.equation.coefficients import Coefficients
from dfadi_core.equation.start import initial_density
from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.axis import GivenValue
from dfadi_core.spec.field import Field
from dfadi_core.spec.linear import LinearModel
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import FACE_STENCILS, Settings, require_run

_TRIAL_NODES = 41  # on an axis that leaves its nodes to the solver
_TRIAL_STEPS = 16


def check_coefficients(problem: Problem, stencil: str | None, times: Sequence[float]) -> None:
    """Raise InputError if a coefficient cannot be used at one of ``times``."""
    problem = _with_nodes(problem)
    coefficients = Coefficients(problem, Grid(problem, stencil))
    for time in times if problem.depends_on_time() else times[:1]:
        for axis in range(len(problem.axes)):
            coefficients.drift(axis, time, stencil in FACE_STENCILS)
        coefficients.covariance(time)
        coefficients.discount(time)
        if problem.jumps:
            coefficients.intensity(time)


def check_run(problem: Problem, settings: Settings, reference: str | Field | None = None) -> None:
    """Raise InputError for a fault in the coefficients, the data or the reference of a solve."""
    given, problem = problem.has_nodes, _with_nodes(problem)
    horizon, steps = require_run(problem), settings.steps or _TRIAL_STEPS
    # Midpoints of steps, as the solver takes them. It checks all the others as it goes.
    times = sorted({(step + 0.5) * horizon / steps for step in (0, steps // 2, steps - 1)})
    check_coefficients(problem, settings.stencil, times)
    grid = Grid(problem, settings.stencil)
    if isinstance(problem.initial, Field):
        grid.evaluate(problem.initial, "problem.initial")
        # Whether it has mass can be told only on the nodes that will be used.
        if given and not any("open" in axis.boundary for axis in problem.axes.values()):
            initial_density(
                problem.initial, grid, average=bool(settings.default and settings.smoothing)
            )
    if problem.terminal:
        grid.evaluate(problem.terminal, "problem.terminal")
    for mesh, node in grid.walls:
        if isinstance(mesh.axis.boundary[bool(node)], GivenValue):
            grid.wall_values(mesh, node, horizon)
    for name, field in settings.expectations.items():
        grid.evaluate(field, f"solver.expectations.{name}", horizon)
    if isinstance(reference, Field):
        grid.evaluate(reference, "reference", 0.0 if problem.backward else horizon)
    try:
        if reference == "exact":
            LinearModel(problem)
        elif reference == "exact-in-time":
            problem.require_autonomous()
    except InputError as error:
        raise InputError("reference", f"{error.cause} (see {error.key})") from None


def _with_nodes(problem: Problem) -> Problem:
    axes = {
        name: axis if axis.nodes else axis.model_copy(update={"nodes": _TRIAL_NODES})
        for name, axis in problem.axes.items()
    }
    return problem if problem.has_nodes else problem.model_copy(update={"axes": axes})
