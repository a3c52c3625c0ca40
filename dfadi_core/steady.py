"""``stationary``: the density that the forward equation leaves unchanged."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.banded import Banded
from dfadi_core.equation import Equation
from dfadi_core.errors import ConvergenceError, InputError, SolverWarning
from dfadi_core.limiter import Limiter
from dfadi_core.spec.problem import Problem, as_problem
from dfadi_core.spec.settings import settle
from dfadi_core.start import initial_density

if TYPE_CHECKING:
    import xarray as xr

_SHIFT = 1e-11  # of the generator's norm: modes slower than this count as stationary


def stationary(
    problem: Problem | Mapping[str, Any],
    *,
    stencil: str = "central4",
    parameters: Mapping[str, Any] | None = None,
) -> "xr.DataArray":
    """The nonnegative density of unit mass with ``L p = 0``, by a sparse direct solve.

    ``horizon`` and ``initial`` are not needed. If wells are so deep that the mass in each is not
    determined, it warns, and shares the mass as ``initial`` does (or a uniform start).
    """
    problem = as_problem(problem, parameters)
    settle({"stencil": stencil, "limiter": True} if not problem.backward else {}, problem)
    equation = Equation(problem, stencil)
    grid = equation.grid
    if problem.backward or problem.depends_on_time() or grid.walls:
        needs = "a forward problem with no absorbing wall and no coefficient that depends on t"
        raise InputError("problem", f"a stationary density needs {needs}")
    uniform = np.ones(grid.shape)
    start = initial_density(problem.initial, grid)[0] if problem.initial else uniform
    tilted = np.outer(np.geomspace(1, 20, grid.shape[0]), np.geomspace(1, 400, grid.shape[1]))
    density, other = _relax(equation, [start, tilted])
    notes = advice.on_method(equation, 0.0)
    if grid.integral(abs(density - other)) > 1e-4:
        notes.append(
            "the stationary density is not unique to round-off, because parts of the domain "
            "exchange no mass: give `initial` to say how they share it"
        )
    negative = grid.integral(np.maximum(-density, 0.0))
    notes += advice.on_sign(negative, 0.0)
    Limiter(grid, 1.0).apply(density, negative)
    if np.ptp(density) > 1e-6 * density.max():
        notes += advice.on_walls(equation, 0 * uniform, density[None], 0.0)
    for note in notes:
        warnings.warn(note, SolverWarning, stacklevel=2)
    return grid.labelled(density, "density")


def _relax(equation: Equation, starts: list[Array]) -> list[Array]:
    """Inverse iteration: a few backward Euler steps of enormous length."""
    grid, jumps = equation.grid, equation.jumps(0.0)
    shift = _SHIFT * equation.stiffness(0.0) or 1.0
    diagonal = shift + (jumps.loss if jumps else np.zeros(grid.shape))
    matrix = sparse.diags_array(diagonal.ravel()) - _local_matrix(equation)
    factors = linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})

    def solve(values: Array) -> Array:
        return np.asarray(factors.solve(values.ravel()).reshape(grid.shape))

    def one_jump(flat: Array) -> Array:
        """p less the density after one more jump, or after the shift's own time."""
        values = flat.reshape(grid.shape)
        assert jumps is not None
        return (values - solve(jumps.gain(values) + shift * values)).ravel()

    results = []
    for density in starts:
        density = density / grid.integral(density)
        if jumps:
            operator = linalg.LinearOperator(matrix.shape, one_jump, dtype=float)
            floor = 1e-11 * float(np.linalg.norm(density))
            change, failed = linalg.gmres(
                operator, -one_jump(density), rtol=1e-11, atol=floor, restart=200, maxiter=10
            )
            if failed:
                raise ConvergenceError("no stationary density found: solve() to a long horizon")
            density = density + change.reshape(grid.shape)
        else:
            for _ in range(8):
                density = shift * solve(density)
        results.append(density / grid.integral(density))
    return results


def _local_matrix(equation: Equation) -> sparse.csr_array:
    """The generator without jumps, on the flattened grid."""
    shape = equation.grid.shape
    index = np.arange(shape[0] * shape[1]).reshape(shape)

    def lift(operator: Banded) -> sparse.csr_array:
        columns = np.stack([np.roll(index, -offset, operator.dim) for offset in range(-2, 3)])
        values, rows = (np.broadcast_to(a, columns.shape).ravel() for a in (operator.bands, index))
        return sparse.csr_array((values, (rows, columns.ravel())), (index.size, index.size))

    matrix = sum(lift(equation.directional(axis, 0.0)) for axis in equation.axes)
    if cross := equation.cross(0.0):
        for x, y, coefficient in cross.terms:
            scaling = sparse.diags_array(np.broadcast_to(coefficient, shape).ravel())
            matrix = matrix + lift(x) @ lift(y) @ scaling
        corners = np.zeros(shape)
        for corner, entry in cross.corners:
            corners[corner] = entry
        matrix = matrix + sparse.diags_array(corners.ravel())
    return matrix
