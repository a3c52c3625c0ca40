"""Rational approximations of the exponential."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial


@dataclass(frozen=True)
class RationalMap:
    """``r(z) = at_infinity + sum_k residues[k] / (poles[k] - z)``, real on the real axis.

    Of two conjugate poles, list one and double its residue; the real part is taken.

    Parameters
    ----------
    poles, residues : tuple of complex
        The simple poles, and the residue that goes with each.
    at_infinity : float
        The limit for large ``z``.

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

    @classmethod
    def from_polynomials(
        cls, numerator: Sequence[float], denominator: Sequence[float]
    ) -> "RationalMap":
        """The ratio of two polynomials. Its poles must be simple.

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
        if top.degree() > bottom.degree() or bottom.degree() == 0:
            raise ValueError("the map needs a pole, and a finite value at infinity")
        roots = bottom.roots().astype(complex)
        distances = abs(roots[:, None] - roots) + np.diag(np.full(roots.size, np.inf))
        if distances.min() < 1e-3 * abs(roots).max():
            raise ValueError("the denominator has a repeated root; only simple poles are supported")
        poles = roots[roots.imag >= 0]
        residues = -top(poles) / bottom.deriv()(poles) * np.where(poles.imag > 0, 2, 1)
        limit = top.coef[-1] / bottom.coef[-1] if top.degree() == bottom.degree() else 0.0
        return cls(tuple(map(complex, poles)), tuple(map(complex, residues)), float(limit))

    def __call__(self, z: Any) -> Any:
        terms = zip(self.poles, self.residues, strict=True)
        halves = (c / (p - z) + c.conjugate() / (p.conjugate() - z) for p, c in terms)
        return np.real_if_close(self.at_infinity + sum(halves) / 2)[()]

    @property
    def order(self) -> int:
        """The largest p with ``r(z) = exp(z) + O(z^(p+1))``."""
        power, factorial = 0, 1.0
        while True:
            terms = zip(self.poles, self.residues, strict=True)
            coefficient = sum((c / p ** (power + 1)).real for p, c in terms)
            if abs((coefficient + (power == 0) * self.at_infinity) * factorial - 1) > 1e-9:
                return power - 1
            power += 1
            factorial *= power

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
