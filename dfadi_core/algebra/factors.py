"""Directional factors: one map of one banded generator."""

from collections.abc import Callable

import numpy as np

from dfadi_core.algebra.banded import Banded, BandedResolvent
from dfadi_core.arrays import Array, Workspace
from dfadi_core.spec.maps import RationalMap

# factor(source, target) writes the result to target, which may be source, and returns it.
Factor = Callable[[Array, Array], Array]


def rational(
    operator: Banded, r: RationalMap, step: float, work: Workspace | None = None
) -> Factor:
    """``r(step A)``: one banded solve for each real pole or conjugate pair.

    It is quickest on the arrays of ``work``.
    """
    solves = [BandedResolvent(operator, pole, step) for pole in r.poles]
    if len(solves) == 1:
        solve = work.repeating(solves[0].bind) if work else solves[0].apply
        return lambda source, target: solve(source, target, r.residues[0], r.at_infinity)

    def apply(source: Array, target: Array) -> Array:
        target[:] = r.acting_on(source, lambda k, c, v: solves[k].apply(v, np.empty_like(v), c))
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
