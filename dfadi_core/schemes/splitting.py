"""Telling when a step is too long to be split.

The directional solves replace ``I - s (A_x + A_y)`` by ``(I - s A_x)(I - s A_y)``. In a step that
resolves the motion, the difference ``s^2 A_x A_y`` is as small as the scheme's other errors. It is
not where the two directions nearly cancel, as in a slow passage between wells, or where a mode is
stiff along both axes: such a mode stalls, or with a cross term at a wall grows.
"""

import math

import numpy as np

from dfadi_core.algebra.banded import Resolvent, apply_sum
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.mesh.timeline import Step

_STIFF = 1e5  # a step times the generator's norm, above which a split step loses digits of mass
_CUT_OFF = 0.1  # the weight of a value next to a wall that only ends the mesh
HARMLESS = 3e-3  # of the solution: the most that the defect may add up to over a run


class TooLong(Exception):
    """A split step of this length has spoilt the run."""

    def __init__(self, length: float) -> None:
        self.length = length


def longest_split_step(equation: Equation, time: float) -> float:
    """The step beyond which splitting is sure to do harm: that in which two blocks both relax."""
    grid, jumps = equation.grid, equation.jumps(time)
    rates = [float(jumps.loss.max())] if jumps else []
    rates += equation.relaxation_rates(time) if jumps or len(grid.meshes) > 1 else []
    limits = [sorted(rates)[-2]] if len(rates) > 1 else []
    if len(grid.meshes) == 1:
        limits.append(equation.stiffness(time) / _STIFF)
    return 1 / max(limits) if max(limits) > 0 else math.inf


class Monitor:
    """Measures the defect in a few steps of a run: the 4th, 16th, 64th and so on, and the last."""

    def __init__(self, equation: Equation, theta: float, steps: int, harmless: float) -> None:
        self._equation, self._theta, self._steps, self._harmless = equation, theta, steps, harmless
        self._checked = {min(4**k, steps) for k in range(1, 13)}
        self._slope: Array | None = None
        # The share of the motion that the defect may be. With t, unsplit steps cannot reuse
        # factors, and more steps are the cheaper remedy, which the error estimate asks for.
        self._tolerated = 0.1 if equation.problem.depends_on_time() else 0.01

    def watches(self, number: int) -> bool:
        """Whether it needs to see this step, counted from one."""
        return number in self._checked or number + 1 in self._checked

    def see(self, number: int, before: Array, after: Array, step: Step) -> None:
        """Raise TooLong if the defect dominates this step. ``before`` is overwritten."""
        time, dt = (step.start + step.end) / 2, step.length
        slope = np.subtract(after, before, out=before)
        slope /= dt
        earlier, self._slope = self._slope, slope if number + 1 in self._checked else None
        if number not in self._checked:
            return
        speed, allowed = self._norm(slope), self._harmless * self._norm(after) / self._steps / dt
        if not speed > allowed:
            return
        # How much the slope turns in a step is dt times the rate of the motion that is resolved.
        earlier = np.zeros_like(slope) if earlier is None else earlier
        turning = self._norm(np.subtract(slope, earlier, out=earlier)) / speed
        expected = min(self._tolerated + 4 * (self._theta * turning) ** 2, 0.3)
        defect = self._norm(self._defect(slope, earlier, time, self._theta * dt))
        if turning > 1.5 or defect > max(allowed, expected * speed):
            raise TooLong(dt)

    def _defect(self, slope: Array, target: Array, time: float, step: float) -> Array:
        """``(I - Q^-1 (I - s sum A)) slope``, with Q the product of the directional matrices."""
        equation = self._equation
        blocks = [equation.directional(axis, time) for axis in equation.axes]
        blocks = [block.transposed if equation.problem.backward else block for block in blocks]
        target[:] = slope
        apply_sum(blocks, slope, target, scale=-step, keep=1.0)
        for block in blocks:
            Resolvent(block, 1, step).apply(target, target)
        return np.subtract(slope, target, out=target)

    def _norm(self, values: Array) -> float:
        grid, sizes = self._equation.grid, np.abs(values, out=self._equation.work["first"])
        if not self._equation.problem.backward:
            return grid.integral(sizes)
        for mesh in grid.meshes:
            weights, layer = 1 / mesh.widths, mesh.size // 10
            for side, end in enumerate(mesh.axis.boundary):
                if end == "open" or (end == "reflecting" and not mesh.axis.physical):
                    weights[:: -1 if side else 1][:layer] *= _CUT_OFF
            sizes *= mesh.lift(weights)
        return float(sizes.max())
