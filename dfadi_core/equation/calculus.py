"""The drift of Ito's form, for an equation that was written in another."""

from dfadi_core.equation.smoothing import beside_steps
from dfadi_core.errors import InputError
from dfadi_core.mesh import remesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.terms import Term, total


def ito_drift(problem: Problem) -> tuple[Field, ...]:
    """Stratonovich's adds ``B_jk d_j B_ik / 2``, and the divergence form ``d_j C_ij / 2``."""
    if problem.calculus in (None, "ito"):
        return problem.drift
    _refuse_steps(problem)
    drift = []
    for i, field in enumerate(problem.drift):
        added = total(
            _correction(problem, i, j).with_limits(name, axis.ends)
            for j, (name, axis) in enumerate(problem.axes.items())
        )
        drift.append((problem.term(field) + added / 2).field(f"problem.drift[{i}]"))
    return tuple(drift)


def _correction(problem: Problem, i: int, j: int) -> Term:
    name = problem.names[j]
    ends, covariance = problem.axes[name].ends, problem.term(problem.covariance[i][j])
    if problem.calculus == "divergence":
        return covariance.derivative(name, ends)
    if i == j:  # the square stays smooth where B is a square root
        return covariance.derivative(name, ends) / 2
    pairs = zip(problem.noise[j], problem.noise[i], strict=True) if problem.noise else ()
    return total(problem.term(a) * problem.term(b).derivative(name, ends) for a, b in pairs)


def _refuse_steps(problem: Problem) -> None:
    """The correction would be a delta function."""
    grid = Grid(remesh.with_trial_nodes(problem))
    horizon = None if problem.steady else problem.horizon
    time = 0.53 * (problem.start or 0.0) + 0.47 * (horizon or problem.start or 0.0)
    for row in problem.covariance:
        for j, field in enumerate(row):
            if field.is_sampled:
                continue
            marks = beside_steps(field, grid.evaluate(field, field.key, time), grid, time)
            needed = marks[j : j + 1] if problem.calculus == "divergence" else marks
            if any(mark is not None for mark in needed):
                cause = f"{problem.calculus} needs continuous noise, and {field.key} has a step"
                raise InputError("problem.calculus", f"{cause}: round it off, as by tanh")
