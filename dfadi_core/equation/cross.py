"""The cross term ``d_x d_y (C_xy p)``."""

import functools
from collections.abc import Sequence

import numpy as np

from dfadi_core.algebra.banded import Banded, multiply
from dfadi_core.arrays import Array, Workspace
from dfadi_core.equation.stencils import Stencil

# Two differences, one for each axis, and the coefficient that they act on.
Term = tuple[Banded, Banded, Array]
Corner = tuple[tuple[int, int], float]


class Cross:
    """A sum of terms ``(X (x) Y) diag(coefficient)``, plus diagonal entries at the corners."""

    def __init__(
        self,
        terms: Sequence[Term],
        corners: Sequence[Corner],
        work: Workspace,
        transpose: bool = False,
    ) -> None:
        self.terms, self.corners, self._work, self._transpose = terms, corners, work, transpose
        self._products: list[tuple[Array, Array, Array | None]] = []
        for x, y, coefficient in terms:
            left: Array | None = None
            if coefficient.shape[1] == 1:
                x = x.after(coefficient)
            elif coefficient.shape[0] == 1:
                y = y.after(coefficient)
            else:
                left = coefficient
            if transpose:
                x, y = x.transposed, y.transposed
            self._products.append((x.bands, y.bands, left))

    @functools.cached_property
    def transposed(self) -> "Cross":
        return Cross(self.terms, self.corners, self._work, not self._transpose)

    def apply(
        self,
        source: Array,
        target: Array,
        scale: float = 1.0,
        keep: float = 0.0,
        identity: float = 0.0,
    ) -> Array:
        """``target = keep target + identity source + scale A source``."""
        for x, y, coefficient in self._products:
            if coefficient is None:
                multiply(x, y, True, source, target, scale, keep, identity)
            else:
                scratch = self._work["cross"]
                if self._transpose:
                    multiply(x, y, True, source, scratch, scale)
                    scratch *= coefficient
                    np.add(scratch, keep * target if keep else 0.0, out=target)
                else:
                    np.multiply(coefficient, source, out=scratch)
                    multiply(x, y, True, scratch, target, scale, keep)
                if identity:
                    target += np.multiply(identity, source, out=scratch)
            keep, identity = 1.0, 0.0
        for corner, entry in self.corners:
            target[corner] += scale * entry * source[corner]
        return target


class CentredCross:
    """``(Dc_x Dt_y + Dt_x Dc_y) C_xy p / 2``: no flux through a wall, and constants stay.

    Dc is the conservative difference, and Dt = Dc + E annihilates constants, with E diagonal and
    confined to the walls. The sum is one product of ``Dc + E/2`` with itself, less ``E E / 4``.
    """

    def __init__(self, stencils: Sequence[Stencil], work: Workspace) -> None:
        self._work = work
        self._differences, ends = [], []
        for stencil in stencils:
            mesh, difference = stencil.mesh, stencil.centred_difference()
            end = np.array([-1, 1]) / mesh.widths[[0, -1]] / 2 * (not mesh.periodic)
            difference.bands[2].flat[[0, -1]] += end
            self._differences.append(difference)
            ends.append(end)
        self._corners = {(i, j): -ends[0][i] * ends[1][j] for i in (0, -1) for j in (0, -1)}

    def __call__(self, coefficient: Array) -> Cross:
        x, y = self._differences
        corners = [(at, float(entry * coefficient[at])) for at, entry in self._corners.items()]
        return Cross([(x, y, coefficient)], corners, self._work)


class OneSidedCross:
    """``F_x B_y C_xy p`` where the coefficient is positive, and ``F_x F_y`` where negative."""

    def __init__(self, stencils: Sequence[Stencil], work: Workspace) -> None:
        self._work = work
        self._x = stencils[0].one_sided_difference(-1)
        self._y = {sign: stencils[1].one_sided_difference(sign) for sign in (1, -1)}

    def __call__(self, coefficient: Array) -> Cross:
        parts = {1: np.maximum(coefficient, 0.0), -1: np.minimum(coefficient, 0.0)}
        signs = [sign for sign, part in parts.items() if part.any()] or [1]
        return Cross([(self._x, self._y[sign], parts[sign]) for sign in signs], [], self._work)
