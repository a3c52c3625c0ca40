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
            weighted = end.singular and end.closure in ("value", "one-sided")
            if not weighted or equation.plan.fitted or mesh.size < 3 * _NODES:
                continue
            inward = slice(None, None, -1 if side else 1)
            whole = np.broadcast_to(equation.directional(axis, time).bands, (5, *grid.shape))
            near = np.arange(mesh.size)[inward][:_NODES]
            bands = grid.without_ghosts(whole).take(near, 1 + mesh.dim)
            bands = np.array([mesh.as_lines(band) for band in bands])[inward]
            if (bands == bands[..., :1]).all():
                bands = bands[..., :1]
            points = mesh.points[inward][1 : _NODES + 2]
            with np.errstate(all="ignore"):
                excess = _excess(bands, points, equation, axis, time)
            lines, widths = mesh.as_lines(density.take(near, mesh.dim)), mesh.widths[near]
            change = lines[1:] * (1 / excess - 1)
            moved = widths[1:] @ change / widths[0]
            lines = lines + np.concatenate([-moved[None], change]) * (moved <= lines[0])
            density.swapaxes(0, mesh.dim)[near] = mesh.from_lines(lines).swapaxes(0, mesh.dim)


def _excess(bands: Array, points: Array, equation: Equation, axis: int, time: float) -> Array:
    sample = sampler(equation.problem, equation.grid.real, axis, time)
    rise = pieces(points, sample)[0]
    true = np.exp(np.cumsum(np.concatenate([0 * rise[:1], rise]), axis=0)) / sample(points)[1]
    bands = bands + 0 * np.nan_to_num(true[0])
    matrix = np.zeros((bands.shape[2], _NODES, _NODES + 4))
    for row in range(_NODES):
        matrix[:, row, row : row + 5] = bands[:, row].T
    known = -np.einsum("lrk,kl->lr", matrix[:, :, -2:], np.nan_to_num(true[-2:]) + 0 * bands[0, 0])
    steady = (np.linalg.pinv(matrix[:, :, 2:-2]) @ known[..., None])[:, 1:, 0].T
    excess = steady / true[:-2]
    return np.where(((excess > 0.6) & (excess < 1.7)).all(axis=0), excess, 1.0)
