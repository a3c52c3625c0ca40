"""Operators that join the discrete states at each node, and functions of them."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dfadi_core.arrays import Array, Workspace
from dfadi_core.kernels.states import mix
from dfadi_core.mesh.cells import Index

_STIFF = 100.0  # A rate times a step above this has rounding that would show in a long run.
_TERMS = 14  # of the exponential's series, which give all digits for an argument up to a half


class Switching:
    """One matrix over the states for each node, as ``(states, states, *nodes)``, broadcasting.

    The operator is ``on_held`` times the identity at the ``held`` nodes, where the process has
    ended. As a generator of densities, its columns add up to zero.
    """

    def __init__(
        self,
        matrices: Array,
        held: Sequence[Index],
        work: Workspace,
        on_held: float = 0.0,
        original: "Switching | None" = None,
    ) -> None:
        self.matrices, self.held, self._work = matrices, held, work
        self._on_held, self._original = on_held, original
        count = len(matrices)
        self._shared = matrices.reshape(count, count) if matrices.size == count**2 else None

    @functools.cached_property
    def transposed(self) -> "Switching":
        matrices = np.ascontiguousarray(self.matrices.swapaxes(0, 1))
        return Switching(matrices, self.held, self._work, self._on_held, original=self)

    @functools.cached_property
    def fastest(self) -> float:
        """The highest rate at which a state is left."""
        return float(-np.diagonal(self.matrices).min())

    def norm(self) -> float:
        return 2 * self.fastest

    def apply(self, source: Array, target: Array, scale: float = 1.0, keep: float = 0.0) -> Array:
        """``target = keep target + scale A source``, on two grid arrays. It may be in place."""
        product = self._work["switching"] if keep or source is target else target
        # Stiff rates have terms that nearly cancel, whose rounding must not reach what they keep.
        stiff = not self._on_held and abs(scale) * self.fastest > _STIFF
        if stiff and self._original:  # A value that is the same in all states stays so.
            source = source - source[0]
        if (shared := self._shared) is None:
            np.einsum("ij...,j...->i...", self.matrices, source, out=product)
            product *= scale
        else:
            rows = len(shared), -1
            np.matmul(scale * shared, source.reshape(rows), out=product.reshape(rows, copy=False))
        if stiff and not self._original:  # The mass at each node stays.
            product -= product.mean(axis=0)
        for nodes in self.held:
            product[nodes] = scale * self._on_held * source[nodes]
        if keep:
            np.add(product, target if keep == 1 else keep * target, out=target)
        elif product is not target:
            np.copyto(target, product)
        return target

    def stage(
        self, source: Array, target: Array, first: Array, a: float, second: Array, b: float
    ) -> Array:
        """``target = A (source + w) - w``, with ``w = a first + b second``. It may be in place.

        For the resolvent of Q over a step, that is its product with ``source + step Q w``.
        """
        kept = [source[nodes].copy() for nodes in self.held]
        matrices = self.matrices.reshape(*self.matrices.shape[:2], -1)
        if matrices.shape[2] in (1, source[0].size):
            mix(matrices, source, first, second, a, b, target)
        else:  # The rates vary along only some of the axes.
            added = a * first + b * second
            np.subtract(self.apply(source + added, target), added, out=target)
        for nodes, values in zip(self.held, kept, strict=True):
            target[nodes] = values
        return target

    def resolvent(self, step: float) -> "Switching":
        """Return ``(I - step A)^-1`` of a generator."""
        if self._original:
            return self._original.resolvent(step).transposed
        inverse = np.linalg.inv(np.eye(len(self.matrices)) - step * self._stacked)
        return self._stochastic(np.asarray(inverse, dtype=float))

    def exponential(self, step: float) -> "Switching":
        """Return ``exp(step A)`` of a generator. Every term of its series is nonnegative."""
        if self._original:
            return self._original.exponential(step).transposed
        identity = np.eye(len(self.matrices))
        squarings = max(math.frexp(2 * step * self.fastest)[1], 0)
        shifted = (self._stacked + self.fastest * identity) * (step / 2**squarings)
        total = identity + shifted / _TERMS
        for k in range(_TERMS - 1, 0, -1):
            total = identity + shifted @ total / k
        for _ in range(squarings):
            total /= total.sum(axis=-2, keepdims=True)
            total = total @ total
        return self._stochastic(total)

    @property
    def _stacked(self) -> Array:
        return np.moveaxis(self.matrices, (0, 1), (-2, -1))

    def _stochastic(self, stacked: Array) -> "Switching":
        """Scale the columns to add up to one, so that stiff rates lose no mass to round-off."""
        matrices = np.moveaxis(stacked / stacked.sum(axis=-2, keepdims=True), (-2, -1), (0, 1))
        return Switching(np.ascontiguousarray(matrices), self.held, self._work, on_held=1.0)
