"""Implicit solves with the one-sided cross term of two axes: ``(I - step A_xy)^-1``."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from dfadi_core.algebra.banded import Banded, BandedResolvent
from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Array, Workspace, run
from dfadi_core.equation.stencils import Stencil
from dfadi_core.errors import ConvergenceError, InputError
from dfadi_core.kernels import pointwise
from dfadi_core.kernels.products import bind_product, bind_sum
from dfadi_core.kernels.triangular import solve_cross
from dfadi_core.spec.settings import Settings

_MAX_ITERATIONS = 200


class Separated:
    """``C_xy = rho w1(x) w2(y)`` with w1, w2 >= 0, which peak at the largest volatilities."""

    def __init__(self, coefficient: Array, volatilities: Sequence[float]) -> None:
        i, j = divmod(int(abs(coefficient).argmax()), coefficient.shape[1])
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
    """The one-sided differences of both axes, or their transposes, built when first needed."""

    def __init__(self, stencils: Sequence[Stencil], transpose: bool) -> None:
        self.transpose = transpose
        self.gaps = [float(stencil.mesh.gaps.min()) for stencil in stencils]
        self._one_sided = [functools.cache(stencil.one_sided_difference) for stencil in stencils]

    def pair(self, parts: Separated, side: int = 1, order: int = 2) -> tuple[Banded, Banded]:
        """``|rho| F w1`` and ``B w2``, y mirrored for rho < 0; ``side`` -1 swaps F and B."""
        x, y = self._one_sided[0](-side, order), self._one_sided[1](side * parts.sign, order)
        x, y = x.after(abs(parts.rho) * parts.w1), y.after(parts.sign * parts.w2)
        return (x.transposed, y.transposed) if self.transpose else (x, y)


class Direct:
    """The exact solve: with one-sided differences the matrix is triangular."""

    def __init__(self, differences: Differences, parts: Separated, step: float) -> None:
        x, y = differences.pair(parts)
        reach = -1 if differences.transpose else 1
        self._arguments = x.bands, y.bands, reach, -reach * parts.sign, step

    def apply(self, values: Array, spare: Array) -> None:
        solve_cross(*self._arguments, values, values)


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
        settings: Settings,
        work: Workspace,
        tally: Tally,
    ) -> None:
        hx, hy = differences.gaps
        w = abs(parts.rho) * parts.volatilities[0] + parts.volatilities[1]
        beta = max(10 * w, 2 * (w + math.sqrt(hx * hy / step)))
        root = math.sqrt(step)
        p, q = beta * root / hx, beta * root / hy
        side, order = {"A": (-1, 1), "B": (-1, 2), "symmetrised": (1, 2)}[settings.coupling]
        (x, y), (other_x, other_y) = differences.pair(parts), differences.pair(parts, side, order)
        self._sweeps = [
            work.repeating(BandedResolvent(part, pole, length, bool(part.bands[:2].any())).bind)
            for part, pole, length in ((x, p, root), (y, q, -root))
        ]
        # Bands of A, of -Q X + P Y, and of what the coupling adds to that.
        self._cross = x.with_bands(step * x.bands), y
        terms = (x, other_x, -q * root), (y, other_y, p * root)
        self._shifted = [own.with_bands(scale * own.bands) for own, _, scale in terms]
        self._defect = [own.with_bands(s * (other.bands - own.bands)) for own, other, s in terms]
        self._diagonal, self._transpose = p * q + 1, differences.transpose
        self._tolerance, self._work, self._tally = settings.picard_tolerance, work, tally

    def apply(self, values: Array, spare: Array) -> None:
        """``v = b + M^-1 R b``, where M is the left side plus one and R b the residual of v[0]."""
        first, second = spare, self._work["residual"]
        (x, y), scratch = self._cross, values.copy
        if self._transpose:
            first.fill(0.0)
            np.copyto(second, values)
            self._iterate(second, first, 0.0)
            run(bind_sum(self._defect, first, values, keep=1.0))
            run(bind_sum(self._shifted, first, second, identity=self._diagonal))
            run(bind_product(x, y, second, values, scratch, keep=1.0))
        else:
            run(bind_product(x, y, values, first, scratch))
            run(bind_sum(self._shifted, first, second, identity=self._diagonal))
            run(bind_sum(self._defect, values, second, keep=1.0))
            self._iterate(second, values, self._tolerance)

    def _iterate(self, change: Array, total: Array, tolerance: float) -> None:
        """Add ``T r - T^2 r + ...`` to ``total``, with T the two sweeps and r given in ``change``.

        A tolerance of zero asks for the sum to round-off.
        """
        for iteration in range(1, _MAX_ITERATIONS + 1):
            self._sweeps[0](change, change, 1 if iteration == 1 else -1)
            self._sweeps[1](change, change)
            update, size = pointwise.accumulate(change, total)
            if update <= (tolerance * (1 + size) if tolerance else 1e-15 * size):
                self._tally.add("picard_iterations", iteration)
                return
        raise ConvergenceError(
            f"the Picard iteration did not converge in {_MAX_ITERATIONS} iterations (last update "
            f"{update:.1e}): use mixed: direct or mixed: explicit"
        )
