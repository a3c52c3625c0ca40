"""The stencils: each turns drift and variance along one axis into a banded generator.

All but ``df-nodal`` are flux forms. The flux through face f weighs nodes f-1 to f+2, so a stencil
is a table of four weights a face, for the face value and for the gradient.
"""

import functools
from collections.abc import Sequence

import numpy as np

from dfadi_core.algebra.banded import Banded, columns
from dfadi_core.arrays import Array
from dfadi_core.kernels.assembly import BY_FACE, BY_NODE, FULLY, assemble_fluxes, flux_table
from dfadi_core.mesh.cells import Mesh
from dfadi_core.spec.settings import FACE_STENCILS

# central4 leans at most this far towards third-order upwinding. It damps the shortest wave within
# five cells of travel, and adds less error than the centred stencil has on a marginal mesh.
_LEAN = 0.25
# Gaps that vary irregularly by less than this, as rounded nodes do, lose nothing to wide formulas.
_JITTER = 0.02


class Stencil:
    """One named stencil on one mesh.

    ``closures`` chooses, for each end, whether the wall rows of central4 suit a ``density`` or a
    ``value``; ``one-sided`` is the latter, with the drift kept where it points out of the domain,
    and ``atom`` suits a density that has a point mass on the wall.
    The generator has no flux through the faces in ``omitted``, or those of ghosts. With
    ``for_values`` it is the transpose that must be accurate.
    """

    def __init__(
        self,
        name: str,
        mesh: Mesh,
        closures: Sequence[str] = ("density", "density"),
        omitted: Sequence[slice] = (),
        for_values: bool = False,
    ) -> None:
        self._leaning = FULLY if name != "central4" else BY_NODE if for_values else BY_FACE
        self.name, self.mesh, self.closures = name, mesh, closures
        self.drift_at_faces = name in FACE_STENCILS
        self._faces = np.arange(mesh.size)
        self._before = mesh.gaps[self._faces - 1] / mesh.gaps  # neighbouring gaps, over this one
        self._after = mesh.gaps[self._faces + 1 - mesh.size] / mesh.gaps
        self._weights = self._tabulate()
        kept = self._weights.copy() if omitted else self._weights
        for faces in omitted:
            kept[mesh.real][faces] = 0.0
        self._table = flux_table(kept, mesh.gaps, mesh.widths)

    def _tabulate(self) -> Array:
        """Rows: the centred face value, upwinding for either sign of drift, the gradient."""
        table = np.zeros((self.mesh.size, 4, 4))
        table[:, 0, 1:3] = 0.5
        table[:, 3, 1], table[:, 3, 2] = -1.0, 1.0
        if self.name not in ("central2", "central-nodal"):
            for row, sign in ((1, 1), (2, -1)):
                table[:, row] = self._upwind(sign, self.name != "upwind1") - table[:, 0]
        if self.name == "central4":
            self._raise_order(table)
        table[:, 3] /= self.mesh.gaps[:, None]
        if not self.mesh.periodic:
            table[: self.mesh.real.start] = table[self.mesh.real.stop - 1 :] = 0.0
        return table

    def _upwind(self, sign: int, extrapolate: bool) -> Array:
        """The face value from the side that a drift of this sign comes from."""
        reach = 0.5 / (self._before if sign > 0 else self._after) * extrapolate
        if not self.mesh.periodic:
            reach[self.mesh.real][0 if sign > 0 else -2] = 0.0
        values = np.zeros((self.mesh.size, 4))
        values[:, 0], values[:, 1] = -reach, 1 + reach
        return values[:, ::sign]

    def _raise_order(self, table: Array) -> None:
        """Add (-1, 1, 1, -1)/12 to the face value, and (1, -3, 3, -1)/12 to the gradient.

        On a graded mesh the terms are weighted so that constants stay stationary, and the
        transpose is exact on linear functions, and on quadratics where there is no drift.
        """
        mesh, before, after = self.mesh, self._before, self._after
        real = mesh.real
        if not is_smooth(mesh):
            table[real][slice(None) if mesh.periodic else slice(1, -2), 1:3] *= _LEAN
            return
        plain = table.copy()
        table[:, 0] += np.stack([-before, before, after, -after], axis=1) / 12
        table[:, 1] = _LEAN * np.array([-1, 3, -3, 1]) / 12
        table[:, 2] = -table[:, 1]
        # The gradient is that of q - h^2 q''/12.
        left, right = before / (6 * (1 + before)), 1 / (6 * (1 + before))
        curvature = np.stack([left, -left - right, right], axis=1)
        if not mesh.periodic:
            curvature[real][[0, -1]] = 0.0
        table[:, 3, :3] += curvature
        table[:, 3, 1:] -= curvature[self._faces + 1 - mesh.size]
        if not mesh.periodic:
            table, plain = table[real][:-1], plain[real][:-1]
            self._close(table, plain, 0, after[real][0])
            self._close(table[::-1, :, ::-1], plain[::-1, :, ::-1], 1, before[real][-2])

    def _close(self, table: Array, plain: Array, side: int, ratio: float) -> None:
        """Fall back to the two-point formulas ``plain`` at a wall, from which both tables count.

        For a density that is done at the first face, whose flux is then second order. For a value
        it is done in the columns of the first two nodes, which are the rows of the transpose.
        Where the noise vanishes on the wall, either choice costs the other problem an order.
        ``ratio`` is the second gap over the first.
        """
        into, out_of = (2, 1) if side else (1, 2)
        if self.closures[side] == "atom" and len(table) >= 5:
            # Only the first face draws on the atom, and only where the drift carries it off.
            table[:2] = plain[:2]
            table[:2, into] = np.array([[0, 0.5, 0.5, 0], [0, 1, 0, 0]]) - plain[:2, 0]
            return
        if self.closures[side] == "density" or len(table) < 5:
            zero = self.mesh.axis.absorbing[side] and not self.mesh.ghosts[side]
            rows = 3 if zero else 4  # where the density is zero, the odd reflection is better
            table[0, :rows] = plain[0, :rows]
            return
        table[0, :, :3] = plain[0, :, :3]
        table[1, :, :2] = plain[1, :, :2] * [0, 1]
        table[2, :, 0] = 0.0
        # A drift into the domain needs no upwinding here: the wall's difference is one-sided.
        table[0, into, :3] = table[1, into, :2] = table[1, out_of, :2] = 0.0
        table[0, 0, 1] += 0.5 / (1 + ratio)
        table[1, 0, 0] -= 0.5 / (1 + ratio) / ratio
        if self.closures[side] == "one-sided":
            table[0, out_of, :3] = 0.0
        else:
            table[0, out_of, 1], table[1, out_of, 0] = -table[0, 0, 1], -table[1, 0, 0]
            if self._leaning == BY_NODE:  # the row beside the wall stays centred, and so consistent
                table[0, out_of, 2] = 0.0

    def generator(self, drift: Array, variance: Array, times: int = 0) -> Banded:
        """``-d(drift p) + (1/2) d^2(variance p)``, for arrays that broadcast over the grid.

        Or else they broadcast to ``(times, nodes)``, and there is a line for each time.
        """
        mesh = self.mesh
        dim, shape = (1, (times, mesh.size)) if times else (mesh.dim, mesh.grid_shape)
        if self.name == "df-nodal":
            backward, forward = (side.after(drift).bands for side in self._plain_differences)
            advection = np.where(drift > 0, backward, forward)
            return self._laplacian.with_bands(self._laplacian.after(variance / 2).bands - advection)
        return self.on_lines(drift, variance, dim, shape)

    def on_lines(self, drift: Array, variance: Array, dim: int, shape: tuple[int, ...]) -> Banded:
        """The generator of a flux form, for arrays of any shape that have the nodes on ``dim``."""
        # The kernels would give every line its own matrix, though only the states differ.
        by_state = (self.mesh.number, dim, len(shape), self.mesh.periodic) == (1, 2, 3, False)
        by_state = by_state and drift.shape[1] == variance.shape[1] == 1
        bands = assemble_fluxes(
            drift,
            variance,
            dim=dim,
            shape=(shape[0], 1, shape[2]) if by_state else shape,
            table=self._table,
            nodal=not self.drift_at_faces,
            leaning=self._leaning,
        )
        return Banded(bands, dim, shape, self.mesh.periodic, by_state=by_state)

    def completed(self, operator: Banded, discount: Array | None) -> Banded:
        """A conservative block with its discount, and with walls that keep what they absorb."""
        if discount is not None:
            operator = operator.widened(discount.shape)
            operator.bands[2] -= discount
        for node in self.mesh.absorbing:
            operator.drop_column(node)
        return operator

    def is_centred_for(self, drift: Array, variance: Array) -> bool:
        """Whether it is sure that no face is upwinded, since no Peclet number exceeds two."""
        if self._leaning == FULLY:
            return False
        others = tuple(k for k in range(drift.ndim) if k != self.mesh.dim)
        speeds = np.maximum(drift.max(others), -drift.min(others))
        speeds, gaps = (
            each.take(columns(self.mesh.size), mode="clip").max(axis=0)
            for each in (speeds, self.mesh.gaps)
        )
        return bool((speeds * gaps <= variance.min(others)).all())

    @functools.cached_property
    def centred_terms(self) -> list[Banded]:
        """The completed matrices that then act after the drift, the variance and the discount."""
        drift, noise = -self._weights[:, 0], self._weights[:, 3] / 2
        decay = self._cut_off(np.array([0.0, 0.0, -1.0, 0.0, 0.0]))
        terms = self._difference(drift), self._difference(noise), decay
        return [self.completed(term, None) for term in terms]

    def centred_rows(self) -> Array:
        """The transpose on a value, without upwinding: the bands of d/dx and of (1/2) d^2/dx^2."""
        mesh, rows = self.mesh, []
        for weights, scale in ((self._weights[:, 0], -1.0), (self._weights[:, 3], 0.5)):
            on_masses = self._difference(scale * weights).transposed.after(mesh.lift(mesh.widths))
            rows.append(on_masses.bands.reshape(5, -1) / mesh.widths)
        return np.array(rows)

    def centred_difference(self) -> Banded:
        """d/dx as a difference of centred face values, which are zero on the walls."""
        return self._difference(self._weights[:, 0])

    def one_sided_difference(self, sign: int, order: int = 2) -> Banded:
        """The backward (``sign`` 1) or forward (-1) difference, with this stencil's closure."""
        if self.name != "df-nodal":
            return self._difference(self._upwind(sign, order == 2))
        weights = np.array([0.5, -2, 1.5, 0, 0] if order == 2 else [0, -1, 1, 0, 0])
        return self._cut_off(sign * weights[::sign] / self.mesh.gaps[0])

    def _difference(self, face_values: Array) -> Banded:
        leaving = face_values.T.copy()
        if not self.mesh.periodic:
            leaving[:, -1] = 0.0
        bands = np.zeros((5, self.mesh.size))
        bands[1:] = leaving
        bands[:-1] -= leaving[:, self._faces - 1]
        return Banded.along(self.mesh, bands / self.mesh.widths)

    def _cut_off(self, weights: Array) -> Banded:
        columns = self._faces + np.arange(-2, 3)[:, None]
        inside = self.mesh.periodic | ((columns >= 0) & (columns < self.mesh.size))
        return Banded.along(self.mesh, weights[:, None] * inside)

    @functools.cached_property
    def _plain_differences(self) -> tuple[Banded, Banded]:
        return self.one_sided_difference(1), self.one_sided_difference(-1)

    @functools.cached_property
    def _laplacian(self) -> Banded:
        return self._cut_off(np.array([0, 1, -2, 1, 0]) / self.mesh.gaps[0] ** 2)


def is_smooth(mesh: Mesh) -> bool:
    """Whether the gaps vary gently. If not, the wide formulas would be only first order."""
    if mesh.uniform:
        return True
    growth = np.diff(np.log(np.diff(mesh.points[mesh.real.start :][: mesh.axis.size])))
    largest = abs(growth).max()
    return bool(
        largest < 0.5 and abs(np.diff(growth)).max(initial=0.0) <= max(0.5 * largest, _JITTER)
    )
