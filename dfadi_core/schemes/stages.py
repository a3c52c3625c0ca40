"""The implicit stages of a stabilising-correction scheme, written on increments.

A stage is ``Y_j = S_j (Y_{j-1} - theta dt F_j U)``. For ``d = Y - U`` it reads
``d_j = S_j d_{j-1} + E_j U``, and the defect ``E_j = S_j (I - theta dt F_j) - I`` vanishes when S_j
is the exact resolvent. Only Pade stages and the Picard solve have one.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.algebra.factors import Factor
from dfadi_core.arrays import Array
from dfadi_core.equation.cross import Cross


@dataclass
class Stage:
    block: Banded | Cross
    solve: Factor  # S_j
    step: float  # theta dt
    exact: bool
    repaired: bool = False  # the operand also gets (theta dt F_j)^2 U / 2

    def explicit_part(self, base: Array) -> Array:
        apply = functools.partial(self.block.apply, scale=-self.step)
        change = apply(base, np.empty_like(base))
        if self.repaired:
            return base + change + apply(change, np.empty_like(base)) / 2
        return base + change


def correct(
    stages: list[Stage],
    change: Array,
    result: Array,
    base: Array,
    watch: Callable[[Array], None] | None,
    lifts: Sequence[Array] = (),
) -> Array:
    """Run the stages on an increment to ``base``, into ``result``; ``watch`` sees each operand.

    Each of ``lifts`` is added before the stage of its place.
    """
    for k, stage in enumerate(stages):
        if k < len(lifts):
            change = change + lifts[k]
        if watch:
            watch(change + stage.explicit_part(base))
        if stage.exact:
            stage.solve(change, result)
        else:
            stage.solve(np.add(change, stage.explicit_part(base), out=result), result)
            result -= base
        change = result
    return result


def correct_transposed(stages: list[Stage], change: Array, base: Array) -> None:
    """The transpose of ``correct``, for stages made of transposed blocks; it adds to ``base``."""
    for stage in reversed(stages):
        if not stage.exact:
            base -= change
        stage.solve(change, change)
        if not stage.exact:
            base += stage.explicit_part(change)
