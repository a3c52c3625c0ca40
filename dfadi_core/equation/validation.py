"""The faults that show when a problem is put on its grid, found without a solve or Numba."""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dfadi_core.equation.averages import OnNodes
from dfadi_core.equation.coefficients import Coefficients
from dfadi_core.equation.frame import Frame
from dfadi_core.equation.rates import Rates
from dfadi_core.equation.standard import standard_problem, standard_settings
from dfadi_core.equation.start import initial_density
from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.remesh import with_nodes, with_trial_nodes
from dfadi_core.spec.axis import CONDITIONS
from dfadi_core.spec.checks import require_run
from dfadi_core.spec.field import Field
from dfadi_core.spec.linear import LinearModel
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import FACE_STENCILS, Settings

_TRIAL_STEPS = 16
_MOST_NODES = 2**22  # A larger grid is checked on fewer. The solver checks all as it goes.


def _on_few_nodes(check: Callable[..., None]) -> Callable[..., None]:
    """Keep the memory of a check small. A fault counts only if the grid itself has it too."""

    @functools.wraps(check)
    def thinned_first(problem: Problem, *others: Any) -> None:
        sizes = [axis.size for axis in problem.axes.values()]
        if math.prod(sizes) > _MOST_NODES:
            most = int(_MOST_NODES ** (1 / len(sizes)))
            counts = {name: most for name, axis in problem.axes.items() if axis.size > most}
            with contextlib.suppress(InputError):
                return check(with_nodes(problem, counts), *others)
        return check(problem, *others)

    return thinned_first


@_on_few_nodes
def check_coefficients(problem: Problem, stencil: str | None, times: Sequence[float]) -> None:
    """Raise InputError if a coefficient cannot be used at one of ``times``."""
    problem, frame = standard_problem(problem)
    _check_coefficients(with_trial_nodes(problem), stencil, [time - frame.start for time in times])


def _check_coefficients(
    problem: Problem, stencil: str | None, times: Sequence[float], averaged: bool = False
) -> None:
    coefficients = Coefficients(problem, Grid(problem, stencil), averaged)
    for time in times if problem.depends_on_time() else times[:1]:
        for axis in range(len(problem.axes)):
            coefficients.drift(axis, time, stencil in FACE_STENCILS)
        coefficients.covariance(time)
        coefficients.discount(time)
        if problem.jumps:
            coefficients.intensity(time)
        if problem.rates:
            Rates(problem, coefficients.grid, averaged)(time)


@_on_few_nodes
def check_run(problem: Problem, settings: Settings, reference: str | Field | None = None) -> None:
    """Raise InputError for a fault in the coefficients, the data or the reference of a solve."""
    require_run(problem)
    standard, frame = standard_problem(problem)
    try:
        _check_data(standard, standard_settings(settings, frame))
    except InputError as error:
        raise frame.explain(error) from None
    if isinstance(reference, Field):
        grid, last = Grid(with_trial_nodes(standard)), frame.last
        grid.evaluate(frame.carried(reference).field("reference"), last)
    try:
        if reference == "exact":
            problem.require_without("the exact Gaussian", "regions")
            LinearModel(standard)
        elif reference == "exact-in-time":
            problem.require_autonomous()
    except InputError as error:
        raise InputError("reference", f"{error.cause} (see {error.key})") from None


def final_ends(problem: Problem) -> list[tuple[float, float]]:
    """The ends of each axis at the time at which a run ends."""
    frame = Frame(problem)
    ends = (frame.to_user(name, np.array(a.ends), frame.last) for name, a in problem.axes.items())
    return [(float(lower), float(upper)) for lower, upper in ends]


def _check_data(problem: Problem, settings: Settings) -> None:
    given, problem = problem.has_nodes, with_trial_nodes(problem)
    horizon = 0.0 if problem.steady else problem.horizon or 0.0
    steps = settings.steps or _TRIAL_STEPS
    # Midpoints of steps, as the solver takes them. It checks all the others as it goes.
    times = sorted({(step + 0.5) * horizon / steps for step in (0, steps // 2, steps - 1)})
    average = bool(settings.smoothing and not settings.named)
    _check_coefficients(problem, settings.stencil, times, average)
    grid = Grid(problem, settings.stencil)
    if isinstance(problem.initial, Field):
        OnNodes(problem.initial, grid, average)(None)
        # Whether it has mass can be told only on the nodes that will be used.
        if given and not any("open" in axis.boundary for axis in problem.axes.values()):
            initial_density(problem.initial, grid, average)
    if problem.terminal:
        grid.evaluate(problem.terminal)
    for field in (problem.source, problem.obstacle, problem.reentry):
        if isinstance(field, Field):
            averaged = average and field is not problem.obstacle
            OnNodes(field, grid, averaged, density=not problem.backward)(times[-1])
    for mesh, side, key in itertools.product(grid.meshes, (0, 1), CONDITIONS):
        grid.on_wall(mesh, side, key, horizon if problem.backward else times[0])
    for field in settings.weights.values():
        grid.evaluate(field, horizon)
