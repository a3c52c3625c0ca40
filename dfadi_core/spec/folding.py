"""Operations on constants, with the same result on every processor.

NumPy's powers and elementary functions differ in the last bit from one instruction set to another.
A constant is part of the text that identifies a problem, so it is rounded from a much more
precise value, which is computed in integer arithmetic.
"""

import decimal
import functools
import math

import numpy as np

from dfadi_core.spec.operations import OPERATIONS

# The standard library has the commonest operations, which spares most problems the import of FLINT.
_DECIMAL = {"**": "power", "exp": "exp", "log": "ln", "log10": "log10"}
# IEEE 754 fixes the result of every other operation.
_INEXACT = {*_DECIMAL, "expm1", "log1p", "erf", "erfc", "gamma", "sin", "cos", "tan"}
_INEXACT |= {"asin", "acos", "atan", "atan2", "sinh", "cosh", "tanh", "asinh"}
_DIGITS = 40


def fold(operation: str, operands: list[float]) -> float:
    """The value of an operation. Zeros, infinities and undefined values are those of NumPy."""
    rough = float(OPERATIONS[operation](*np.array(operands)))
    if operation in _INEXACT and all(x and math.isfinite(x) for x in (rough, *operands)):
        return _rounded(operation, *operands)
    return rough


@functools.lru_cache(maxsize=4096)
def _rounded(operation: str, *operands: float) -> float:
    if operation in _DECIMAL:
        method = getattr(decimal.Context(prec=_DIGITS), _DECIMAL[operation])
        return float(method(*map(decimal.Decimal, operands)))
    import flint

    with flint.ctx.workdps(_DIGITS):
        return float(getattr(flint.arb, operation)(*map(flint.arb, operands)))
