"""Pentadiagonal operators along one axis of a grid, and their resolvents."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels import products, sweeps
from dfadi_core.kernels.lanes import WIDTH
from dfadi_core.kernels.threads import share
from dfadi_core.mesh.grid import Mesh

_ABSENT = np.empty((0, 0, 0))


@functools.lru_cache(maxsize=16)
def _columns(size: int) -> Any:
    """The column of each band's entry in each row."""
    return (np.arange(size) + np.arange(-2, 3)[:, None]) % size


def multiply(
    down: Array,
    along: Array,
    kronecker: bool,
    source: Array,
    target: Array,
    scale: float = 1.0,
    keep: float = 0.0,
    identity: float = 0.0,
) -> Array:
    """``Banded.apply`` for the sum or the Kronecker product of the bands of both axes."""
    blend = float(keep), float(identity), float(scale)
    share(products.product, len(source), source.size, down, along, kronecker, blend, source, target)
    return target


class Banded:
    """One matrix for each grid line along ``dim``; ``bands[k]`` holds offset ``k - 2``.

    The operator is zero on the lines listed in ``held``, which lie on absorbing walls.
    """

    def __init__(self, bands: Array, dim: int, periodic: bool, held: Sequence[int] = ()) -> None:
        self.bands = np.ascontiguousarray(bands)
        self.dim, self.periodic, self.held = dim, periodic, list(held)
        self.size = bands.shape[1 + dim]
        self.held_lines = (slice(None), self.held) if dim == 0 else (self.held, slice(None))

    @classmethod
    def along(cls, mesh: Mesh, bands: Array) -> "Banded":
        """The operator whose one matrix, of shape ``(5, nodes)``, serves every line."""
        return cls(mesh.lift(bands), mesh.dim, mesh.periodic)

    def with_bands(self, bands: Array) -> "Banded":
        return Banded(bands, self.dim, self.periodic, self.held)

    def after(self, field: Array) -> "Banded":
        """This operator applied after a multiplication by ``field``."""
        if field.shape[self.dim] > 1:
            field = field[_columns(self.size)] if self.dim == 0 else field[:, _columns(self.size)]
            field = field if self.dim == 0 else field.swapaxes(0, 1)
        return self.with_bands(self.bands * field)

    @functools.cached_property
    def transposed(self) -> "Banded":
        columns = np.expand_dims(_columns(self.size), 2 - self.dim)
        return self.with_bands(np.take_along_axis(self.bands[::-1], columns, 1 + self.dim))

    def norm(self) -> float:
        return float(np.abs(self.bands).sum(axis=0).max())

    def dense(self, line: int = 0) -> Array:
        """The matrix of one line."""
        matrix = np.zeros((self.size, self.size))
        bands = self.bands.take(line, 2 - self.dim)
        np.add.at(matrix, (np.arange(self.size), _columns(self.size)), bands)
        return matrix

    def apply(
        self,
        source: Array,
        target: Array,
        scale: float = 1.0,
        keep: float = 0.0,
        identity: float = 0.0,
    ) -> Array:
        """``target = keep target + identity source + scale A source``."""
        if self.held:
            lines = self.held_lines
            unchanged = identity * source[lines] + (keep * target[lines] if keep else 0.0)
        down, along = (self.bands, _ABSENT) if self.dim == 0 else (_ABSENT, self.bands)
        multiply(down, along, False, source, target, scale, keep, identity)
        if self.held:
            target[lines] = unchanged
        return target


def apply_sum(
    operators: Sequence[Banded],
    source: Array,
    target: Array,
    scale: float = 1.0,
    keep: float = 0.0,
    identity: float = 0.0,
) -> Array:
    """``Banded.apply`` for the sum of one operator on each axis, in one pass where possible."""
    first, *others = operators
    if others and not (first.held or others[0].held):
        return multiply(first.bands, others[0].bands, False, source, target, scale, keep, identity)
    first.apply(source, target, scale, keep, identity)
    for other in others:
        other.apply(source, target, scale, keep=1.0)
    return target


class Resolvent:
    """``(pole I - step A)^-1``, factored once for all lines that share a matrix."""

    def __init__(self, operator: Banded, pole: complex, step: float) -> None:
        self._operator, self._pole = operator, complex(pole)
        bands, dim = operator.bands, operator.dim
        lines = bands.shape[2 - dim]
        panels = -(-lines // WIDTH)
        entries = 10 if self._pole.imag else 5
        self._factors = np.empty((panels, operator.size, entries, 1 if lines == 1 else WIDTH))
        arguments = bands, dim, self._pole, float(step), self._factors
        share(sweeps.factorise, panels, bands[0].size, *arguments)
        self._lower = np.count_nonzero(bands[:2]) > 0
        if operator.periodic:
            self._prepare_seam(step)

    def apply(
        self, source: Array, target: Array, residue: complex = 1, limit: float = 0.0
    ) -> Array:
        """``target = limit source + Re[residue (pole I - step A)^-1 source]``; may be in place."""
        operator = self._operator
        if operator.held:
            unchanged = (limit + (residue / self._pole).real) * source[operator.held_lines]
        if operator.periodic:
            solution = self._cut_solve(source)
            seam = solution[:, self._seam, None]
            solution -= (self._correction @ seam)[..., 0]
            target[:] = limit * source + np.moveaxis((residue * solution).real, 1, operator.dim)
        else:
            self._substitute(source, target, residue, limit)
        if operator.held:
            target[operator.held_lines] = unchanged
        return target

    def _substitute(self, source: Array, target: Array, residue: complex, limit: float) -> Array:
        dim, factors, lower = self._operator.dim, self._factors, self._lower
        panels = -(-source.shape[1 - dim] // WIDTH)
        if dim == 0 and factors.shape[2:] == (5, 1) and not limit:
            scale = float(residue.real)
            share(
                sweeps.substitute_down, panels, source.size, factors, lower, scale, source, target
            )
        else:
            arguments = factors, lower, dim, complex(residue), float(limit), source, target
            share(sweeps.substitute, panels, source.size, *arguments)
        return target

    def _cut_solve(self, source: Array) -> Any:
        """The solution without the entries that cross the periodic seam, as (line, node)."""
        solution: Any = self._substitute(source, np.empty_like(source), 1, 0.0)
        if self._pole.imag:
            solution = solution + 1j * self._substitute(source, np.empty_like(source), -1j, 0.0)
        return np.moveaxis(solution, self._operator.dim, 1)

    def _prepare_seam(self, step: float) -> None:
        """Woodbury's formula for the entries that wrap around, which lie in four columns."""
        bands, dim, size = self._operator.bands, self._operator.dim, self._operator.size
        self._seam = sorted({0, 1, size - 2, size - 1})
        wraps = _columns(size) != np.arange(size) + np.arange(-2, 3)[:, None]
        responses = []
        for column in self._seam:
            chosen = np.expand_dims(wraps & (_columns(size) == column), 2 - dim)
            responses.append(self._cut_solve(-step * (bands * chosen).sum(axis=0)))
        response = np.stack(responses, axis=-1)
        capacitance = np.eye(len(self._seam)) + response[:, self._seam]
        self._correction = response @ np.linalg.inv(capacitance)
