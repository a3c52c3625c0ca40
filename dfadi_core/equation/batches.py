"""Blocks at many times at once, for an axis whose lines share a matrix.

They are assembled like one block on two dimensions, which has a line for each time.
"""

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.spec.field import Field

_NONE = Field(0.0)


def _sampled(equation: Equation, axis: int, field: Field, times: Array) -> Array | None:
    """Return what broadcasts to ``(times, nodes)``, or None if lines differ or it has a fault."""
    mesh, used = equation.grid.meshes[axis], set(field.uses(equation.problem.variables))
    if not used <= {mesh.name, "t"}:
        return None
    if "t" not in used:
        return equation.grid.evaluate(field, 0.0).reshape(1, -1)
    values = np.atleast_2d(field({mesh.name: mesh.nodes, "t": times[:, None]}))
    return np.ascontiguousarray(values) if np.isfinite(values).all() else None


def _coefficients(equation: Equation, axis: int, times: Array) -> tuple[Array, Array, Array] | None:
    """Return the drift, the variance and the discount, or None if each time must be taken alone.

    That is so for a fault too, since the assembly at one time says where the fault is.
    """
    problem, discount = equation.problem, equation.discount_in(axis)
    fields = problem.drift[axis], problem.covariance[axis][axis], discount or _NONE
    # The stencil must make the whole block, from the coefficients at the nodes.
    plan, ghosts = equation.plan, equation.grid.real is not equation.grid
    nodal = plan.averaged and equation.stencils[axis].name == "central4"
    if not nodal or ghosts or equation.fitted[axis] or equation.coefficients.steps:
        return None
    # A variance that changes must be checked against the cross terms at each time.
    if problem.regions or (problem.crossed and problem.depends_on_time(fields[1])):
        return None
    drift, variance, rates = (_sampled(equation, axis, field, times) for field in fields)
    if drift is None or variance is None or rates is None or variance.min() < 0:
        return None
    return drift, variance, rates


class _Ahead:
    """One block of an equation at many times. ``bands`` is ``(bands, times, nodes)``.

    It hands out the same operator for each time, with other numbers in it, so that what a scheme
    has bound to that operator serves all of these steps.
    """

    def __init__(self, equation: Equation, axis: int, times: Array, bands: Array) -> None:
        mesh, count = equation.grid.meshes[axis], bands.shape[1]
        # One time stands for all if only the discount changes.
        self._rows, self._row = {time: k % count for k, time in enumerate(times.tolist())}, 0
        self._all = Banded(bands, 1, bands.shape[1:], mesh.periodic)
        self._block = Banded.along(mesh, bands[:, 0].copy())
        self._block.held = equation.held(axis)

    def __call__(self, time: float) -> Banded | None:
        if (row := self._rows.get(time)) is None:
            return None
        if row != self._row:
            self._block.take_line(self._all, row)
            self._row = row
        return self._block


def assemble_ahead(equation: Equation, times: Array) -> None:
    """Assemble now what the equation will be asked for at these times, where that is quicker."""
    equation.assembled_ahead.clear()
    for axis in equation.axes:
        if not (equation.moves(axis) and (found := _coefficients(equation, axis, times))):
            continue
        drift, variance, rates = found
        block = equation.stencils[axis].generator(drift, variance, times.size)
        discount = rates if equation.discount_in(axis) else None
        bands = equation.stencils[axis].completed(block.widened(block.shape), discount).bands
        equation.assembled_ahead[axis] = _Ahead(equation, axis, times, bands)
        if remainder := equation.remainders.get(axis):
            bands = remainder.bands_at(drift, variance)
            equation.assembled_ahead["wide", axis] = _Ahead(equation, axis, times, bands)
