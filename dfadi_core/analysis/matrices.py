"""The blocks of a problem as dense matrices, for analysis only."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.standard import standard_problem
from dfadi_core.errors import InputError, unknown
from dfadi_core.spec.problem import Problem, as_problem
from dfadi_core.spec.settings import MAX_DENSE
from dfadi_core.spec.settling import settle

AnyProblem = Problem | Mapping[str, Any]


def plain_equation(problem: AnyProblem, stencil: Any, with_reentry: bool = False) -> Equation:
    """Return the equation as a named scheme has it, with none of the default's adaptations."""
    problem = as_problem(problem)
    problem.require_without("a generator", *["reentry"] * (not with_reentry))
    settle({"stencil": stencil}, problem)
    if stencil == "central8":
        raise InputError("stencil", "central8 is for solving; analysis takes those of five bands")
    # Its time stays the user's.
    span = problem.horizon and problem.horizon - (problem.start or 0.0)
    problem = problem.model_copy(update={"start": None, "horizon": span})
    return Equation(standard_problem(problem)[0], stencil)


def _require_small(size: int) -> None:
    if size > MAX_DENSE:
        raise InputError(
            "problem.axes", f"analysis is dense: at most {MAX_DENSE} nodes, not {size}"
        )


def line_generators(equation: Equation, axes: Iterable[int], time: float) -> list[Array]:
    """The distinct matrices of the lines along some axes, without their absorbing nodes."""
    equation.problem.require_without("the matrix of a line", "regions", "states")
    distinct = {}
    for axis in axes:
        operator, mesh = equation.directional(axis, time), equation.grid.meshes[axis]
        _require_small(mesh.size)
        lines = np.moveaxis(operator.bands, (0, 1 + mesh.dim), (-2, -1))
        others = [other for other in equation.grid.meshes if other is not mesh]
        for line in np.ndindex(lines.shape[:-2]):
            places = zip(line, others, lines.shape, strict=False)
            held = any(count > 1 and node in other.absorbing for node, other, count in places)
            if not held and (bands := lines[line].tobytes()) not in distinct:
                distinct[bands] = operator.dense(line)[mesh.inside, mesh.inside]
    return list(distinct.values())


def generator(
    problem: AnyProblem, *, stencil: str = "df-face", axis: str | None = None, time: float = 0.0
) -> Array:
    """The matrix L of ``p' = L p`` along one axis (the first by default), without jumps.

    Parameters
    ----------
    problem : Problem or mapping
        See ``dfadi_core.Problem``.
    stencil : str
        As for ``solve``.
    axis : str, optional
        Its name. All grid lines along it must have the same matrix.
    time : float
        At which the coefficients are taken.

    Returns
    -------
    ndarray, shape (n, n)
        Over the nodes of the axis, without absorbing ones; at most 2,048.

    Examples
    --------
    >>> from dfadi_core import analysis
    >>> axes = {"x": {"min": -2.5, "max": 2.5, "nodes": 51}}
    >>> L = analysis.generator({"axes": axes, "drift": "-6*x", "covariance": 0.25})
    >>> L.shape
    (51, 51)
    """
    equation = plain_equation(problem, stencil)
    names = equation.problem.names
    if axis is not None and axis not in names:
        raise InputError("axis", unknown("axis", axis, names))
    matrices = line_generators(equation, [names.index(axis or names[0])], time)
    if len(matrices) > 1:
        raise InputError("axis", "its lines have different matrices; use admissible_steps")
    return matrices[0]


def jump_generator(problem: AnyProblem, *, stencil: str = "df-face", time: float = 0.0) -> Array:
    """The matrix J of the jumps, on the flattened grid.

    Parameters
    ----------
    problem : Problem or mapping
        With ``jumps``, and at most 2,048 nodes in all.
    stencil : str
        As for ``solve``.
    time : float
        At which the coefficients are taken.

    Returns
    -------
    ndarray, shape (n, n)
        Over all nodes, in C order.

    Examples
    --------
    >>> from dfadi_core import analysis
    >>> axes = {"x": {"min": -2.5, "max": 2.5, "nodes": 51}}
    >>> jumps = {"type": "merton", "intensity": 2, "std": 0.3}
    >>> problem = {"axes": axes, "drift": 0, "covariance": 1, "jumps": jumps}
    >>> analysis.jump_generator(problem).shape
    (51, 51)
    """
    return dense_jumps(plain_equation(problem, stencil), time)


def dense_jumps(equation: Equation, time: float) -> Array:
    jumps, shape = equation.jumps(time), equation.grid.shape
    if jumps is None:
        raise InputError("problem.jumps", "this key is required")
    _require_small(math.prod(shape))
    units = np.eye(math.prod(shape)).reshape(-1, *shape)
    return np.array([(jumps.gain(unit) - jumps.loss * unit).ravel() for unit in units]).T
