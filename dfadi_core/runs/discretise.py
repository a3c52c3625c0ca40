"""``discretise``: from a problem to its semi-discrete system."""

import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from dfadi_core.equation.coverage import notes_on_functions
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.frame import Frame
from dfadi_core.equation.planning.open_ends import OUT_OF_REACH, OpenEnds
from dfadi_core.equation.planning.plan import make_plan
from dfadi_core.equation.standard import standard_problem
from dfadi_core.errors import InputError, SolverWarning
from dfadi_core.mesh.grid import Grid
from dfadi_core.runs.memory import require_memory
from dfadi_core.spec.problem import Problem, as_problem
from dfadi_core.spec.settings import Settings
from dfadi_core.spec.settling import settle
from dfadi_core.system.discrete import DiscreteSystem
from dfadi_core.system.system import System


def discretise(
    problem: Problem | Mapping[str, Any],
    stencil: str | Callable[..., Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> DiscreteSystem:
    """Make a problem discrete in space, which leaves the equations ``u' = A(t) u + f(t)``.

    The result is the system that ``solve`` advances, and that a step function gets as ``system``.

    Parameters
    ----------
    problem : Problem or mapping
        With ``nodes`` on every axis. An open end is continued, as it is for ``solve``. Events and
        obstacles are no part of a linear system, and are refused.
    stencil : str or callable, optional
        As for ``solve``, and by default the same: central4.
    parameters : mapping, optional
        Values of the names in the problem's expressions.

    Returns
    -------
    DiscreteSystem
        It has ``parts``, ``start`` and ``span``, and the methods ``matrix(t, part)``,
        ``apply(u, t, part)``, ``solve(b, shift, t, part)``, ``forcing(t)`` and ``label(u)``.

    Examples
    --------
    SciPy's matrix exponential advances an Ornstein-Uhlenbeck process, whose mean is ``exp(-t)``:

    >>> from scipy.sparse.linalg import expm_multiply
    >>> from dfadi_core import discretise
    >>> system = discretise({"axes": {"x": {"min": -5, "max": 5, "nodes": 101}}, "drift": "-x",
    ...                      "covariance": 2, "initial": {"point": 1}, "horizon": 1})
    >>> density = system.label(expm_multiply(system.matrix(), system.start))
    >>> print(f"{(density * density.x).integrate('x').item():.3f}")
    0.368
    """
    problem = as_problem(problem, parameters)
    for key in ("events", "obstacle"):
        if getattr(problem, key):
            cause = "is no part of a linear system: leave it out, or give your scheme to `solve`"
            raise InputError(f"problem.{key}", cause)
    if problem.depends_on_time(*problem.coefficients, *problem.data) and not (
        problem.horizon and problem.horizon < math.inf
    ):
        raise InputError("problem.horizon", "a problem with t needs a finite one")
    settings = settle({"stencil": stencil}, problem)
    system, frame = system_of(problem, settings)
    for note in notes_on_functions(system.problem, system.grid.real):
        warnings.warn(note, SolverWarning, stacklevel=2)
    return DiscreteSystem(system, settings, frame)


def system_of(
    problem: Problem, settings: Settings, action: float = OUT_OF_REACH
) -> tuple[System, Frame]:
    """Return the system that a solve with these settings would advance, and its frame.

    Open ends go as far as the process gets with a probability of ``exp(-action)``.
    """
    problem, frame = standard_problem(problem)
    Grid(problem)  # This refuses an axis without nodes.
    whole = OpenEnds(problem, frame.span, action=action).extended(problem)
    require_memory(whole, 1)
    return System(Equation(whole, settings.stencil, make_plan(whole, settings, frame.span))), frame
