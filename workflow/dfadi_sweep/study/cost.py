"""Rough estimates of what a case costs, to order and batch cases by, and for a dry run."""

import math

from dfadi_core.surface import MAX_DENSE, TOLERANCE
from dfadi_sweep.evaluation.case import Case

_WORKING_ARRAYS = 30  # of the grid's size, in a solve
_STEADY_ARRAYS = 100  # with the factors, or the Krylov vectors, of a steady state
_DENSE_MATRICES = 8
_SOLVES_A_PARAMETER = 25  # in a search


def _steps(case: Case) -> int:
    """As given, or a guess of what its tolerance, or the search for a steady state, will take."""
    settings = case.settings
    return settings.steps or int((settings.tolerance or TOLERANCE) ** -0.5) * case.runs


def _nodes(case: Case) -> int:
    guess = int(20 * (case.settings.tolerance or TOLERANCE) ** -0.25)
    states = len(case.problem.labels) or 1
    return states * math.prod(axis.size or guess for axis in case.problem.axes.values())


def work(case: Case) -> int:
    """Nodes times steps."""
    return _nodes(case) * _steps(case)


def _takes_compiled_steps(case: Case) -> bool:
    """Whether the core is likely to take whole runs of its steps without returning to Python."""
    problem, (axis, *others) = case.problem, case.problem.axes.values()
    plain = not (others or axis.periodic or problem.jumps or problem.obstacle or problem.exchanges)
    plain = plain and not (problem.regions or problem.states)
    return plain and case.settings.default and not case.settings.factor


def _has_dense_spectrum(case: Case) -> bool:
    """Any other spectrum is found by iteration, at about the cost of a steady state."""
    return case.measure.spectrum and len(case.problem.axes) == 1 and _nodes(case) <= MAX_DENSE


def seconds(case: Case) -> float:
    problem, settings = case.problem, case.settings
    per_node = 2e-8 * (5 if settings.factor == "exponential" else 1) + 5e-7 * bool(problem.jumps)
    per_step = 2e-4 if problem.depends_on_time() else 5e-5
    per_step /= 20 if _takes_compiled_steps(case) else 1
    total = 2e-3 + work(case) * per_node + _steps(case) * per_step
    total *= 1 if settings.steps and problem.has_nodes else 3  # the search for them
    total += 0.1 * (case.reference == "exact-in-time")
    sizes = [axis.size for axis in problem.axes.values()]
    if thresholds := case.measure.thresholds:
        dense = math.prod(sizes) ** 3 * 4 if thresholds.of == "jumps" else sum(n**3 for n in sizes)
        total += 0.05 + dense * (2e-5 if thresholds.digits else 5e-8)
    if case.measure.spectrum:
        total += 2e-9 * sizes[0] ** 3 if _has_dense_spectrum(case) else 1e-4 * _nodes(case)
    return total * (_SOLVES_A_PARAMETER * len(case.template.search.over) if case.template else 1)


def space(case: Case) -> tuple[float, float]:
    """The bytes of memory that it takes, and those of its solution."""
    settings, measure = case.settings, case.measure
    steady = case.problem.steady
    grid = 8.0 * _nodes(case) * case.runs
    series = 8.0 * _steps(case) * (1 + len(settings.expectations) + 2 * len(case.wall_names()))
    solution = grid if steady else grid * (len(settings.times) + 2) + series
    memory = grid * (_STEADY_ARRAYS if steady else _WORKING_ARRAYS) + 2 * solution
    if measure.spectrum and not _has_dense_spectrum(case):
        memory += 8.0 * _nodes(case) * _STEADY_ARRAYS
    if measure.thresholds or _has_dense_spectrum(case):
        sizes = [axis.size for axis in case.problem.axes.values()]
        of_jumps = measure.thresholds and measure.thresholds.of == "jumps"
        memory += 8.0 * _DENSE_MATRICES * (math.prod(sizes) if of_jumps else max(sizes)) ** 2
    return memory, solution
