"""The drift of Ito's form, for an equation that was written in another."""

import itertools

import numpy as np

from dfadi_core.errors import InputError
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import CORRECTED_DIVERGENCE, Problem
from dfadi_core.spec.terms import Term, total
from dfadi_core.survey.features import survey


def ito_drift(problem: Problem) -> tuple[Field, ...]:
    """Stratonovich's adds ``B_jk d_j B_ik / 2``, and the divergence form ``d_j C_ij / 2``."""
    if problem.calculus in (None, "ito", CORRECTED_DIVERGENCE):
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
    """The correction would be a delta function. Fitted fluxes take that of a diffusivity."""
    for (i, j), name in itertools.product(np.ndindex((len(problem.axes),) * 2), problem.axes):
        field = problem.covariance[i][j]
        needed = not problem.has_diffusivity or (i != j and name == problem.names[j])
        if needed and survey(field, name, problem.extents).steps:
            noise = "cross terms" if problem.has_diffusivity else "noise"
            cause = f"{problem.calculus} needs continuous {noise}, and {field.key} has a step"
            raise InputError("problem.calculus", f"{cause}: round it off, as by tanh")
