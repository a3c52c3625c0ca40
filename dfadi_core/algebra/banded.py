"""Pentadiagonal operators along one axis of a grid, and their resolvents."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array, Calls, run
from dfadi_core.kernels import products
from dfadi_core.kernels.layout import Bands, Shape
from dfadi_core.kernels.sweeps import Factors
from dfadi_core.kernels.terms import Elimination
from dfadi_core.mesh.cells import Index, Mesh


@functools.lru_cache(maxsize=16)
def columns(size: int, count: int = 5) -> Any:
    """The column of each band's entry in each row, as ``(count, size)``."""
    return (np.arange(size) + np.arange(count)[:, None] - count // 2) % size


class Banded(Bands):
    """One matrix for each line along axis ``dim`` of a grid of this ``shape``.

    ``bands`` is ``(5, *shape)``, with length one where lines share a matrix; ``bands[k]`` holds
    offset ``k - 2``. The operator is zero on the ``held`` lines, which lie on absorbing walls.
    One that is only applied, and never solved, may have nine bands. With ``by_state``, the
    lines along the second of two axes may share a matrix within each discrete state.
    """

    def __init__(
        self,
        bands: Array,
        dim: int,
        shape: Shape,
        periodic: bool,
        held: Sequence[Index] = (),
        by_state: bool = False,
    ) -> None:
        self._by_state = by_state
        if by_state and bands.shape[1:] == (own := (shape[0], 1, shape[-1])):
            super().__init__(bands, dim, own, periodic)
            self.shape, self.layout = shape, self.layout._replace(slabs=own, grid=shape)
            self.slabs = self.bands
        else:
            super().__init__(bands, dim, shape, periodic)
        self.held, self.size = held, shape[dim]

    @classmethod
    def along(cls, mesh: Mesh, bands: Array) -> "Banded":
        """The operator whose one matrix, of shape ``(5, nodes)``, serves every line."""
        return cls(mesh.lift(bands), mesh.dim, mesh.grid_shape, mesh.periodic)

    def with_bands(self, bands: Array) -> "Banded":
        return Banded(bands, self.dim, self.shape, self.periodic, self.held, self._by_state)

    def lifted(self, by_band: Any) -> Any:
        """From ``(5, nodes)`` to the dimensions of ``bands``."""
        return by_band.reshape(5, *(n if k == self.dim else 1 for k, n in enumerate(self.shape)))

    def after(self, field: Array) -> "Banded":
        """This operator applied after a multiplication by ``field``, which broadcasts."""
        if field.shape[self.dim] > 1:
            field = field.take(columns(self.size, len(self.bands)), self.dim)
            field = field.transpose(self.dim, *range(self.dim), *range(self.dim + 1, field.ndim))
        return self.with_bands(self.bands * field)

    @functools.cached_property
    def transposed(self) -> "Banded":
        bands = np.empty_like(self.bands)
        source, target = (each.swapaxes(1, 1 + self.dim) for each in (self.bands, bands))
        for k in range(len(bands)):  # a band is the opposite one, shifted by its offset
            shift = (k - len(bands) // 2) % self.size
            target[k, : self.size - shift] = source[-1 - k, shift:]
            target[k, self.size - shift :] = source[-1 - k, :shift]
        return self.with_bands(bands)

    def take_line(self, other: "Banded", line: int) -> None:
        """Overwrite this operator's only matrix with that of one line of ``other``, which is 2D."""
        self.bands.reshape(-1, self.size)[:] = other.bands[:, line]
        if "transposed" in vars(self):
            self.transposed.take_line(other.transposed, line)

    def widened(self, shape: Shape) -> "Banded":
        """Itself, or a copy whose bands have room to add an array of this shape."""
        wanted = np.broadcast_shapes(self.bands.shape[1:], shape)
        same = wanted == self.bands.shape[1:]
        return self if same else self.with_bands(np.broadcast_to(self.bands, (5, *wanted)).copy())

    def drop_column(self, node: int) -> None:
        """Zero, in place, the entries that multiply one node of a bounded axis."""
        for k in range(5):
            if 0 <= (row := node + 2 - k) < self.size:
                self.bands[k].swapaxes(0, self.dim)[row] = 0.0

    def resolvent(self, step: float) -> "BandedResolvent":
        """Return ``(I - step A)^-1``."""
        return BandedResolvent(self, 1, step)

    def factors(self, pole: complex, step: float, lower: bool) -> Factors | Elimination:
        """Return what solves with ``pole I - step A``, leaving out the entries that wrap."""
        return Factors(self, pole, step, lower)

    @property
    def common(self) -> "Banded":
        """The part that is applied by its bands. A subclass may add others in ``bind_terms``."""
        return self

    def bind_terms(self, source: Array, target: Array, scale: float) -> Calls:
        """``target += scale (A - common) source``."""
        return []

    def norm(self) -> float:
        return float(np.abs(self.bands).sum(axis=0).max())

    def dense(self, line: tuple[int, ...] = ()) -> Array:
        """The matrix of one line, given by its index in ``bands`` along the other axes."""
        matrix = np.zeros((self.size, self.size))
        bands = np.moveaxis(self.bands, (0, 1 + self.dim), (-2, -1))[line].reshape(-1, 5, self.size)
        np.add.at(matrix, (np.arange(self.size), columns(self.size)), bands[0])
        return matrix

    def apply(
        self,
        source: Array,
        target: Array,
        scale: float = 1.0,
        keep: float = 0.0,
        identity: float = 0.0,
    ) -> Array:
        """``target = keep target + identity source + scale A source``, on two grid arrays."""
        run(bind_sum([self], source, target, scale, keep, identity))
        return target


def holding(
    calls: Calls, held: Sequence[Index], source: Array, target: Array, keep: float, identity: float
) -> Calls:
    """Extend the calls, so that they leave ``keep target + identity source`` on the held lines."""
    before: Calls = []
    after: Calls = []
    for at in held:
        lines = target[at]
        kept = np.zeros(lines.shape)
        if identity or keep:
            factor, values = (keep, lines) if keep else (identity, source[at])
            before.append(functools.partial(np.multiply, factor, values, kept))
        if identity and keep:
            before.append(functools.partial(_add_multiple, identity, source[at], kept))
        after.append(functools.partial(lines.__setitem__, ..., kept))
    return before + calls + after


def _add_multiple(factor: float, term: Array, total: Array) -> None:
    total += factor * term


def bind_sum(
    operators: Sequence[Banded],
    source: Array,
    target: Array,
    scale: float = 1.0,
    keep: float = 0.0,
    identity: float = 0.0,
) -> Calls:
    """``Banded.apply`` for the sum of one operator on each axis, in as few passes as possible."""
    terms = [call for each in operators for call in each.bind_terms(source, target, scale)]
    operators = [each.common for each in operators]
    # Any absorbing wall holds lines of the first operator or of the last.
    if not (operators[0].held or operators[-1].held):
        return products.bind_sum(operators, source, target, scale, keep, identity) + terms
    calls = []
    for operator in operators:
        own = products.bind_sum([operator], source, target, scale, keep, identity)
        calls += holding(own, operator.held, source, target, keep, identity)
        keep, identity = 1.0, 0.0
    return calls + terms


class BandedResolvent:
    """``(pole I - step A)^-1``, factored once for all lines that share a matrix.

    Without ``lower``, the bands below the diagonal are taken to be zero.
    """

    def __init__(self, operator: Banded, pole: complex, step: float, lower: bool = True) -> None:
        self._operator, self._pole, self._step = operator, complex(pole), float(step)
        self._factors = operator.factors(self._pole, self._step, lower)
        self.factorise()

    def factorise(self) -> None:
        """Take up the numbers that the operator's bands hold now. Bound calls stay valid."""
        run(self._factors.factorisation)
        if self._operator.periodic:
            self._prepare_seam(self._step)

    def bind(self, source: Array, target: Array, residue: complex = 1, limit: float = 0.0) -> Calls:
        """``target = limit source + Re[residue (pole I - step A)^-1 source]``; may be in place."""
        if self._operator.periodic:
            calls: Calls = [lambda: self._periodic_solve(source, target, residue, limit)]
        else:
            calls = self._factors.bind(source, target, residue, limit)
        if held := self._operator.held:
            return holding(calls, held, source, target, 0.0, limit + (residue / self._pole).real)
        return calls

    def apply(
        self, source: Array, target: Array, residue: complex = 1, limit: float = 0.0
    ) -> Array:
        run(self.bind(source, target, residue, limit))
        return target

    def _periodic_solve(self, source: Array, target: Array, residue: complex, limit: float) -> None:
        solution = self._cut_solve(source)
        solution -= (self._correction @ solution[..., self._seam, None])[..., 0]
        target[:] = limit * source + (residue * solution).real.swapaxes(-1, self._operator.dim)

    def _cut_solve(self, source: Array) -> Any:
        """The solution without the entries that cross the periodic seam, with the axis last."""
        solution: Any = np.empty(source.shape)
        run(self._factors.bind(source, solution, 1, 0.0))
        if self._pole.imag:
            run(self._factors.bind(source, imaginary := np.empty(source.shape), -1j, 0.0))
            solution = solution + 1j * imaginary
        return solution.swapaxes(self._operator.dim, -1)

    def _prepare_seam(self, step: float) -> None:
        """Woodbury's formula for the entries that wrap around, which lie in four columns."""
        operator, size = self._operator, self._operator.size
        self._seam = sorted({0, 1, size - 2, size - 1})
        wraps = columns(size) != np.arange(size) + np.arange(-2, 3)[:, None]
        responses = []
        for column in self._seam:
            chosen = operator.lifted(wraps & (columns(size) == column))
            responses.append(self._cut_solve(-step * (operator.bands * chosen).sum(axis=0)))
        response = np.stack(responses, axis=-1)
        capacitance = np.eye(len(self._seam)) + response[..., self._seam, :]
        self._correction = response @ np.linalg.inv(capacitance)
