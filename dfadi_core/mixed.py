"""Implicit solves with the one-sided cross term: ``(I - step A_xy)^-1`` and its transpose."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dfadi_core.arrays import Array, Workspace
from dfadi_core.banded import Banded, Resolvent, apply_sum
from dfadi_core.errors import ConvergenceError, InputError
from dfadi_core.kernels import pointwise, products
from dfadi_core.kernels.triangular import solve_cross
from dfadi_core.stencils import Stencil
from dfadi_core.tally import Tally
from dfadi_core.threads import share

_MAX_ITERATIONS = 200


class Separated:
    """``C_xy = rho w1(x) w2(y)`` with w1, w2 >= 0, each peaking at its axis's largest volatility."""

    def __init__(self, coefficient: Array, volatilities: Sequence[float]) -> None:
        i, j = np.unravel_index(abs(coefficient).argmax(), coefficient.shape)
        peak = float(coefficient[i, j])
        column, row = coefficient[:, j, None] / peak, coefficient[None, i, :] / peak
        key, remedy = "problem.covariance[0][1]", "use mixed: explicit"
        if coefficient.size > 1:
            if abs(column * row - coefficient / peak).max() > 1e-11:
                cause = f"is not separable as f(x) g(y), which picard and direct need; {remedy}"
                raise InputError(key, cause)
            if min(column.min(), row.min()) < -1e-11:
                raise InputError(key, f"changes sign, which picard and direct cannot; {remedy}")
        self.volatilities = volatilities
        self.rho = peak / math.prod(volatilities)
        self.sign = 1 if peak > 0 else -1
        self.w1, self.w2 = column * volatilities[0], row * volatilities[1]


class Differences:
    """The one-sided differences of both axes, built when first needed."""

    def __init__(self, stencils: Sequence[Stencil]) -> None:
        self.gaps = [float(stencil.mesh.gaps.min()) for stencil in stencils]
        self._one_sided = [functools.cache(stencil.one_sided_difference) for stencil in stencils]

    def pair(self, parts: Separated, side: int = 1, order: int = 2) -> tuple[Banded, Banded]:
        """``|rho| F w1`` and ``B w2``, with y mirrored for negative rho; ``side`` -1 swaps F and B."""
        x, y = self._one_sided[0](-side, order), self._one_sided[1](side * parts.sign, order)
        return x.after(abs(parts.rho) * parts.w1), y.after(parts.sign * parts.w2)


class Direct:
    """The exact solve: with one-sided differences the matrix is triangular."""

    def __init__(self, differences: Differences, parts: Separated, step: float) -> None:
        self._x, self._y = differences.pair(parts)
        self._sign, self._step = parts.sign, step

    def apply(self, values: Array) -> None:
        solve_cross(self._x.bands, self._y.bands, 1, -self._sign, self._step, values, values)

    def apply_transposed(self, values: Array) -> None:
        x, y = self._x.transposed.bands, self._y.transposed.bands
        solve_cross(x, y, -1, self._sign, self._step, values, values)


