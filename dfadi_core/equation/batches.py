"""Blocks at many times at once, for an axis whose lines share a matrix. Time takes their place."""

from collections.abc import Hashable

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.spec.field import Field

_NONE = Field(0.0)


def sampled(equation: Equation, axis: int, field: Field, times: Array) -> Array | None:
    """As ``(times, nodes)``, broadcasting; None if each time or line needs its own treatment."""
    mesh, used = equation.grid.meshes[axis], set(field.uses(equation.problem.variables))
    if not used <= {mesh.name, "t"}:
        return None
    if "t" not in used:
        return equation.grid.evaluate(field, 0.0).reshape(1, -1)
    values = np.atleast_2d(field({mesh.name: mesh.nodes, "t": times[:, None]}))
    return np.ascontiguousarray(values) if np.isfinite(values).all() else None


def _is_plain(equation: Equation, axis: int) -> bool:
    """Whether the stencil makes the whole block, from the coefficients at the nodes."""
    plan, grid = equation.plan, equation.grid
    special = plan.fitted or any(end.fitted for end in plan.ends[axis]) or grid.real is not grid
    nodal = plan.averaged and equation.stencils[axis].name == "central4"
    return nodal and not (special or equation.coefficients.steps or equation.problem.regions)


def _coefficients(equation: Equation, axis: int, times: Array) -> tuple[Array, Array, Array] | None:
    """The drift, variance and discount. Faults are left to the single times, which place them."""
    problem, discount = equation.problem, equation.discount_in(axis)
    fields = problem.drift[axis], problem.covariance[axis][axis], discount or _NONE
    # A variance that changes must be checked against the cross terms at each time.
    if not _is_plain(equation, axis) or (problem.crossed and problem.depends_on_time(fields[1])):
        return None
    drift, variance, rates = (sampled(equation, axis, field, times) for field in fields)
    if drift is None or variance is None or rates is None or variance.min() < 0:
        return None
    return drift, variance, rates


def _blocks(
    equation: Equation, axis: int, count: int, drift: Array, variance: Array, rates: Array
) -> Banded:
    block = equation.stencils[axis].generator(drift, variance, count)
    discount = rates if equation.discount_in(axis) else None
    return equation.stencils[axis].completed(block.widened(block.shape), discount)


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
        by_role: dict[Hashable, Array] = {axis: _blocks(equation, axis, times.size, *found).bands}
        if remainder := equation.remainders.get(axis):
            by_role["wide", axis] = remainder.bands_at(*found[:2])
        for role, bands in by_role.items():
            equation.assembled_ahead[role] = _Ahead(equation, axis, times, bands)
