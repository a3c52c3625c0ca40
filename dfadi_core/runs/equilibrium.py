"""The density that a forward equation leaves unchanged, where mass neither enters nor leaves."""

import math

import numpy as np
from scipy import ndimage

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.mesh.grid import Grid
from dfadi_core.system.resolvent import Resolvent
from dfadi_core.system.system import System

_MOST_WELLS = 32


def equilibrium(system: System, start: Array) -> tuple[Array, list[str]]:
    """Where a start ends up, with unit mass. A tilted start shows if that is unique."""
    grid, relax = system.grid, Resolvent(system).limit
    slopes = (mesh.lift(np.geomspace(1, 20 + 200 * mesh.dim, mesh.size)) for mesh in grid.meshes)
    tilted = math.prod(slopes, start=np.ones(grid.point))
    tilted = math.prod((1 + grid.coordinates[name] for name in grid.discrete), start=tilted)
    density, other = (_unit(relax(_unit(each, grid)), grid) for each in (start, tilted))
    return density, [advice.NOT_UNIQUE] * (grid.integral(abs(density - other)) > 1e-4)


def wells_of(density: Array, equation: Equation, floor: float) -> dict[str, list[float]]:
    """The smooth peaks of a density that has several, by the names that messages give them."""
    states = tuple(range(len(equation.grid.states)))
    density = density.sum(axis=states, keepdims=True)
    highest, lowest = ndimage.maximum_filter(density, 5), ndimage.minimum_filter(density, 3)
    peaks = (density == highest) & (density > (1 + 1e-6) * lowest) & (density < 20 * lowest)
    peaks &= density > floor * density.max()
    grid = equation.grid.real
    for axis in equation.axes:  # a ripple in a tail is no well: in one, the drift turns
        drift = grid.evaluate(equation.problem.drift[axis], 0.0)
        least, most = drift.min(states, keepdims=True), drift.max(states, keepdims=True)
        peaks &= (ndimage.minimum_filter(least, 7) <= 0) & (ndimage.maximum_filter(most, 7) >= 0)
    for mesh, ends in zip(grid.meshes, equation.plan.ends, strict=True) if states else ():
        for side in (side for side in (0, 1) if ends[side].singular):  # It may be infinite there.
            np.moveaxis(peaks, mesh.dim, 0)[:: -1 if side else 1][:3] = False
    found = np.argwhere(peaks)[np.argsort(-density[peaks], kind="stable")][:_MOST_WELLS]
    wells = {}
    for index in found if len(found) > 1 else ():
        where = {mesh.name: float(mesh.nodes[index[mesh.dim]]) for mesh in grid.meshes}
        place = ", ".join(f"{name} = {x:.3g}" for name, x in where.items())
        wells[f"the density in the well at {place}"] = list(where.values())
    return wells


def _unit(density: Array, grid: Grid) -> Array:
    return density / grid.integral(density)
