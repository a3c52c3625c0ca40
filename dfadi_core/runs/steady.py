"""The density that the forward equation leaves unchanged."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.iterative import Cycle, fixed_point
from dfadi_core.equation.shifted import SparseFactors
from dfadi_core.equation.singular import as_point_values
from dfadi_core.equation.start import initial_density
from dfadi_core.errors import ConvergenceError
from dfadi_core.mesh.grid import Grid
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.limiter import Limiter

_SHIFT = 1e-200  # of the generator's norm: modes slower than this count as stationary
_MOST_WELLS = 32


def steady_density(equation: Equation) -> Solution:
    """Where ``initial``, or a uniform start, ends up. A tilted start shows if that is unique."""
    grid, problem = equation.grid, equation.problem
    start = initial_density(problem.initial, grid)[0] if problem.initial else np.ones(grid.shape)
    slopes = (mesh.lift(np.geomspace(1, 20 + 200 * mesh.dim, mesh.size)) for mesh in grid.meshes)
    relax = _by_factors(equation) if len(grid.meshes) < 3 else _by_iteration(equation)
    density, other = (_unit(relax(_unit(each, grid)), grid) for each in (start, math.prod(slopes)))
    result = Solution(equation, np.array([math.inf]), density[None])
    if grid.integral(abs(density - other)) > 1e-4:
        result.notes.append(advice.NOT_UNIQUE)
    negative = grid.integral(np.maximum(-density, 0.0))
    result.symptoms = advice.on_limiting(negative)
    Limiter(grid, 1.0).apply(density, negative)
    as_point_values(density, equation, 0.0)
    # An FFT or an iteration leaves noise, which has peaks of its own.
    result.wells = _wells(density, equation, 1e-8 * (bool(problem.jumps) or len(grid.meshes) > 2))
    return result


def _wells(density: Array, equation: Equation, floor: float) -> dict[str, list[float]]:
    """The smooth peaks of a density that has several, by the names that messages give them."""
    highest, lowest = ndimage.maximum_filter(density, 5), ndimage.minimum_filter(density, 3)
    peaks = (density == highest) & (density > (1 + 1e-6) * lowest) & (density < 20 * lowest)
    peaks &= density > floor * density.max()
    grid = equation.grid
    for axis in equation.axes:  # a ripple in a tail is no well: in one, the drift turns
        drift = equation.coefficients.drift(axis, 0.0)
        peaks &= (ndimage.minimum_filter(drift, 7) <= 0) & (ndimage.maximum_filter(drift, 7) >= 0)
    found = np.argwhere(peaks)[np.argsort(-density[peaks], kind="stable")][:_MOST_WELLS]
    wells = {}
    for index in found if len(found) > 1 else ():
        where = {mesh.name: float(mesh.nodes[index[mesh.dim]]) for mesh in grid.meshes}
        place = ", ".join(f"{name} = {x:.3g}" for name, x in where.items())
        wells[f"the density in the well at {place}"] = list(where.values())
    return wells


def _unit(density: Any, grid: Grid) -> Array:
    if density is None:
        raise ConvergenceError("no stationary density found: solve() to a long horizon")
    return np.asarray(density / grid.integral(density))


def _by_factors(equation: Equation) -> Callable[[Array], Array | None]:
    """One backward Euler step of enormous length."""
    shift, jumps = _SHIFT * (equation.stiffness(0.0) or 1.0), equation.jumps(0.0)
    factors = SparseFactors(equation, 0.0, shift)

    def one_jump(values: Array) -> Array:
        """p less the density after one more jump, or after the shift's own time."""
        assert jumps is not None
        return values - factors.solve(jumps.gain(values) + shift * values)

    def relax(start: Array) -> Array | None:
        if not (jumps and jumps.loss.any()):
            return shift * factors.solve(start)
        change = fixed_point(one_jump, -one_jump(start), float(np.linalg.norm(start)), 2000)
        return None if change is None else start + change

    return relax


def _by_iteration(equation: Equation) -> Callable[[Array], Array | None]:
    """The change of zero mass with ``L (start + change) = 0``."""
    cycle = Cycle(equation, 0.0, shift=0.0)

    def relax(start: Array) -> Array | None:
        change = cycle.solve(equation.derivative(start, 0.0), float(np.linalg.norm(start)), 1000)
        return None if change is None else start + change

    return relax
