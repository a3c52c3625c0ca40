"""What can be known to be wrong with a case without solving it."""

import math
from dataclasses import replace

from dfadi_core.equation.coefficients import Coefficients
from dfadi_core.equation.start import initial_density
from dfadi_core.errors import InputError, unknown
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.axis import GivenValue
from dfadi_core.spec.field import Field
from dfadi_core.spec.linear import LinearModel
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import FACE_STENCILS, MAX_DENSE, require_run
from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.study.dimensions import named


def check(case: Case) -> None:
    _check_measures(case)
    case = replace(case, problem=with_some_nodes(case.problem))
    problem = case.problem
    times = [case.measure.thresholds.time if case.measure.thresholds else 0.0]
    if case.runs:
        horizon, steps = require_run(problem), case.settings.steps or 16
        # Midpoints of steps, as the solver takes them. It checks all the others as it goes.
        times = sorted({(step + 0.5) * horizon / steps for step in (0, steps // 2, steps - 1)})
    grid = Grid(problem, case.settings.stencil)
    coefficients = Coefficients(problem, grid)
    for time in times if problem.depends_on_time() else times[:1]:
        for axis in range(len(problem.axes)):
            coefficients.drift(axis, time, case.settings.stencil in FACE_STENCILS)
        coefficients.covariance(time)
        coefficients.discount(time)
        if problem.jumps:
            coefficients.intensity(time)
    if case.runs:
        _check_ends(case, grid, horizon)


def with_some_nodes(problem: Problem) -> Problem:
    """With a few nodes on each axis that leaves them to the solver."""
    axes = {
        name: axis if axis.nodes else axis.model_copy(update={"nodes": 41})
        for name, axis in problem.axes.items()
    }
    return problem if problem.has_nodes else problem.model_copy(update={"axes": axes})


def _check_ends(case: Case, grid: Grid, horizon: float) -> None:
    problem = case.problem
    if isinstance(problem.initial, Field):
        initial_density(problem.initial, grid)
    if problem.terminal:
        grid.evaluate(problem.terminal, "problem.terminal")
    for mesh, node in grid.walls:
        if isinstance(mesh.axis.boundary[bool(node)], GivenValue):
            grid.wall_values(mesh, node, horizon)
    for name, field in case.settings.expectations.items():
        grid.evaluate(field, f"solver.expectations.{name}", horizon)
    if isinstance(case.reference, Field):
        grid.evaluate(case.reference, "reference", 0.0 if problem.backward else horizon)
    try:
        if case.reference == "exact":
            LinearModel(problem)
        elif case.reference == "exact-in-time":
            problem.require_autonomous()
    except InputError as error:
        raise InputError("reference", f"{error.cause} (see {error.key})") from None


def _check_measures(case: Case) -> None:
    problem, measure = case.problem, case.measure
    for key in ("moments", "marginals", "decay", "probes"):
        if getattr(measure, key) and not case.runs:
            raise InputError(f"measure.{key}", "needs a solution: give solver.steps or a tolerance")
        if getattr(measure, key) and problem.backward and key != "probes":
            raise InputError(f"measure.{key}", "needs a density, and so a forward problem")
    if case.reference is not None and not case.runs:
        raise InputError("reference", "needs a solution: give solver.steps or a tolerance")
    if measure.decay and measure.decay.of not in case.settings.expectations:
        cause = unknown("expectation", measure.decay.of, case.settings.expectations)
        raise InputError("measure.decay.of", cause)
    for name, point in named(measure.probes, "measure.probes").items():
        ends = [axis.ends for axis in problem.axes.values()]
        if len(point) != len(ends) or not all(
            a <= x <= b for x, (a, b) in zip(point, ends, strict=True)
        ):
            raise InputError(f"measure.probes.{name}", "expected a point inside the domain")
    if measure.spectrum and (len(problem.axes) > 1 or problem.depends_on_time()):
        raise InputError("measure.spectrum", "needs one axis, and coefficients without t")
    of_jumps = measure.thresholds and measure.thresholds.of == "jumps"
    if of_jumps and not problem.jumps:
        raise InputError("measure.thresholds.of", "the problem has no jumps")
    if (measure.thresholds or measure.spectrum) and not problem.has_nodes:
        raise InputError("measure", "thresholds and spectra need `nodes` on every axis")
    sizes = [axis.size for axis in problem.axes.values()]
    if (measure.thresholds or measure.spectrum) and (math.prod if of_jumps else max)(
        sizes
    ) > MAX_DENSE:
        raise InputError("measure", f"thresholds and spectra are dense: at most {MAX_DENSE} nodes")
