"""Rational approximations of the exponential."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from dfadi_core.errors import InputError

# Above this size, the terms of a partial fraction would cancel too many digits. They grow without
# bound as poles come together.
_LARGEST_TERM = 1e4


@dataclass(frozen=True)
class RationalMap:
    """``r(z) = at_infinity + sum_k residues[k] / (poles[k] - z)``, real on the real axis.

    Of two conjugate poles, list one and double its residue; the real part is taken.

    Parameters
    ----------
    poles, residues : tuple of complex
        The poles, and the residue that goes with each.
    at_infinity : float
        The limit for large ``z``.
    nesting : tuple of complex, optional
        For repeated poles, which have no such sum; ``from_polynomials`` sets it. The terms before
        pole k are then multiplied by ``nesting[k] / (poles[k] - z)``, as in Horner's rule.

    Examples
    --------
    Backward Euler, ``1/(1 - z)``. A map is called on numbers or arrays:

    >>> from dfadi_core import analysis
    >>> r = analysis.RationalMap(poles=(1,), residues=(1,))
    >>> float(r(-1.0)), r.order, r.verdict
    (0.5, 1, 'one-sided window')
    """

    poles: tuple[complex, ...]
    residues: tuple[complex, ...]
    at_infinity: float = 0.0
    nesting: tuple[complex, ...] = ()

    def __post_init__(self) -> None:
        if not 0 < len(self.poles) == len(self.residues):
            raise InputError("residues", "expected one for each pole, and at least one pole")

    @classmethod
    def from_polynomials(
        cls, numerator: Sequence[float], denominator: Sequence[float]
    ) -> "RationalMap":
        """The ratio of two polynomials. Its poles may repeat.

        Parameters
        ----------
        numerator, denominator : sequence of float
            Coefficients, constant term first. The numerator's degree may not be the higher.

        Returns
        -------
        RationalMap

        Examples
        --------
        >>> from dfadi_core import analysis
        >>> analysis.RationalMap.from_polynomials([1], [1, -1, 1 / 2, -1 / 6]).order
        3
        """
        top, bottom = Polynomial(numerator).trim(), Polynomial(denominator).trim()
        if not np.isfinite([*top.coef, *bottom.coef]).all():
            raise InputError("", "the coefficients must be finite")
        if top.degree() > bottom.degree() or bottom.degree() == 0:
            raise InputError("", "the map needs a pole, and a finite value at infinity")
        roots = bottom.roots().astype(complex)
        poles = tuple(map(complex, roots[roots.imag >= 0]))
        limit = float(top.coef[-1] / bottom.coef[-1]) if top.degree() == bottom.degree() else 0.0
        with np.errstate(all="ignore"):
            residues = -top(roots) / bottom.deriv()(roots)
            if (abs(residues / roots) <= _LARGEST_TERM).all():
                residues = (residues * np.where(roots.imag, 2, 1))[roots.imag >= 0]
                return cls(poles, tuple(map(complex, residues)), limit)
        # Each real factor of the denominator is divided out in turn, and leaves a remainder.
        rest, terms = (top - limit * bottom) / bottom.coef[-1], []
        for pole in poles:
            pair = [abs(pole) ** 2, -2 * pole.real, 1]
            rest, remainder = divmod(rest, Polynomial(pair if pole.imag else [-pole.real, 1]))
            unit = 1j / pole.imag if pole.imag else -1 + 0j  # the residue of one over the factor
            terms.append((complex(unit * remainder(pole)), unit))
        nested, nesting = zip(*terms, strict=True)
        return cls(poles, nested, limit, nesting)

    def acting_on(self, operand: Any, term: Callable[[int, complex, Any], Any]) -> Any:
        """Return ``r(Z) operand``, for a number or a matrix Z.

        ``term(k, c, v)`` must return the real part of ``c (poles[k] - Z)^-1``, applied to ``v``.
        """
        total = term(0, self.residues[0], operand)
        for k in range(1, len(self.poles)):
            total = term(k, self.nesting[k], total) if self.nesting else total
            total = total + term(k, self.residues[k], operand) if self.residues[k] else total
        return total + operand * self.at_infinity

    def __call__(self, z: Any) -> Any:
        def term(k: int, c: complex, v: Any) -> Any:
            pole = self.poles[k]
            return v * (c / (pole - z) + c.conjugate() / (pole.conjugate() - z)) / 2

        return np.real_if_close(self.acting_on(1.0, term))[()]

    @property
    def order(self) -> int:
        """The largest p with ``r(z) = exp(z) + O(z^(p+1))``."""
        if not all(self.poles):
            return -1
        powers = np.arange(4 * len(self.poles) + 2)  # No map of its degree matches so many.

        def term(k: int, c: complex, series: Any) -> Any:
            return np.convolve(series, (c / complex(self.poles[k]) ** (powers + 1)).real)[powers]

        series = self.acting_on(1.0 * (powers == 0), term)
        misses = (k for k in powers.tolist() if abs(series[k] * math.gamma(k + 1) - 1) > 1e-9)
        return int(next(misses, powers.size)) - 1

    @property
    def verdict(self) -> str:
        """What the r(inf) criterion says of the steps at which the map is nonnegative."""
        if any(pole.real <= 0 for pole in self.poles) or self.at_infinity >= 1:
            return "outside the criterion"
        return "one-sided window" if self.at_infinity >= 0 else "bounded window at most"


MAPS = {
    "backward-euler": RationalMap((1 + 0j,), (1 + 0j,)),
    "crank-nicolson": RationalMap((2 + 0j,), (4 + 0j,), at_infinity=-1.0),
    "pade02": RationalMap((1 + 1j,), (2j,)),
}
