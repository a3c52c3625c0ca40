"""Thresholds checked in ball arithmetic, where every result carries a rigorous error bound."""

import math
from typing import Any

from dfadi_core.analysis.thresholds import PRECISION, TOLERANCE, threshold
from dfadi_core.arrays import Array
from dfadi_core.errors import ConvergenceError
from dfadi_core.spec.methods import Map, as_map

_MARGIN = 10 * PRECISION
_ABOVE = (1 + _MARGIN, 2.0, 1000.0)


def certify(generator: Array, factor: Map, digits: int = 40) -> tuple[float, float]:
    """A proven bracket of the threshold, of relative width 2e-5, for the matrix as given.

    With every entry known to ``digits`` decimals, one is below -1e-12 at the lower end, and none is
    at the upper end, at twice the threshold or at a thousand times. Else ConvergenceError.

    Parameters
    ----------
    generator : ndarray, shape (n, n)
        The matrix L, as from ``generator``.
    factor : str or RationalMap
        The map r: pade02, crank-nicolson, backward-euler, exponential, or one's own.
    digits : int
        The decimals to which every entry is enclosed.

    Returns
    -------
    lower, upper : float

    Examples
    --------
    >>> from dfadi_core import analysis
    >>> axes = {"x": {"min": -2.5, "max": 2.5, "nodes": 51}}
    >>> L = analysis.generator({"axes": axes, "drift": "-6*x", "covariance": 0.25})
    >>> [round(end, 4) for end in analysis.certify(L, "pade02", digits=20)]
    [0.3115, 0.3115]
    """
    step = threshold(generator, factor)
    if not 0 < step < math.inf:
        raise ConvergenceError(f"there is no crossing to certify: the threshold is {step}")
    below = _has_negative(generator, factor, step * (1 - _MARGIN), digits)
    if not below or any(_has_negative(generator, factor, step * k, digits) for k in _ABOVE):
        raise ConvergenceError(f"the threshold {step:.6g} does not hold in {digits} digits")
    return step * (1 - _MARGIN), step * (1 + _MARGIN)


def _has_negative(generator: Array, factor: Map, step: float, digits: int) -> bool:
    import flint

    for extra in (20, 80, 320):
        with flint.ctx.workdps(digits + extra):
            entries = _entries(flint, flint.arb_mat(generator.tolist()) * step, factor)
            if max(float(entry.rad()) for entry in entries) < 10.0**-digits:
                if any(entry < -TOLERANCE for entry in entries):
                    return True
                if all(entry >= -TOLERANCE for entry in entries):
                    return False
    raise ConvergenceError(f"could not enclose the entries to {digits} digits")


def _entries(flint: Any, scaled: Any, factor: Map) -> list[Any]:
    r, identity = as_map(factor), scaled**0
    if r is None:
        return list(scaled.exp().entries())
    poles = r.poles

    def term(k: int, residue: complex, operand: Any) -> Any:
        if poles[k].imag:
            shifted = flint.acb_mat(identity) * flint.acb(poles[k]) - flint.acb_mat(scaled)
            matrix = (shifted.inv() * flint.acb(residue)).real
        else:
            matrix = (identity * poles[k].real - scaled).inv() * residue.real
        return matrix if operand is identity else matrix * operand

    return list(r.acting_on(identity, term).entries())
