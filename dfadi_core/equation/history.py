"""A problem of one axis at many times at once. Time takes the place of a first axis."""

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.spec.field import Field


def _sampled(equation: Equation, field: Field, times: Array) -> Array | None:
    """As ``(times, nodes)``, broadcasting; None if each time needs its own treatment."""
    grid = equation.grid
    if not equation.problem.depends_on_time(field):
        return grid.evaluate(field, field.key, 0.0)[None]
    if callable(field.source):
        return None
    values = np.atleast_2d(field(grid.coordinates | {"t": times[:, None]}))
    return np.ascontiguousarray(values) if np.isfinite(values).all() else None


def _is_plain(equation: Equation) -> bool:
    """Whether the stencil makes the whole block, from the coefficients at the nodes."""
    plan, special = equation.plan, any(e.ghost or e.fitted for e in equation.plan.ends[0])
    nodal = equation.stencils[0].name == "central4"
    return nodal and not (special or plan.fitted or equation.coefficients.steps)


def blocks_at(equation: Equation, times: Array) -> Banded:
    """``equation.directional`` at each time, as the lines of one operator."""
    problem, stencil = equation.problem, equation.stencils[0]
    shape = times.size, stencil.mesh.size
    if _is_plain(equation):
        fields = problem.drift[0], problem.covariance[0][0], problem.discount or Field(0.0)
        drift, variance, discount = (_sampled(equation, field, times) for field in fields)
        # Faulty values are left to the loop below, which says where they are.
        if not (drift is None or variance is None or discount is None or variance.min() < 0):
            operator = stencil.generator(drift, variance, leading=shape[:1]).widened(shape)
            return equation.completed(operator, 0, discount if problem.discount else None)
    bands = [equation.directional(0, time).bands for time in times.tolist()]
    return Banded(np.stack(bands, axis=1), 1, shape, False)


def discount_ranges(equation: Equation, times: Array) -> list[tuple[float, float]]:
    """``equation.discount_range`` at each time."""
    assert equation.problem.discount is not None
    rates = _sampled(equation, equation.problem.discount, times) if _is_plain(equation) else None
    if rates is None:
        return [equation.discount_range(time) for time in times.tolist()]
    return list(zip(rates.min(axis=1).tolist(), rates.max(axis=1).tolist(), strict=True))
