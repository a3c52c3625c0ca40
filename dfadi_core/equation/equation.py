"""Assembling the parts of a density's operator ``A_x + A_y + ... + cross + jumps``, at any time."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.algebra.switching import Switching
from dfadi_core.arrays import Array, Workspace
from dfadi_core.equation.coefficients import Coefficients
from dfadi_core.equation.cross import CentredCross, Cross, OneSidedCross, Term
from dfadi_core.equation.cuts import Cuts
from dfadi_core.equation.face_stencils import scharfetter_gummel
from dfadi_core.equation.mixed import Separated
from dfadi_core.equation.omitted_fluxes import OmittedFluxes
from dfadi_core.equation.parts import Parts
from dfadi_core.equation.planning.plan import Plan
from dfadi_core.equation.rates import Rates
from dfadi_core.equation.stencils import Stencil
from dfadi_core.equation.unassembled import Unassembled
from dfadi_core.equation.wide import Remainder
from dfadi_core.mesh.cells import Index
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import ONE_SIDED_STENCILS

if TYPE_CHECKING:
    from dfadi_core.equation.jumps.generator import JumpGenerator, JumpRates


class Equation(Parts):
    """Each block is assembled again only if its own coefficients depend on time."""

    def __init__(self, problem: Problem, stencil: Any, plan: Plan | None = None) -> None:
        self.plan, self.axes = plan or Plan.plain(problem), range(len(problem.axes))
        ends = self.plan.ends
        self.grid = Grid(problem, stencil, [(lower.ghost, upper.ghost) for lower, upper in ends])
        self.coefficients = Coefficients(problem, self.grid, self.plan.averaged)
        super().__init__(problem, self._discounted_axis(problem))
        weigh = scharfetter_gummel if stencil == "scharfetter-gummel" else stencil
        self._omitted = [OmittedFluxes(problem, self.grid, self.plan, weigh, k) for k in self.axes]
        self.fitted = [omitted.fitted for omitted in self._omitted]
        self.wide = stencil == "central8"
        # A function weighs all faces itself, and leaves the table only the cross terms.
        narrow = "central-nodal" if callable(weigh) else "central4" if self.wide else stencil
        self.stencils = [self._stencil(narrow, axis) for axis in self.axes]
        wide = self.axes if self.wide else ()
        self.remainders = {k: found for k in wide if not (found := self._remainder(k)).vanishes}
        self._explicit_roles = ["cross", *(("wide", axis) for axis in self.remainders)]
        self.work = Workspace(self.grid.shape)
        self.conserves_mass = stencil != "df-nodal"
        self.centred = stencil not in ONE_SIDED_STENCILS

    def _discounted_axis(self, problem: Problem) -> int:
        """Choose the axis whose block holds the discount."""
        # A thin sink is stiff, and must be solved for together with the diffusion that feeds it.
        if thin := self.coefficients.thin_sinks(sum(self.grid.extents["t"]) / 2):
            return next(iter(thin))
        if not problem.backward:  # In the last stage, a scheme can tell how much it kills.
            return self.axes[-1]
        # The discount joins an axis along which it varies, so that lines can still share a matrix.
        used = problem.discount.uses(problem.variables) if problem.discount else []
        return next((k for k, name in enumerate(problem.axes) if name in used), 0)

    def _stencil(self, name: str, axis: int) -> Stencil:
        mesh, faces, for_values = self.grid.meshes[axis], self.fitted[axis], self.plan.for_values
        closures = tuple(end.closure for end in self.plan.ends[axis])
        key = name, closures, repr(faces), for_values
        return mesh.kept(key, Stencil, name, mesh, closures, faces, for_values)

    def _remainder(self, axis: int) -> Remainder:
        stencil, faces = self.stencils[axis], self.fitted[axis]
        backward = self.problem.backward
        return stencil.mesh.kept(
            (Remainder, stencil, backward), Remainder, stencil, faces, backward
        )

    def directional(self, axis: int, time: float) -> Banded:
        return self._ahead(axis, time) or self._at(axis, time, self._assemble, axis, time)

    def _assemble(self, axis: int, time: float) -> Banded:
        stencil = self.stencils[axis]
        discount = self.coefficients.discount(time) if self.discount_in(axis) else None
        if cuts := self.cuts(time):
            discount = None if discount is None else self.grid.off_walls(discount)
            return stencil.completed(cuts.block(axis), discount)
        drift = self.coefficients.drift(axis, time, stencil.drift_at_faces)
        if self.moves(axis) and not self._omitted[axis]:
            coefficients = drift, self.coefficients.covariance(time)[axis][axis], discount
            if Unassembled.suits(stencil, coefficients):
                return Unassembled(stencil, coefficients, self.held(axis))
        return stencil.completed(self._fluxes(axis, time, drift), discount)

    def cuts(self, time: float) -> Cuts | None:
        """What the regions change in the operator, if there are any."""
        if not self.problem.regions:
            return None
        whole = self.conservative(time)
        return self._latest("cuts", self.moves("transport") and (time,), Cuts, self.grid, *whole)

    def _fluxes(self, axis: int, time: float, drift: Array | None = None) -> Banded:
        """The conservative part of a block, in which mass can leave an absorbing wall too."""
        stencil = self.stencils[axis]
        if drift is None:
            drift = self.coefficients.drift(axis, time, stencil.drift_at_faces)
        operator = stencil.generator(drift, self.coefficients.covariance(time)[axis][axis])
        operator = self._omitted[axis].added_to(operator, time)
        operator.held = self.held(axis)
        return operator

    def held(self, axis: int) -> list[Index]:
        """The lines along an axis that lie on the absorbing walls of the others."""
        return [mesh.plane(node) for mesh, node in self.grid.walls if mesh.number != axis]

    def conservative(self, time: float) -> tuple[list[Banded], Cross | None]:
        """The blocks of drift and noise alone, for a density that is not zero on the walls."""

        def build() -> tuple[list[Banded], Cross | None]:
            matrix = self.coefficients.covariance(time)
            terms = [t for (i, j), s in self._cross_stencils.items() for t in s(matrix[i][j])]
            cross = Cross(terms, self.work) if terms else None
            return [self._fluxes(axis, time) for axis in self.axes], cross

        return self._at("transport", time, build)

    def transport(self, density: Array, time: float) -> Array:
        """Each of the ``conservative`` blocks applied, as ``(axes + 1, *grid)``."""
        blocks, cross = self.conservative(time)
        result = np.zeros((len(blocks) + 1, *self.grid.shape))
        for block, target in zip([*blocks, cross], result, strict=True):
            if block:
                block.apply(density, target)
        return result

    def killing(self, density: Array, time: float) -> float:
        """The rate at which the discount removes mass."""

        def build() -> Array:
            return self.grid.off_walls(self.coefficients.discount(time))

        rates = self._latest("killing", self.moves("discount") and (time,), build)
        return self.grid.integral(rates * density)

    def _cross_coefficient(self, pair: tuple[int, int], time: float) -> Array:
        return self.grid.off_walls(self.coefficients.covariance(time)[pair[0]][pair[1]])

    @functools.cached_property
    def _cross_stencils(self) -> dict[tuple[int, int], CentredCross | OneSidedCross]:
        def build(i: int, j: int) -> CentredCross | OneSidedCross:
            pair, remainders = (self.stencils[i], self.stencils[j]), self.remainders
            if not self.centred:
                return OneSidedCross(*pair)
            parts = *pair, (remainders.get(i), remainders.get(j))
            return pair[0].mesh.kept(parts, CentredCross, *parts)

        return {pair: build(*pair) for pair in self.problem.pairs}

    def cross(self, time: float) -> Cross | None:
        """The sum of the cross terms and of a wide stencil's remainders, if any is not zero."""
        if not (self._cross_stencils or self.remainders):
            return None
        return self._latest("explicit", self.cross_version(time), self._explicit, time)

    def cross_version(self, time: float) -> list[object]:
        """Return the ``version`` of each part that ``cross`` holds."""
        return [self.version(role, time) for role in self._explicit_roles]

    def _explicit(self, time: float) -> Cross | None:
        terms = self._at("cross", time, self._cross_terms, time)
        blocks = [self._wide_block(axis, time) for axis in self.remainders]
        entries = cuts.cross_entries() if terms and (cuts := self.cuts(time)) else None
        return Cross(terms, self.work, blocks, entries=entries) if terms or blocks else None

    def _cross_terms(self, time: float) -> list[Term]:
        terms = []
        for pair, stencil in self._cross_stencils.items():
            if (coefficient := self._cross_coefficient(pair, time)).any():
                terms += stencil(coefficient)
        return terms

    def _wide_block(self, axis: int, time: float) -> Banded:
        if ready := self._ahead(("wide", axis), time):
            return ready
        variance = self.coefficients.covariance(time)[axis][axis]
        block = self.remainders[axis].block(self.coefficients.drift(axis, time), variance)
        block.held = self.held(axis)
        return block

    def separated(self, time: float) -> Separated:
        """The cross coefficient of two axes as a product, where ``cross`` is not None."""

        def build() -> Separated:
            coefficient = self._cross_coefficient((0, 1), time)
            matrix = self.coefficients.covariance(time)
            return Separated(coefficient, [float(matrix[k][k].max()) ** 0.5 for k in self.axes])

        return self._at("separated", time, build)

    @functools.cached_property
    def jump_rates(self) -> "JumpRates":
        from dfadi_core.equation.jumps.generator import JumpRates  # SciPy's FFT is slow to import

        assert self.problem.jumps is not None
        return JumpRates(self.problem.jumps, self.grid, self.plan.averaged)

    def jumps(self, time: float) -> "JumpGenerator | None":
        if self.problem.jumps is None:
            return None

        def build() -> "JumpGenerator":
            from dfadi_core.equation.jumps.generator import JumpGenerator

            intensity = self.grid.off_walls(self.coefficients.intensity(time))
            return JumpGenerator(self.jump_rates, intensity)

        return self._at("jumps", time, build)

    @functools.cached_property
    def rates(self) -> Rates | None:
        return Rates(self.problem, self.grid, self.plan.averaged) if self.problem.rates else None

    def switching(self, time: float) -> Switching | None:
        """The part that moves mass between discrete states, if any does."""
        if (rates := self.rates) is None:
            return None
        return self._at(
            "switching", time, lambda: Switching(rates(time), self.grid.exits, self.work)
        )

    def discount_range(self, time: float) -> tuple[float, float]:
        def build() -> tuple[float, float]:
            rates = self.coefficients.discount(time)
            return float(rates.min()), float(rates.max())

        return self._at("discount", time, build)

    def relaxation_rates(self, time: float) -> list[float]:
        """For each axis, roughly the rate at which the solution settles along all of it."""
        rates = []
        for axis, mesh in enumerate(self.grid.meshes):
            length = mesh.points[-1] - mesh.points[0]
            speed = float(abs(self.coefficients.drift(axis, time)).mean())
            noise = float(self.coefficients.covariance(time)[axis][axis].mean())
            rates.append(max(math.pi**2 / 2 * noise / length**2, 2 * speed / length))
        return rates

    def stiffness(self, time: float, switching: bool = True) -> float:
        """An upper estimate of the generator's norm, with or without the switching of states."""
        jumps = self.jumps(time)
        norms = (self.directional(axis, time).norm() for axis in self.axes)
        directional: float = self._latest("norm", self.moves("transport") and (time,), sum, norms)
        part = self.switching(time) if switching else None
        local = directional * len(self.axes) + (part.norm() if part else 0.0)
        return local + (2 * float(jumps.loss.max()) if jumps else 0.0)
