"""Directional factors: one map of one banded generator."""

import functools
from collections.abc import Callable

import numpy as np

from dfadi_core.algebra.banded import Banded, BandedResolvent
from dfadi_core.algebra.maps import RationalMap
from dfadi_core.arrays import Array

# factor(source, target) writes the result to target, which may be source, and returns it.
Factor = Callable[[Array, Array], Array]


def rational(operator: Banded, r: RationalMap, step: float) -> Factor:
    """``r(step A)``: one banded solve for each real pole or conjugate pair."""
    first, *others = (BandedResolvent(operator, pole, step) for pole in r.poles)
    if not others:
        return functools.partial(first.apply, residue=r.residues[0], limit=r.at_infinity)

    def apply(source: Array, target: Array) -> Array:
        terms = zip(others, r.residues[1:], strict=True)
        rest = sum(solve.apply(source, np.empty_like(source), residue) for solve, residue in terms)
        first.apply(source, target, r.residues[0], r.at_infinity)
        target += rest
        return target

    return apply


def tabulated_exponential(operator: Banded, step: float) -> Factor:
    """``exp(step A)`` of one short line, formed once.

    Unlike a Krylov approximation it is accurate entry by entry, so far tails keep their sign.
    """
    import scipy.linalg

    matrix = scipy.linalg.expm(step * operator.dense())
    used = abs(matrix) > 1e-150  # the rest would only make subnormal products
    matrix = np.ascontiguousarray(matrix * used)

    def apply(source: Array, target: Array) -> Array:
        target[:] = matrix @ source
        return target

    return apply
