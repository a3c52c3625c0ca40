"""A block with a matrix for every line, which is applied and solved without storing its bands.

Where a stencil does not upwind, its block is ``C diag(drift) + D diag(variance) - diag(discount)``,
with the same C and D on all lines. On a large grid that form moves far less memory.
"""

import copy
import functools
import math
from collections.abc import Sequence

import numpy as np

from dfadi_core.algebra.banded import Banded, holding
from dfadi_core.arrays import Array, Calls
from dfadi_core.equation.stencils import Stencil
from dfadi_core.kernels.layout import layout
from dfadi_core.kernels.sweeps import Factors
from dfadi_core.kernels.terms import Elimination, bind_term
from dfadi_core.mesh.cells import Index

_LARGE = 2**15  # With fewer nodes the bands stay in the cache, and Python's time counts for more.

Coefficients = tuple[Array, Array, Array | None]  # the drift, the variance and any discount


class Unassembled(Banded):
    """The ``common`` matrix holds the coefficients that vary along this axis alone.

    Each of the others makes a term of ``kernels/terms.py``. The bands are assembled only if
    something asks for them.
    """

    @staticmethod
    def suits(stencil: Stencil, coefficients: Coefficients) -> bool:
        """Say whether no face is upwinded, and the bands would be five large grid arrays."""
        mesh, shape = stencil.mesh, stencil.mesh.grid_shape
        has_states = mesh.dim != mesh.number
        if math.prod(shape) < _LARGE or len(shape) == 1 or mesh.periodic or has_states:
            return False
        shapes = [each.shape for each in coefficients if each is not None]
        own = np.broadcast_shapes(mesh.lift(mesh.widths).shape, *shapes)
        distinct = layout(own, mesh.dim, shape).stored == shape
        return distinct and stencil.is_centred_for(*coefficients[:2])

    def __init__(self, stencil: Stencil, coefficients: Coefficients, held: Sequence[Index]) -> None:
        mesh = stencil.mesh
        self._stencil, self._coefficients = stencil, coefficients
        self.dim, self.shape, self.size, self.held = mesh.dim, mesh.grid_shape, mesh.size, held
        self.periodic = self._by_state = self._transposed = False
        self._terms, shared = [], np.zeros(stencil.centred_terms[0].bands.shape)
        for matrix, field in zip(stencil.centred_terms, coefficients, strict=True):
            if field is None:
                continue
            if field.size == field.shape[self.dim]:
                shared += matrix.after(field).bands
            else:
                whole = np.require(field, requirements=["C", "W"])
                if whole.shape != self.shape:
                    whole = np.broadcast_to(field, self.shape).copy()
                self._terms.append((self.with_bands(matrix.bands), whole))
        self._common = self.with_bands(shared)

    @functools.cached_property
    def _assembled(self) -> Banded:
        drift, variance, discount = self._coefficients
        block = self._stencil.completed(self._stencil.generator(drift, variance), discount)
        return block.transposed if self._transposed else block

    def __getattr__(self, name: str) -> object:
        if name in ("bands", "slabs", "layout"):
            return getattr(self._assembled, name)
        raise AttributeError(name)

    @functools.cached_property
    def transposed(self) -> "Unassembled":
        other = copy.copy(self)
        vars(other).pop("_assembled", None)
        other._transposed, other._common = not self._transposed, self._common.transposed
        other._terms = [(matrix.transposed, field) for matrix, field in self._terms]
        return other

    @property
    def common(self) -> Banded:
        return self._common

    def bind_terms(self, source: Array, target: Array, scale: float) -> Calls:
        calls = []
        for matrix, field in self._terms:
            calls += bind_term(matrix, field, self._transposed, source, target, scale)
        return holding(calls, self.held, source, target, 1.0, 0.0)

    def norm(self) -> float:
        """Return an upper bound, for which no bands are needed."""
        terms = (matrix.norm() * max(field.max(), -field.min()) for matrix, field in self._terms)
        return self._common.norm() + float(sum(terms))

    def factors(self, pole: complex, step: float, lower: bool) -> Factors | Elimination:
        if pole.imag:
            return super().factors(pole, step, lower)
        return Elimination(self._common, self._terms, self._transposed, pole.real, step)
