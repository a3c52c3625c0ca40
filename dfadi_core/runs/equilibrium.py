"""The density that a forward equation leaves unchanged, where mass neither enters nor leaves."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import ndimage

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.inverse import SHIFT
from dfadi_core.equation.iterative import Cycle, fixed_point
from dfadi_core.equation.shifted import SparseFactors
from dfadi_core.errors import ConvergenceError
from dfadi_core.mesh.grid import Grid

_MOST_WELLS = 32


def equilibrium(equation: Equation, start: Array) -> tuple[Array, list[str]]:
    """Where a start ends up, with unit mass. A tilted start shows if that is unique."""
    grid = equation.grid
    slopes = (mesh.lift(np.geomspace(1, 20 + 200 * mesh.dim, mesh.size)) for mesh in grid.meshes)
    relax = _by_factors(equation) if len(grid.meshes) < 3 else _by_iteration(equation)
    density, other = (_unit(relax(_unit(each, grid)), grid) for each in (start, math.prod(slopes)))
    return density, [advice.NOT_UNIQUE] * (grid.integral(abs(density - other)) > 1e-4)


def wells_of(density: Array, equation: Equation, floor: float) -> dict[str, list[float]]:
    """The smooth peaks of a density that has several, by the names that messages give them."""
    highest, lowest = ndimage.maximum_filter(density, 5), ndimage.minimum_filter(density, 3)
    peaks = (density == highest) & (density > (1 + 1e-6) * lowest) & (density < 20 * lowest)
    peaks &= density > floor * density.max()
    grid = equation.grid.real
    for axis in equation.axes:  # a ripple in a tail is no well: in one, the drift turns
        drift = grid.evaluate(equation.problem.drift[axis], f"problem.drift[{axis}]", 0.0)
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
    shift, jumps = SHIFT * (equation.stiffness(0.0) or 1.0), equation.jumps(0.0)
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
