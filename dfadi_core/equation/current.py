"""The probability current at the nodes, from the very fluxes that move the mass.

Differencing the density again would lose a small current between two large terms.
"""

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.interpolation import slopes
from dfadi_core.mesh.cells import Mesh


def current(equation: Equation, density: Array, axis: int, time: float) -> Array:
    """``drift p - (1/2) sum_j d_j (C_ij p)`` along one axis, for a density on the real grid."""
    grid, mesh = equation.grid, equation.grid.meshes[axis]
    if regions := grid.real.regions:
        density = grid.real.surface.continued(density, time)
    whole = grid.with_ghosts(density, repeat=False)
    faces = _through_faces(equation.conservative(time)[0][axis], mesh, whole)
    real = grid.real.meshes[axis]
    lines = real.as_lines(grid.without_ghosts(faces))
    total = real.from_lines(_at_nodes(lines, real))
    for other in grid.real.meshes:
        if tuple(sorted((axis, other.number))) in equation.problem.pairs:
            field = equation.problem.covariance[axis][other.number]
            product = grid.real.evaluate(field, time) * density
            total = total - other.from_lines(_slopes(other.as_lines(product), other)) / 2
    for side, end in enumerate(mesh.axis.boundary):
        if end == "reflecting":
            total[real.plane(-side)] = 0.0
    return total * regions.free if regions else total


def _through_faces(operator: Banded, mesh: Mesh, density: Array) -> Array:
    """What the nodes up to each face give to those after it, less what they get from them."""
    dim, flux = mesh.dim, np.zeros(density.shape)
    for offset in (-2, -1, 1, 2):
        rates = mesh.lift(mesh.widths) * operator.bands[2 + offset]
        gained = rates * np.roll(density, -offset, dim)
        for face in range(min(offset, 0), max(offset, 0)):  # counted from the node that gains
            flux -= np.sign(offset) * np.roll(gained, face, dim)
    return flux


def _at_nodes(faces: Array, mesh: Mesh) -> Array:
    """Fourth order where the flux is smooth, and without overshoot where it steps."""
    if not mesh.periodic:  # continued past the walls by parabolas
        faces = faces[:-1]
        for _ in range(2):
            ends = [3 * (f[0] - f[1]) + f[2] if len(f) > 2 else f[0] for f in (faces, faces[::-1])]
            faces = np.concatenate([ends[0][None], faces, ends[1][None]])
    else:
        faces = faces.take(np.arange(-2, mesh.size + 1), axis=0, mode="wrap")
    bends = np.diff(faces, 2, axis=0)
    mean, least = (bends[1:] + bends[:-1]) / 2, np.minimum(abs(bends[1:]), abs(bends[:-1]))
    bend = np.clip(mean, -2 * least, 2 * least) * (bends[1:] * bends[:-1] > 0)
    return np.asarray((faces[1:-2] + faces[2:-1]) / 2 - bend / 6)


def _slopes(lines: Array, mesh: Mesh) -> Array:
    if not mesh.periodic:
        return slopes(mesh.points, lines)
    around = np.arange(-2, mesh.size + 2)
    return slopes(mesh.continued(around), lines[around % mesh.size])[2:-2]
