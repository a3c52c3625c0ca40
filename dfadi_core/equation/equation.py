"""Assembling the parts of a density's operator ``A_x + A_y + ... + cross + jumps``, at any time."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.algebra.switching import Switching
from dfadi_core.arrays import Array, Workspace
from dfadi_core.equation.coefficients import Coefficients
from dfadi_core.equation.cross import CentredCross, Cross, OneSidedCross, Term
from dfadi_core.equation.cuts import Cuts
from dfadi_core.equation.face_stencils import face_fluxes, scharfetter_gummel
from dfadi_core.equation.fitted import fitted_fluxes, with_fluxes
from dfadi_core.equation.mixed import Separated
from dfadi_core.equation.planning.layers import interface_faces, joined
from dfadi_core.equation.planning.plan import Plan
from dfadi_core.equation.planning.walls import Behaviour, exit_speed
from dfadi_core.equation.rates import Rates
from dfadi_core.equation.stencils import Stencil
from dfadi_core.equation.unassembled import Unassembled
from dfadi_core.equation.wide import Remainder
from dfadi_core.errors import InputError
from dfadi_core.mesh.cells import Index
from dfadi_core.mesh.grid import Grid
from dfadi_core.recent import Built, Latest
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import ONE_SIDED_STENCILS

if TYPE_CHECKING:
    from dfadi_core.equation.jumps.generator import JumpGenerator, JumpRates


class Equation:
    """Each block is assembled again only if its own coefficients depend on time."""

    def __init__(self, problem: Problem, stencil: Any, plan: Plan | None = None) -> None:
        self.problem, self.plan = problem, plan or Plan.plain(problem)
        ends = self.plan.ends
        self.grid = Grid(problem, stencil, [(lower.ghost, upper.ghost) for lower, upper in ends])
        self.coefficients = Coefficients(problem, self.grid, self.plan.averaged)
        self._weigh = scharfetter_gummel if stencil == "scharfetter-gummel" else stencil
        self.fitted = [self._fitted_faces(axis) for axis in range(len(ends))]
        self.wide = stencil == "central8"
        # A function weighs all faces itself, and leaves the table only the cross terms.
        narrow = "central-nodal" if callable(self._weigh) else "central4" if self.wide else stencil
        self.stencils = [self._stencil(narrow, axis) for axis in range(len(ends))]
        wide = range(len(ends)) if self.wide else ()
        self.remainders = {k: found for k in wide if not (found := self._remainder(k)).vanishes}
        self._explicit_roles = ["cross", *(("wide", axis) for axis in self.remainders)]
        self.work = Workspace(self.grid.shape)
        self.conserves_mass = stencil != "df-nodal"
        self.centred = stencil not in ONE_SIDED_STENCILS
        self.axes = range(len(self.stencils))
        self._latest = Latest()
        self.assembled_ahead: dict[Hashable, Callable[[float], Banded | None]] = {}  # by role
        # The discount joins an axis along which it varies, so that lines can still share a matrix.
        used = problem.discount.uses(problem.variables) if problem.discount else []
        self.discounted = next((k for k, name in enumerate(problem.axes) if name in used), 0)
        if not problem.backward:  # in the last stage, a scheme can tell how much it kills
            self.discounted = self.axes[-1]
        # A thin sink is stiff, and must be solved for together with the diffusion that feeds it.
        thin = self.coefficients.thin_sinks(sum(self.grid.extents["t"]) / 2)
        self.discounted = next(iter(thin), self.discounted)
        self._moving = self._moving_roles() if problem.depends_on_time() else set()

    def _moving_roles(self) -> set[Hashable]:
        """Of a problem with ``t``, the axes and the names of the parts that change with it."""
        problem, covariance = self.problem, self.problem.covariance
        fields: dict[Hashable, Sequence[Field | None]] = {
            k: (problem.drift[k], covariance[k][k], self.discount_in(k), *axis.given("rate"))
            for k, axis in enumerate(problem.axes.values())
        }
        fields |= {
            "discount": [problem.discount],
            "cross": [covariance[i][j] for i, j in problem.pairs],
            "separated": sum(covariance, ()),
            "switching": problem.varying_rates,
            "jumps": [problem.jumps.intensity] if problem.jumps else [],
        }
        roles = {role for role, own in fields.items() if problem.depends_on_time(None, *own)}
        if problem.regions:  # The cuts of a cross term depend on the other parts.
            roles.add("cross")
        return roles | {"transport", *(("wide", axis) for axis in self.axes if axis in roles)}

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

    def discount_in(self, axis: int) -> Field | None:
        return self.problem.discount if axis == self.discounted else None

    def moves(self, role: Hashable) -> bool:
        return role in self._moving

    def _at(
        self, role: Hashable, time: float, build: Callable[..., Built], *arguments: Any
    ) -> Built:
        return self._latest(role, role in self._moving and (time,), build, *arguments)

    def _ahead(self, role: Hashable, time: float) -> Banded | None:
        return blocks(time) if (blocks := self.assembled_ahead.get(role)) else None

    def version(self, role: Hashable, time: float) -> object:
        """Return what is equal at all the times at which a part is one and the same object.

        For a block that was assembled ahead it is that block, whose numbers do change: it holds
        those of the time for which it was last asked.
        """
        return role in self._moving and (self._ahead(role, time) or (time,))

    def directional(self, axis: int, time: float) -> Banded:
        return self._ahead(axis, time) or self._at(axis, time, self._assemble, axis, time)

    def _assemble(self, axis: int, time: float) -> Banded:
        stencil = self.stencils[axis]
        discount = self.coefficients.discount(time) if self.discount_in(axis) else None
        if cuts := self.cuts(time):
            discount = None if discount is None else self.grid.off_walls(discount)
            return stencil.completed(cuts.block(axis), discount)
        drift = self.coefficients.drift(axis, time, stencil.drift_at_faces)
        if self.moves(axis) and not (self.fitted[axis] or stencil.mesh.ghost_sides):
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
        if self.fitted[axis] or stencil.mesh.ghost_sides:
            for first, fluxes in self._wall_and_fitted_fluxes(axis, time):
                operator = with_fluxes(operator, self.grid, first, fluxes)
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

    def _fitted_faces(self, axis: int) -> list[slice]:
        """The runs of faces with fitted fluxes, counted on the real mesh."""
        faces = self.grid.real.meshes[axis].points.size - 1
        if self.plan.fitted or callable(self._weigh):
            return [slice(0, faces)]
        lower, upper = (min(end.fitted, max(faces // 3, 1)) for end in self.plan.ends[axis])
        runs = slice(0, lower), slice(faces - upper, faces)
        return joined([*runs, *interface_faces(self.problem, self.grid.real, axis)])

    def _wall_and_fitted_fluxes(self, axis: int, time: float) -> list[tuple[int, Array]]:
        """Fluxes that the stencil omits: runs of ``(4, faces, lines)``, with their first face."""
        mesh, real, fluxes = self.grid.meshes[axis], self.grid.real, []
        for faces in self.fitted[axis]:
            if callable(self._weigh):
                weights = face_fluxes(self._weigh, self.problem, real, axis, time)
            else:
                weights = fitted_fluxes(self.problem, real, axis, time, faces)
            if not np.isfinite(weights).all():
                cause = f"must be positive, and the drift finite, between the nodes of {mesh.name}"
                raise InputError(f"problem.covariance[{axis}][{axis}]", cause)
            fluxes.append((mesh.real.start + faces.start, weights))
        for side in mesh.ghost_sides:
            if mesh.axis.condition(side, "rate"):
                own = real.meshes[axis]
                speed = own.as_lines(real.on_wall(own, side, "rate", time))[0]
            else:
                wall = Behaviour(self.problem, real, axis, side, time)
                speed = exit_speed(wall, self.problem.backward)
            weights = np.array([0, side, side - 1, 0])[:, None, None] * speed
            fluxes.append((side * (mesh.size - 2), weights))
        return fluxes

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
