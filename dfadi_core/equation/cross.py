"""The cross terms ``d_x d_y (C_xy p)``, one for each pair of axes."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfadi_core.algebra.banded import Banded, bind_sum
from dfadi_core.arrays import Array, Calls, Workspace, run
from dfadi_core.equation.stencils import Stencil
from dfadi_core.equation.wide import Remainder
from dfadi_core.kernels.entries import add_entries
from dfadi_core.kernels.products import bind_product


@dataclass
class Term:
    """``(x (x) y) diag(coefficient)``, plus diagonal entries where the two axes' walls meet."""

    x: Banded
    y: Banded
    coefficient: Array  # It broadcasts to the grid.
    corners: tuple[Any, Array] | None = None  # their nodes on the flat grid, and their entries

    @functools.cached_property
    def factors(self) -> tuple[Banded, Banded, Array | None]:
        """A coefficient that varies along one of the two axes only joins that one's bands."""
        x, y, coefficient = self.x, self.y, self.coefficient
        if coefficient.size == coefficient.shape[x.dim]:
            return x.after(coefficient), y, None
        if coefficient.size == coefficient.shape[y.dim]:
            return x, y.after(coefficient), None
        return x, y, coefficient


class Cross:
    """A sum of terms, or its transpose: all of the generator that the sweeps do not solve.

    So it also holds the ``blocks`` by which a wide stencil exceeds theirs, on distinct axes.
    ``entries`` is a sparse matrix on the flattened grid, which is added too.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        work: Workspace,
        blocks: Sequence[Banded] = (),
        transpose: bool = False,
        entries: Any = None,
    ) -> None:
        self.terms, self.blocks, self._work, self._transpose = terms, blocks, work, transpose
        self._blocks = [block.transposed for block in blocks] if transpose else blocks
        self.entries = entries
        # These are the rows, the columns and the numbers of all single entries.
        self._entries = [(term.corners[0], *term.corners) for term in terms if term.corners]
        if entries is not None:
            rows, columns = (entries.col, entries.row) if transpose else (entries.row, entries.col)
            self._entries.insert(0, (rows.astype(int), columns.astype(int), entries.data))
        self._products = [term.factors for term in terms]
        if transpose:
            self._products = [(x.transposed, y.transposed, rest) for x, y, rest in self._products]

    @functools.cached_property
    def transposed(self) -> "Cross":
        return Cross(self.terms, self._work, self.blocks, not self._transpose, self.entries)

    def _between(self) -> Array:
        return self._work["between"]

    def apply(
        self,
        source: Array,
        target: Array,
        scale: float = 1.0,
        keep: float = 0.0,
        identity: float = 0.0,
    ) -> Array:
        """``target = keep target + identity source + scale A source``, on two grid arrays."""
        run(self.bind(source, target, scale, keep, identity))
        return target

    def bind(
        self, source: Array, target: Array, scale: float, keep: float, identity: float = 0.0
    ) -> Calls:
        """Return the calls that ``apply`` makes."""
        calls, between = [], self._between
        for x, y, coefficient in self._products:
            if coefficient is None:
                calls += bind_product(x, y, source, target, between, scale, keep, identity)
            else:
                calls += self._bind_weighted(x, y, coefficient, source, target, scale, keep)
                if identity:
                    calls.append(functools.partial(self._add_multiple, identity, source, target))
            keep, identity = 1.0, 0.0
        if self._blocks:
            calls += bind_sum(self._blocks, source, target, scale, keep, identity)
        flat = source.reshape(-1), target.reshape(-1, copy=False)
        for entries in self._entries:
            calls.append(functools.partial(add_entries, *entries, float(scale), *flat))
        return calls

    def _bind_weighted(
        self,
        x: Banded,
        y: Banded,
        coefficient: Array,
        source: Array,
        target: Array,
        scale: float,
        keep: float,
    ) -> Calls:
        """Return the calls for one term whose coefficient could join the bands of neither axis."""
        scratch = self._work["cross"]
        if not self._transpose:
            product = bind_product(x, y, scratch, target, self._between, scale, keep)
            return [lambda: np.multiply(coefficient, source, out=scratch), *product]

        def add_weighted() -> None:
            kept = target if keep == 1 else keep * target if keep else 0.0
            np.add(np.multiply(scratch, coefficient, out=scratch), kept, out=target)

        return [*bind_product(x, y, source, scratch, self._between, scale), add_weighted]

    def _add_multiple(self, factor: float, source: Array, target: Array) -> None:
        target += np.multiply(factor, source, out=self._work["cross"])


class CentredCross:
    """``(Dc_x Dt_y + Dt_x Dc_y) C_xy p / 2``: no flux through a wall, and constants stay.

    Dc is the conservative difference, and Dt = Dc + E annihilates constants, with E diagonal and
    confined to the walls. The sum is one product of ``Dc + E/2`` with itself, less ``E E / 4``.
    """

    def __init__(
        self, first: Stencil, second: Stencil, remainders: Sequence[Remainder | None] = (None, None)
    ) -> None:
        self._differences, entries = [], np.array(-1.0)
        shape = first.mesh.grid_shape
        nodes = np.arange(math.prod(shape)).reshape(shape)
        for stencil, remainder in zip((first, second), remainders, strict=True):
            mesh, difference = stencil.mesh, stencil.centred_difference()
            walls = [mesh.real.start, mesh.real.stop - 1]
            end = np.array([-1, 1]) / mesh.widths[walls] / 2 * (not mesh.periodic)
            difference.bands[2].flat[walls] += end
            self._differences.append(remainder.sharpened(difference) if remainder else difference)
            nodes, entries = nodes.take(walls, mesh.dim), entries * mesh.lift(end)
        self._nodes, self._entries = nodes.ravel(), np.broadcast_to(entries, nodes.shape).ravel()
        self._places = np.unravel_index(self._nodes, shape)

    def __call__(self, coefficient: Array) -> list[Term]:
        pairs = zip(self._places, coefficient.shape, strict=True)
        own = coefficient[tuple(at if n > 1 else 0 for at, n in pairs)]
        x, y = self._differences
        return [Term(x, y, coefficient, (self._nodes, self._entries * own))]


class OneSidedCross:
    """``F_x B_y C_xy p`` where the coefficient is positive, and ``F_x F_y`` where negative."""

    def __init__(self, first: Stencil, second: Stencil) -> None:
        self._x = first.one_sided_difference(-1)
        self._y = {sign: second.one_sided_difference(sign) for sign in (1, -1)}

    def __call__(self, coefficient: Array) -> list[Term]:
        parts = {1: np.maximum(coefficient, 0.0), -1: np.minimum(coefficient, 0.0)}
        return [Term(self._x, self._y[sign], part) for sign, part in parts.items() if part.any()]
