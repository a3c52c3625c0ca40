"""The coefficients and the bands of an equation on one axis, as rows for many times."""

import functools

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.rows import AtOneTime, on_wall, one_by_one, rows_of
from dfadi_core.spec.field import Field


def coefficient(
    equation: Equation, field: Field | None, single: AtOneTime, times: Array, signed: bool = True
) -> Array:
    """Return the rows of a coefficient, which ``single`` gives at one time."""
    coefficients, problem = equation.coefficients, equation.problem
    averages = coefficients.averages.get(field) if field else None
    # A mean may be weighted by the variance, and a thin sink is screened by it.
    weighted = averages and coefficients.uneven
    if weighted and problem.depends_on_time(field, *coefficients.uneven):
        return one_by_one(single, times)
    sink = averages and field is problem.discount and equation.moves("discount")
    if sink and coefficients.thin_sinks(times.item(0)):
        return one_by_one(single, times)
    return rows_of(equation.grid, field, single, times, averages, signed)


def discounts(equation: Equation, times: Array) -> Array:
    return coefficient(equation, equation.problem.discount, equation.coefficients.discount, times)


def velocities(equation: Equation, times: Array) -> Array:
    single = functools.partial(equation.coefficients.drift, 0)
    return coefficient(equation, equation.problem.drift[0], single, times)


def variances(equation: Equation, times: Array) -> Array:
    field, covariance = equation.problem.covariance[0][0], equation.coefficients.covariance
    return coefficient(equation, field, lambda time: covariance(time)[0][0], times, signed=False)


def conservative(equation: Equation, times: Array) -> Array:
    """Return new bands of ``Equation.conservative``, as ``(5, times, states, nodes)``."""
    problem, grid = equation.problem, equation.grid
    mesh, stencil = grid.meshes[0], equation.stencils[0]
    drift, noise = problem.drift[0], problem.covariance[0][0]
    moves = problem.depends_on_time(drift, noise, *mesh.axis.given("rate"))
    given = all(mesh.axis.condition(side, "rate") for side in mesh.ghost_sides)
    if not (moves and given and stencil.name == "central4") or equation.fitted[0]:
        blocks = [equation.conservative(t)[0][0].bands for t in times[: None if moves else 1]]
        return np.stack(np.broadcast_arrays(*blocks), 1).reshape(5, len(blocks), -1, mesh.size)
    fields = velocities(equation, times), variances(equation, times)
    speeds = [on_wall(grid, side, "rate", times) for side in mesh.ghost_sides]
    shape = times.size, max(rows.shape[1] for rows in (*fields, *speeds)), mesh.size
    velocity, variance = (_as_lines(rows, shape) for rows in fields)
    block = stencil.generator(velocity, variance, shape[0] * shape[1])
    bands = block.widened(block.shape).bands.reshape(5, *shape)
    for side, speed in zip(mesh.ghost_sides, speeds, strict=True):  # The wall feeds its ghost.
        wall, ghost = (-2, -1) if side else (1, 0)
        bands[2, ..., wall] -= speed[..., 0] / mesh.widths[wall]
        bands[2 + wall - ghost, ..., ghost] += speed[..., 0] / mesh.widths[ghost]
    return bands


def _as_lines(rows: Array, shape: tuple[int, int, int]) -> Array:
    """Return one line for each time and state, or else one for all."""
    if rows.shape[:2] not in ((1, 1), shape[:2]):
        rows = np.broadcast_to(rows, (*shape[:2], rows.shape[2]))
    return np.ascontiguousarray(rows).reshape(-1, rows.shape[2])


def transport(equation: Equation, times: Array) -> Array:
    """Return the bands of ``Equation.directional`` without the discount."""
    bands, (mesh,) = conservative(equation, times), equation.grid.meshes
    lines = bands.reshape(5, -1, mesh.size)
    equation.stencils[0].completed(Banded(lines, 1, lines.shape[1:], mesh.periodic), None)
    return bands
