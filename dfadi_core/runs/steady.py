"""The density that the forward equation leaves unchanged."""

import math

import numpy as np
from scipy import ndimage

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.shifted import SparseFactors, fixed_point
from dfadi_core.equation.singular import as_point_values
from dfadi_core.equation.start import initial_density
from dfadi_core.errors import ConvergenceError
from dfadi_core.mesh.grid import Grid
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.limiter import Limiter

_SHIFT = 1e-200  # of the generator's norm: modes slower than this count as stationary
_MOST_WELLS = 32


def steady_density(equation: Equation) -> Solution:
    """One backward Euler step of enormous length, from ``initial`` or a uniform start."""
    grid, problem = equation.grid, equation.problem
    shift = _SHIFT * (equation.stiffness(0.0) or 1.0)
    factors = SparseFactors(equation, 0.0, shift)
    start = initial_density(problem.initial, grid)[0] if problem.initial else np.ones(grid.shape)
    tilted = np.outer(np.geomspace(1, 20, grid.shape[0]), np.geomspace(1, 400, grid.shape[1]))
    density, other = (_relax(equation, factors, shift, each) for each in (start, tilted))
    result = Solution(equation, np.array([math.inf]), density[None])
    if grid.integral(abs(density - other)) > 1e-4:
        result.notes.append(advice.NOT_UNIQUE)
    negative = grid.integral(np.maximum(-density, 0.0))
    result.symptoms = advice.on_limiting(negative)
    Limiter(grid, 1.0).apply(density, negative)
    as_point_values(density, equation, 0.0)
    result.wells = _wells(density, grid, 1e-8 if problem.jumps else 0.0)  # an FFT's round-off
    return result


def _wells(density: Array, grid: Grid, floor: float) -> dict[str, list[float]]:
    """The smooth peaks of a density that has several, by the names that messages give them."""
    highest, lowest = ndimage.maximum_filter(density, 5), ndimage.minimum_filter(density, 3)
    peaks = (density == highest) & (density > (1 + 1e-6) * lowest) & (density < 20 * lowest)
    peaks &= density > floor * density.max()
    found = np.argwhere(peaks)[np.argsort(-density[peaks], kind="stable")][:_MOST_WELLS]
    wells = {}
    for index in found if len(found) > 1 else ():
        where = {mesh.name: float(mesh.nodes[index[mesh.dim]]) for mesh in grid.meshes}
        place = ", ".join(f"{name} = {x:.3g}" for name, x in where.items())
        wells[f"the density in the well at {place}"] = list(where.values())
    return wells


def _relax(equation: Equation, factors: SparseFactors, shift: float, start: Array) -> Array:
    grid, jumps = equation.grid, equation.jumps(0.0)
    density = start / grid.integral(start)
    if jumps and jumps.loss.any():

        def one_jump(values: Array) -> Array:
            """p less the density after one more jump, or after the shift's own time."""
            return values - factors.solve(jumps.gain(values) + shift * values)

        change = fixed_point(one_jump, -one_jump(density), float(np.linalg.norm(density)), 2000)
        if change is None:
            raise ConvergenceError("no stationary density found: solve() to a long horizon")
        density = density + change
    else:
        density = shift * factors.solve(density)
    return density / grid.integral(density)
