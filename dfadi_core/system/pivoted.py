"""Solving with ``I - shift A`` for any shift, where the matrix may be singular."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError

_SINGULAR = 1e12  # From this condition number on, the matrix counts as singular.


def pivoted_solver(parts: Sequence[Any], shift: complex) -> Callable[[Array], Any]:
    """Factor the sparse parts with pivoting. GMRES adds any that are only operators."""
    size = parts[0].shape[0]
    operators = [part for part in parts if not sparse.issparse(part)]
    local = sum((part for part in parts if sparse.issparse(part)), sparse.csr_array((size, size)))
    matrix = sparse.csc_array(sparse.eye_array(size) - shift * local)
    singular = InputError("shift", f"I - shift A is singular for the shift {shift:.6g}")
    try:
        factors = linalg.splu(matrix)
    except RuntimeError:
        raise singular from None

    def remainder(x: Any) -> Any:
        return x - shift * factors.solve(sum(part @ x for part in operators))

    def solve(b: Array) -> Any:
        x = factors.solve(b.ravel().astype(matrix.dtype))
        if operators:
            whole = linalg.LinearOperator(matrix.shape, remainder, dtype=matrix.dtype)
            x, failed = linalg.gmres(whole, x, rtol=1e-12, restart=100, maxiter=20)
            if failed:
                raise InputError("shift", f"{singular.cause}, or too nearly so for GMRES")
        return x.reshape(b.shape)

    # The response to a random right side shows the norm of the inverse.
    probe = np.random.default_rng(0).uniform(-1, 1, size)
    if not abs(solve(probe)).max() * (1 + abs(shift) * abs(local).max()) < _SINGULAR:
        raise singular
    return solve
