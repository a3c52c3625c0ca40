"""The density next to a wall at which it is a fractional power of the distance."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.fitted import pieces, sampler

_NODES = 6  # over which the closure's weights differ from those of the trapezoidal rule


def as_point_values(density: Array, equation: Equation, time: float) -> None:
    """Undo the weights that the closure for values gives to the first nodes, in place.

    With that closure the nodes make a quadrature rule of high order, in which the first is up to
    a third too heavy. Its steady solution, over the true one, shows by how much. The wall node
    takes the difference, so the mass is kept.
    """
    grid = equation.grid
    for axis, mesh in enumerate(grid.real.meshes):
        for side, end in enumerate(equation.plan.ends[axis]):
            weighted = end.singular and end.closure != "density" and not equation.plan.fitted
            if not weighted or mesh.size < 3 * _NODES:
                continue
            inward = slice(None, None, -1 if side else 1)
            bands = grid.without_ghosts(equation.directional(axis, time).bands)
            bands = np.moveaxis(bands, 1 + mesh.dim, 1)[inward, inward]
            points = mesh.points[inward][1 : _NODES + 2]
            with np.errstate(all="ignore"):
                excess = _excess(bands, points, equation, axis, time)
            lines, widths = np.moveaxis(density, mesh.dim, 0)[inward], mesh.widths[inward]
            change = lines[1:_NODES] * (1 / excess - 1)
            moved = widths[1:_NODES] @ change / widths[0]
            possible = moved <= lines[0]
            lines[1:_NODES] += change * possible
            lines[0] -= moved * possible


def _excess(bands: Array, points: Array, equation: Equation, axis: int, time: float) -> Array:
    sample = sampler(equation.problem, equation.grid.real, axis, time)
    rise = pieces(points, sample)[0]
    true = np.exp(np.cumsum(np.concatenate([0 * rise[:1], rise]), axis=0)) / sample(points)[1]
    matrix = np.zeros((bands.shape[2], _NODES, _NODES + 4))
    for row in range(_NODES):
        matrix[:, row, row : row + 5] = bands[:, row].T
    known = -np.einsum("lrk,kl->lr", matrix[:, :, -2:], np.nan_to_num(true[-2:]) + 0 * bands[0, 0])
    steady = (np.linalg.pinv(matrix[:, :, 2:-2]) @ known[..., None])[:, 1:, 0].T
    excess = steady / true[:-2]
    return np.where(((excess > 0.6) & (excess < 1.7)).all(axis=0), excess, 1.0)
