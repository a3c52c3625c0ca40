"""Blocks at many times at once, for an axis whose lines share a matrix. Time takes their place."""

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.spec.field import Field


def _sampled(equation: Equation, axis: int, field: Field, times: Array) -> Array | None:
    """As ``(times, nodes)``, broadcasting; None if each time or line needs its own treatment."""
    mesh, used = equation.grid.meshes[axis], set(field.uses(equation.problem.variables))
    if not used <= {mesh.name, "t"} or ("t" in used and callable(field.source)):
        return None
    if "t" not in used:
        return equation.grid.evaluate(field, field.key, 0.0).reshape(1, -1)
    values = np.atleast_2d(field({mesh.name: mesh.nodes, "t": times[:, None]}))
    return np.ascontiguousarray(values) if np.isfinite(values).all() else None


def _is_plain(equation: Equation, axis: int) -> bool:
    """Whether the stencil makes the whole block, from the coefficients at the nodes."""
    plan, grid = equation.plan, equation.grid
    special = plan.fitted or any(end.fitted for end in plan.ends[axis]) or grid.real is not grid
    nodal = plan.averaged and equation.stencils[axis].name == "central4"
    return nodal and not (special or equation.coefficients.steps)


def _batch(equation: Equation, axis: int, times: Array) -> list[Banded] | None:
    """The block and any remainder. Faulty values are left to the single times, which place them."""
    problem, discount = equation.problem, equation.discount_in(axis)
    fields = problem.drift[axis], problem.covariance[axis][axis], discount or Field(0.0)
    # A variance that changes must be checked against the cross terms at each time.
    if not _is_plain(equation, axis) or (problem.crossed and problem.depends_on_time(fields[1])):
        return None
    drift, variance, rates = (_sampled(equation, axis, field, times) for field in fields)
    if drift is None or variance is None or rates is None or variance.min() < 0:
        return None
    block = equation.stencils[axis].generator(drift, variance, times.size)
    blocks = [equation.completed(block.widened(block.shape), axis, rates if discount else None)]
    if remainder := equation.remainders.get(axis):
        blocks.append(remainder.block(drift, variance, times.size))
    return blocks


def blocks_at(equation: Equation, times: Array) -> Banded:
    """With one axis, ``equation.directional`` at each time, as the lines of one operator."""
    if blocks := _batch(equation, 0, times):
        return blocks[0]
    bands = np.stack([equation.directional(0, time).bands for time in times.tolist()], axis=1)
    return Banded(bands, 1, bands.shape[1:], False)


def foresee(equation: Equation, times: Array) -> None:
    """Assemble now what the equation will be asked for at these times, where that is quicker."""
    equation.foreseen.clear()
    for axis, mesh in enumerate(equation.grid.meshes):
        blocks = _batch(equation, axis, times) if equation.moves(axis) else None
        for role, block in zip((axis, ("wide", axis)), blocks or (), strict=False):
            by_time = np.broadcast_to(block.bands, (len(block.bands), times.size, mesh.size))
            lifted = mesh.lift(np.ascontiguousarray(by_time.swapaxes(0, 1)))
            equation.foreseen[role] = dict(zip(times.tolist(), lifted, strict=True))


def discount_ranges(equation: Equation, times: Array) -> list[tuple[float, float]]:
    """With one axis, ``equation.discount_range`` at each time."""
    discount = equation.problem.discount
    rates = _sampled(equation, 0, discount, times) if discount and _is_plain(equation, 0) else None
    if rates is None:
        return [equation.discount_range(time) for time in times.tolist()]
    return list(zip(rates.min(axis=1).tolist(), rates.max(axis=1).tolist(), strict=True))
