"""Stencils that are given as a function from the faces to their weights."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.fitted import pieces, sampler
from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.problem import Problem

# If the diffusion at one end of a gap is below this share of that at the other, it is taken to
# vanish nearby, and a quadrature of its inverse would mean nothing.
_VANISHING = 0.1


class Faces:
    """The faces between the nodes of one axis, as a stencil function sees them.

    The flux to approximate is ``drift p - d(diffusion p)/dx``, where the diffusion is half the
    variance. Each attribute is an array over the faces and the grid lines, and they all broadcast.
    Those that belong to nodes have a first dimension of four, for the two nodes on either side.
    Beyond a wall they are continued linearly.

    Attributes
    ----------
    gap : ndarray
        The distance between the two nearest nodes. The face lies midway.
    drift, diffusion : ndarray
        The coefficients at the face.
    offsets, drifts, diffusions : ndarray
        The positions of the four nodes, counted from the face, and the coefficients there.
    peclet : ndarray
        The signed Peclet number of the gap. Without a flux, the density would grow across the gap
        by ``exp(peclet)``.
    """

    def __init__(self, problem: Problem, grid: Grid, axis: int, time: float) -> None:
        self._mesh, self._sample = grid.meshes[axis], sampler(problem, grid, axis, time)
        points = self._mesh.points
        self.gap = np.diff(points)[:, None]
        self.drift, self.diffusion = self._sample((points[:-1] + points[1:]) / 2)
        self.drifts, self.diffusions = map(self._around, self._sample(points))
        gaps = np.pad(self.gap, ((1, 1), (0, 0)), "wrap" if self._mesh.periodic else "edge")
        half = self.gap / 2
        self.offsets = np.array([-half - gaps[:-2], -half, half, half + gaps[2:]])

    def _around(self, values: Array) -> Array:
        if self._mesh.periodic:
            padded = np.pad(values[:-1], ((1, 2), (0, 0)), "wrap")
        else:
            padded = np.pad(values, ((1, 1), (0, 0)), "reflect", reflect_type="odd")
        return np.array([padded[k : k + len(self.gap)] for k in range(4)])

    @functools.cached_property
    def peclet(self) -> Array:
        _, left, right, _ = self.diffusions
        with np.errstate(all="ignore"):
            integrated = pieces(self._mesh.points, self._sample)[0] - np.log(right / left)
            at_face = (self.drift * self.gap - (right - left)) / self.diffusion
        regular = np.minimum(left, right) > _VANISHING * np.maximum(left, right)
        return np.nan_to_num(np.where(regular & np.isfinite(integrated), integrated, at_face))


def scharfetter_gummel(faces: Faces) -> tuple[Array, Array]:
    """The flux that is constant across each gap (Scharfetter and Gummel; Chang and Cooper).

    Its weights have the signs of an M-matrix at any Peclet number, and it keeps the Boltzmann
    density at the nodes. Without diffusion it is upwinding.
    """
    size = np.clip(abs(faces.peclet), 1e-300, 700.0)
    against = faces.diffusion / faces.gap * size / np.expm1(size)  # by the Bernoulli function
    carried = np.where(size < 700, faces.diffusion / faces.gap * faces.peclet, faces.drift)
    return against + np.maximum(carried, 0.0), -against + np.minimum(carried, 0.0)


def face_fluxes(
    weigh: Callable[[Faces], Any], problem: Problem, grid: Grid, axis: int, time: float
) -> Array:
    """Return the flux through each face as weights of four nodes: ``(4, faces, lines)``."""
    faces, mesh = Faces(problem, grid, axis, time), grid.meshes[axis]
    with np.errstate(all="ignore"):
        returned = weigh(faces)
    try:
        rows = [np.asarray(row).astype(float, casting="same_kind") for row in returned]
        shape = np.broadcast_shapes(faces.drift.shape, faces.diffusion.shape)
        weights = np.array([np.broadcast_to(row, shape) for row in rows])
    except (TypeError, ValueError):
        weights = np.empty(0)
    if len(weights) not in (2, 4):
        cause = "must return two or four real weights, each a number or an array like `faces.drift`"
        raise InputError("solver.stencil", cause)
    if not (finite := np.isfinite(weights).all(axis=(0, 2))).all():
        where = f"{mesh.name} = {mesh.faces[finite.argmin()]:.6g}"
        raise InputError("solver.stencil", f"returned a weight that is not finite at {where}")
    if len(weights) == 2:
        return np.pad(weights, ((1, 1), (0, 0), (0, 0)))
    for end in () if mesh.periodic else (weights[:, 0], weights[::-1, -1]):
        end += np.array([[-1], [2], [-1], [0]]) * end[0]  # The density is continued linearly too.
    return weights
