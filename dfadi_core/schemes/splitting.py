"""Telling when a step is too long to be split.

The directional solves replace ``I - s (A_x + A_y)`` by ``(I - s A_x)(I - s A_y)``. In a step that
resolves the motion, the difference ``s^2 A_x A_y`` is as small as the scheme's other errors. It is
not where the two directions nearly cancel, as in a slow passage between wells, or where a mode is
stiff along both axes: such a mode stalls, or with a cross term at a wall grows.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from dfadi_core.algebra.banded import bind_sum
from dfadi_core.arrays import Array, run
from dfadi_core.equation.equation import Equation
from dfadi_core.kernels.pointwise import Integrals
from dfadi_core.mesh.timeline import Step
from dfadi_core.system.system import System

_STIFF = 1e5  # a step times the generator's norm, above which a split step loses digits of mass
_CUT_OFF = 0.1  # the weight of a value next to a wall that only ends the mesh
# Over a run, the defect may add up to this share of the solution.
SPLITTING_TOLERANCE = 3e-3


def longest_split_step(equation: Equation, time: float) -> float:
    """The step beyond which splitting is sure to do harm: that in which two blocks both relax."""
    grid, jumps = equation.grid, equation.jumps(time)
    rates = [float(jumps.loss.max())] if jumps else []
    rates += [part.fastest] if (part := equation.switching(time)) else []
    rates += equation.relaxation_rates(time) if rates or len(grid.meshes) > 1 else []
    limits = [sorted(rates)[-2]] if len(rates) > 1 else []
    if len(grid.meshes) == 1:
        limits.append(equation.stiffness(time, switching=False) / _STIFF)
    return 1 / max(limits) if max(limits) > 0 else math.inf


class SplittingTest:
    """Measures the splitting's defect in one step of a run that has so many ``steps``."""

    def __init__(self, system: System, theta: float, steps: int, tolerance: float) -> None:
        self._system, self._theta, self._per_step = system, theta, tolerance / steps
        # The defect may be this share of the motion. With t, unsplit steps cannot reuse factors,
        # and more steps are the cheaper remedy, which the error estimate asks for.
        self._tolerated = 0.1 if system.time_dependent else 0.01
        self._totals_of = Integrals(system.grid.sections, system.grid.meshes[-1].widths)

    def fails(self, values: Array, slope: Array, earlier: Array | None, step: Step) -> bool:
        """Say whether the defect dominates a step that ended at ``values``.

        ``slope`` is the rate of change over the step. ``earlier`` is that over the step before,
        and is overwritten.
        """
        time, dt = (step.start + step.end) / 2, step.length
        norm = self._norm()
        speed, allowed = norm(slope), self._per_step * norm(values) / dt
        if not speed > allowed:
            return False
        # How much the slope turns in a step is dt times the rate of the motion that is resolved.
        earlier = np.zeros_like(slope) if earlier is None else earlier
        turning = norm(np.subtract(slope, earlier, out=earlier)) / speed
        expected = min(self._tolerated + 4 * (self._theta * turning) ** 2, 0.3)
        defect = norm(self._defect(slope, earlier, time, self._theta * dt))
        return turning > 1.5 or defect > max(allowed, expected * speed)

    def _defect(self, slope: Array, target: Array, time: float, step: float) -> Array:
        """``(I - Q^-1 (I - s sum A)) slope``, with Q the product of the directional matrices."""
        blocks = self._system.blocks(time)
        target[:] = slope
        run(bind_sum(blocks, slope, target, scale=-step, keep=1.0))
        if switching := self._system.switching(time):
            switching.apply(slope, target, -step, keep=1.0)
        for part in self._system.implicit_parts(time):
            part.resolvent(step).apply(target, target)
        np.subtract(slope, target, out=target)
        # A defect between states that switch fast does not last, so it does not add up.
        return switching.resolvent(step).apply(target, target) if switching else target

    def _norm(self) -> Callable[[Array], float]:
        """Return the norm for one test. It borrows the schemes' scratch arrays."""
        if not self._system.transposed:
            return self._absolute_mass
        sizes, weights = self._system.work["first"], self._system.work["second"]
        *others, last = self._weights
        np.multiply(math.prod(others), last, out=weights)
        return lambda values: float(np.abs(np.multiply(values, weights, sizes), sizes).max())

    def _absolute_mass(self, values: Array) -> float:
        net, negative, _ = self._totals_of(values)
        return net + 2 * negative

    @functools.cached_property
    def _weights(self) -> list[Array]:
        """For each axis, what turns the state of a backward run into the value that counts."""
        found = []
        for mesh in self._system.grid.meshes:
            weights, layer = 1 / mesh.widths, mesh.size // 10
            for side, end in enumerate(mesh.axis.boundary):
                if end == "open" or (end == "reflecting" and not mesh.axis.physical):
                    weights[:: -1 if side else 1][:layer] *= _CUT_OFF
            found.append(mesh.lift(weights))
        return found
