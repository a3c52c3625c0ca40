"""Moving cell masses by jumps: by FFT on uniform meshes, by one small matrix on a graded one.

Jumps first land on a mesh that continues past the ends. Folding it back wraps a periodic axis,
sends all beyond an absorbing wall to the wall, and drops what passes a reflecting one.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import scipy.fft
from scipy import sparse

from dfadi_core.arrays import Array
from dfadi_core.equation.jumps.laws import Rule
from dfadi_core.errors import InputError
from dfadi_core.mesh.cells import Mesh

_MAX_ENTRIES = 2**26


class Transfer(Protocol):
    narrow: bool  # the mesh is too coarse for the sizes, seen from its middle

    def forward(self, mass: Array) -> Array: ...

    def backward(self, values: Array) -> Array: ...


def margin(mesh: Mesh, reach: float) -> int:
    """How many nodes the mesh must continue on each side."""
    if not (mesh.periodic or mesh.absorbing):
        reach = min(reach, mesh.length)
    gap = mesh.gaps.min() if mesh.periodic else min(mesh.gaps[0], mesh.gaps[-1])
    count = math.ceil(min(reach / gap, _MAX_ENTRIES)) + 1
    _require_room(mesh, count * (1 if mesh.uniform else mesh.size) * 4)
    return count


def landings(mesh: Mesh, reach: float) -> Array:
    """The nodes, in as many turns of a periodic axis as jumps reach."""
    turns = math.ceil(min(reach / mesh.length, _MAX_ENTRIES)) + 1 if mesh.periodic else 0
    _require_room(mesh, (turns + 1) * mesh.size**2 / 4)
    return mesh.continued(np.arange(-turns * mesh.size, (turns + 1) * mesh.size))


def _require_room(mesh: Mesh, entries: float) -> None:
    if entries > _MAX_ENTRIES:
        raise InputError("problem.jumps", f"reach too many nodes of {mesh.name}: use fewer nodes")


def _fold(mesh: Mesh, extra: int) -> sparse.csr_array:
    index = np.arange(-extra, mesh.size + extra)
    weight = np.ones(index.size)
    if mesh.periodic:
        node = index % mesh.size
    else:
        node = np.clip(index, 0, mesh.size - 1)
        for end in {0, mesh.size - 1} - set(mesh.absorbing):
            weight[node == end] = 0.0
            weight[extra + end] = mesh.widths[end] / mesh.gaps[end]
    return sparse.csr_array((weight, (node, index + extra)), (mesh.size, index.size))


def _along(matrix: Any, values: Array, dim: int) -> Array:
    lines = values.swapaxes(0, dim)
    result = np.asarray(matrix @ lines.reshape(len(lines), -1))
    return result.reshape(-1, *lines.shape[1:]).swapaxes(0, dim)


class Convolution:
    """Rates that depend on the offset alone: centred, and of length one on other axes."""

    def __init__(self, meshes: Sequence[Mesh], rates: Array, narrow: bool) -> None:
        self._dims = [mesh.dim for mesh in meshes]
        self._sizes = [mesh.size for mesh in meshes]
        self._folds = [_fold(mesh, rates.shape[mesh.dim] // 2) for mesh in meshes]
        self._unfolds = [fold.T for fold in self._folds]
        self._lengths = [scipy.fft.next_fast_len(fold.shape[1], real=True) for fold in self._folds]
        self._spectrum = scipy.fft.rfftn(rates, self._lengths, self._dims)
        self._nonnegative = rates.min() >= 0
        self.narrow = narrow

    def _convolve(self, values: Array, spectrum: Any, keep: Sequence[int]) -> Array:
        spectrum = spectrum[(..., *[None] * (values.ndim - spectrum.ndim))]  # for many columns
        transform = scipy.fft.rfftn(values, self._lengths, self._dims) * spectrum
        window = [slice(None)] * values.ndim
        for dim, length in zip(self._dims, keep, strict=True):
            window[dim] = slice(length)
        result: Array = scipy.fft.irfftn(transform, self._lengths, self._dims)[tuple(window)]
        if self._nonnegative and values.min() >= 0:
            return np.maximum(result, 0.0)  # the exact result is nonnegative; round-off is not
        return result

    def forward(self, mass: Array) -> Array:
        mass = self._convolve(mass, self._spectrum, [fold.shape[1] for fold in self._folds])
        for dim, fold in zip(self._dims, self._folds, strict=True):
            mass = _along(fold, mass, dim)
        return mass

    def backward(self, values: Array) -> Array:
        for dim, unfold in zip(self._dims, self._unfolds, strict=True):
            values = _along(unfold, values, dim)
        return self._convolve(values, self._spectrum.conj(), self._sizes)


class Dense:
    """Rates along one graded axis, as a matrix of that axis alone."""

    def __init__(self, matrix: Array, dim: int, narrow: bool) -> None:
        self._matrix, self._dim, self.narrow = matrix, dim, narrow

    def forward(self, mass: Array) -> Array:
        return _along(self._matrix, mass, self._dim)

    def backward(self, values: Array) -> Array:
        return _along(self._matrix.T, values, self._dim)


class PastWall:
    """On a mesh with a ghost, half of what lands around the wall's node has passed the wall."""

    def __init__(self, inner: Transfer, mesh: Mesh, side: int) -> None:
        self._inner, self.narrow = inner, inner.narrow
        self._ghost, self._wall = (mesh.plane(node) for node in ((-1, -2) if side else (0, 1)))

    def forward(self, mass: Array) -> Array:
        mass = self._inner.forward(mass)
        mass[self._wall] /= 2
        mass[self._ghost] += mass[self._wall]
        return mass

    def backward(self, values: Array) -> Array:
        values = values.copy()
        values[self._wall] = (values[self._wall] + values[self._ghost]) / 2
        return self._inner.backward(values)


def past_walls(inner: Transfer, meshes: Sequence[Mesh]) -> Transfer:
    for mesh in meshes:
        for side in mesh.ghost_sides:
            inner = PastWall(inner, mesh, side)
    return inner


def _is_peaked(samples: Array) -> bool:
    return bool(samples.max() > 0.6 * samples.sum() or not samples.any())


def _graded(mesh: Mesh, rule: Rule) -> Dense:
    extra = margin(mesh, rule.reach)
    points = mesh.continued(np.arange(-extra - 1, mesh.size + extra + 1))
    rates = rule.rates(points[1:-1, None] - mesh.nodes, (points[2:] - points[:-2])[:, None] / 2)
    return Dense(_fold(mesh, extra) @ rates, mesh.dim, _is_peaked(rates[:, mesh.size // 2]))


def lattice(mesh: Mesh, reach: float) -> Array:
    """The jump sizes that a uniform mesh has, out to ``reach``."""
    extra = margin(mesh, reach)
    return np.arange(-extra, extra + 1, dtype=float) * float(mesh.gaps[0])


def convolution(meshes: Sequence[Mesh], rates: Array, narrow: bool | None = None) -> Convolution:
    if not rates.sum() > 0:
        raise InputError("problem.jumps", "no jump size fits the mesh: add nodes or widen the axes")
    return Convolution(meshes, rates, _is_peaked(rates) if narrow is None else narrow)


def transfer(mesh: Mesh, rule: Rule) -> Transfer:
    if not mesh.uniform:
        return _graded(mesh, rule)
    rates = rule.rates(lattice(mesh, rule.reach)[:, None], mesh.gaps[:1])
    return convolution([mesh], mesh.lift(rates.ravel()))
