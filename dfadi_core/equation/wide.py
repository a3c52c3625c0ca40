"""What turns ``central4`` into ``central8``: nine bands, which the steps take explicitly.

The solves stay pentadiagonal. MCS keeps its order with any matrix in its implicit stages (it is a
W-method), so the remainder simply joins the cross terms.
"""

from collections.abc import Sequence

import numpy as np

from dfadi_core.algebra.banded import Banded, columns
from dfadi_core.arrays import Array
from dfadi_core.equation.stencils import Stencil, is_smooth
from dfadi_core.interpolation import derivative_weights
from dfadi_core.mesh.cells import Mesh

REACH = 4
# On the nodes f-3 to f+4 around face f: those of eighth order, less those of fourth.
_VALUE = np.array([-3, 29, -139 + 70, 533 - 490, 533 - 490, -139 + 70, 29, -3]) / 840
_GRADIENT = np.array([9, -119, 889 - 420, 6300 - 7175, 7175 - 6300, 420 - 889, 119, -9]) / 5040


class Remainder:
    """Of one axis: ``advection`` acts on drift times density, ``diffusion`` on variance times it.

    For a density they are in flux form, where the mesh is uniform. For a value they are the rows
    of the transpose, on any smooth mesh. Both keep clear of walls and of the ``omitted`` faces.
    """

    def __init__(self, stencil: Stencil, omitted: Sequence[slice], for_values: bool) -> None:
        mesh = stencil.mesh
        usable = np.zeros(mesh.size, dtype=bool)
        usable[mesh.real] = mesh.size > 2 * REACH + 2
        for faces in omitted:
            usable[mesh.real][faces.start : faces.stop + 1] = False
        by_rows = for_values and not mesh.periodic
        bands = _rows(stencil, usable) if by_rows else _fluxes(mesh, usable)
        self.advection, self.diffusion = (Banded.along(mesh, each) for each in bands)
        self.vanishes = not bands.any()

    def block(self, drift: Array, variance: Array) -> Banded:
        """For arrays that broadcast over the grid."""
        advection, diffusion = self.advection.after(drift), self.diffusion.after(variance)
        return advection.with_bands(advection.bands + diffusion.bands)

    def bands_at(self, drift: Array, variance: Array) -> Array:
        """From arrays that broadcast to ``(times, nodes)``, the bands as ``(9, times, nodes)``."""
        size = self.advection.size
        advection, diffusion = (
            part.bands.reshape(-1, size)
            * (field.take(columns(size, 9), axis=1) if field.shape[1] > 1 else field[:, None])
            for part, field in ((self.advection, drift), (self.diffusion, variance))
        )
        return np.asarray(advection + diffusion).swapaxes(0, 1)

    def sharpened(self, difference: Banded) -> Banded:
        """A centred difference of fourth order, made one of eighth."""
        bands = -self.advection.bands
        bands[2:-2] += difference.bands
        return difference.with_bands(bands)


def _fluxes(mesh: Mesh, usable: Array) -> Array:
    if not mesh.periodic:
        usable[[mesh.real.start, mesh.real.stop - 1]] = False
    around = (np.arange(mesh.size) + np.arange(1 - REACH, REACH + 1)[:, None]) % mesh.size
    even = abs(mesh.gaps[around[:-1]] / mesh.gaps - 1).max(axis=0) < 1e-9
    fluxes = np.array([_VALUE[:, None] + 0 * mesh.gaps, -_GRADIENT[:, None] / mesh.gaps / 2])
    fluxes *= even & usable[around].all(axis=0)
    bands = np.zeros((2, 2 * REACH + 1, mesh.size))
    bands[:, :-1] = np.roll(fluxes, 1, axis=-1)
    bands[:, 1:] -= fluxes
    return bands / mesh.widths


def _rows(stencil: Stencil, usable: Array) -> Array:
    """Centred as widely as there is room; one-sided at a wall whose closure is that too."""
    mesh = stencil.mesh
    rows, nodes = np.zeros((2, 2 * REACH + 1, mesh.size)), np.flatnonzero(usable)
    if not (nodes.size > 2 * REACH and is_smooth(mesh)):
        return rows
    first, last = nodes[0], nodes[-1]
    room = np.minimum(np.minimum(nodes - first, last - nodes), REACH)
    groups = [(nodes[room == k], np.arange(-k, k + 1)) for k in range(3, REACH + 1)]
    for side, (wall, inward) in enumerate(((first, 1), (last, -1))):
        if stencil.closures[side] == "one-sided" and wall == side * (mesh.size - 1):
            groups += [
                (np.array([wall + inward * k]), inward * (np.arange(5) - k)) for k in range(3)
            ]
    centred = stencil.centred_rows()
    for own, offsets in groups:
        weights = derivative_weights(mesh.nodes[own + offsets[:, None]] - mesh.nodes[own])
        rows[:, REACH + offsets[:, None], own] = weights * np.array([1, 0.5])[:, None, None]
        rows[:, 2:-2, own] -= centred[..., own]
    # On a value times the cell widths, and then transposed.
    scaled = (Banded.along(mesh, each * mesh.widths) for each in rows)
    transposed = (each.after(mesh.lift(1 / mesh.widths)).transposed for each in scaled)
    return np.array([each.bands.reshape(-1, mesh.size) for each in transposed])