class Picard:
    """The paper's factorised iteration. With ``A = step A_xy = X Y`` and shifts P and Q,

        (P - X)(Q + Y) v[k+1] = (PQ + 1 - Q X' + P Y') b + (PQ - Q X + P Y) A b - v[k],  v[0] = b.

    The coupling chooses X' and Y': the opposite second-order differences (B), the opposite
    first-order ones (A), or X and Y themselves (symmetrised).
    """

    def __init__(
        self,
        differences: Differences,
        parts: Separated,
        step: float,
        coupling: str,
        tolerance: float,
        work: Workspace,
        tally: Tally,
    ) -> None:
        hx, hy = differences.gaps
        w = abs(parts.rho) * parts.volatilities[0] + parts.volatilities[1]
        beta = max(10 * w, 2 * (w + math.sqrt(hx * hy / step)))
        self._root = math.sqrt(step)
        self._p, self._q = beta * self._root / hx, beta * self._root / hy
        self._own = differences.pair(parts)
        side, order = {"A": (-1, 1), "B": (-1, 2), "symmetrised": (1, 2)}[coupling]
        self._other = differences.pair(parts, side, order)
        self._tolerance, self._work, self._tally = tolerance, work, tally

    def _operators(self, transpose: bool) -> tuple[Sequence[Banded], ...]:
        """(X, Y) over sqrt(step); then the terms of ``-Q X + P Y``, and of ``-Q X' + P Y'``."""
        own, other = self._own, self._other
        if transpose:
            own, other = ((x.transposed, y.transposed) for x, y in (own, other))
        weights = -self._q * self._root, self._p * self._root
        return own, *(
            [a.with_bands(weight * a.bands) for a, weight in zip(pair, weights, strict=True)]
            for pair in (own, other)
        )

    @functools.cached_property
    def _forward(self) -> tuple[Sequence[Banded], ...]:
        return self._operators(False)

    @functools.cached_property
    def _backward(self) -> tuple[Sequence[Banded], ...]:
        return self._operators(True)

    def _sweeps(self, own: Sequence[Banded]) -> list[Resolvent]:
        return [Resolvent(own[0], self._p, self._root), Resolvent(own[1], self._q, -self._root)]

    @functools.cached_property
    def _forward_sweeps(self) -> list[Resolvent]:
        return self._sweeps(self._forward[0])

    @functools.cached_property
    def _backward_sweeps(self) -> list[Resolvent]:
        return self._sweeps(self._backward[0])

    def _cross(self, own: Sequence[Banded], source: Array, target: Array, keep: float) -> Array:
        arguments = own[0].bands, own[1].bands, (keep, 0.0, self._root**2), source, target
        share(products.kronecker, len(source), source.size, *arguments)
        return target

    def apply(self, values: Array) -> None:
        own, shifted, coupled = self._forward
        crossed = self._cross(own, values, self._work["mixed 1"], 0.0)
        # The residual of v[0] = b; the terms in PQ b have cancelled.
        residual = apply_sum(
            shifted, crossed, self._work["mixed 2"], identity=self._p * self._q + 1
        )
        if self._other is not self._own:
            pairs = zip(coupled, shifted, strict=True)
            defect = [a.with_bands(a.bands - b.bands) for a, b in pairs]
            apply_sum(defect, values, residual, keep=1.0)
        self._iterate(self._forward_sweeps, residual, values, self._tolerance)

    def apply_transposed(self, values: Array) -> None:
        own, shifted, coupled = self._backward
        solved = self._work["mixed 1"]
        solved.fill(0.0)
        np.copyto(self._work["mixed 2"], values)
        self._iterate(self._backward_sweeps, self._work["mixed 2"], solved, 0.0)
        pairs = zip(coupled, shifted, strict=True)
        apply_sum([a.with_bands(a.bands - b.bands) for a, b in pairs], solved, values, keep=1.0)
        crossed = apply_sum(shifted, solved, self._work["mixed 2"], identity=self._p * self._q + 1)
        self._cross(own, crossed, values, 1.0)

    def _iterate(
        self, sweeps: list[Resolvent], change: Array, total: Array, tolerance: float
    ) -> None:
        """Add ``T r - T^2 r + ...`` to ``total``, with T the two sweeps and r given in ``change``.

        A tolerance of zero asks for the sum to round-off.
        """
        rows = np.empty((2, len(total)))
        for iteration in range(1, _MAX_ITERATIONS + 1):
            sweeps[0].apply(change, change, 1 if iteration == 1 else -1)
            sweeps[1].apply(change, change)
            share(pointwise.accumulate, len(total), total.size, 1.0, change, total, rows)
            update, size = rows.max(axis=1)
            if update <= (tolerance * (1 + size) if tolerance else 1e-15 * size):
                self._tally.add("picard_iterations", iteration)
                return
        raise ConvergenceError(
            f"the Picard iteration did not converge in {_MAX_ITERATIONS} iterations (last update "
            f"{update:.1e}): use mixed: direct or mixed: explicit"
        )
