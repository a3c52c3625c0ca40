"""The vector work of Arnoldi's method."""

import math

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, lane, load, splat, store


@helper
def _update_and_dot(basis: Array, new: int, scale: float, old: int, against: int) -> float:
    """``basis[new] -= scale basis[old]``, then its dot product with ``basis[against]``."""
    n = basis.shape[1]
    total = splat(0.0)
    for i in range(0, n, WIDTH):
        value = load(basis, new * n + i, n - i) - splat(scale) * load(basis, old * n + i, n - i)
        store(basis, new * n + i, n - i, value)
        total = total + value * load(basis, against * n + i, n - i)
    result = 0.0
    for k in range(WIDTH):
        result += lane(total, k)
    return result


@kernel
def orthonormalise(basis: Array, new: int, window: int, column: Array) -> None:
    """Modified Gram-Schmidt of row ``new`` against the ``window`` rows before it."""
    first = max(new - window, 0)
    product = _update_and_dot(basis, new, 0.0, first, first)
    for old in range(first, new):
        column[old] = product
        product = _update_and_dot(basis, new, product, old, old + 1)
    column[new] = math.sqrt(product)
    if product > 0.0:
        scale = 1.0 / column[new]
        for i in range(basis.shape[1]):
            basis[new, i] *= scale


@kernel
def add_combination(basis: Array, weights: Array, target: Array) -> None:
    """``target += weights @ basis``, in one pass."""
    n = basis.shape[1]
    for i in range(0, n, WIDTH):
        total = load(target, i, n - i)
        for k in range(weights.size):
            total = total + splat(weights[k]) * load(basis, k * n + i, n - i)
        store(target, i, n - i, total)
