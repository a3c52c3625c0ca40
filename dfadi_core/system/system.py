"""The operator of ``u' = (A_x + A_y + ... + cross + jumps + switching) u + f(t)``."""

from typing import TYPE_CHECKING

import numpy as np

from dfadi_core.algebra.banded import Banded, bind_sum
from dfadi_core.algebra.switching import Switching
from dfadi_core.arrays import Array, run
from dfadi_core.equation.cross import Cross
from dfadi_core.equation.equation import Equation

if TYPE_CHECKING:
    from dfadi_core.equation.jumps.generator import JumpGenerator


class System:
    """The parts of an equation, as they act on the state of a run.

    An equation assembles the operator of a density. A backward run advances the value times the
    cell volumes, on which the transposed operator acts. The parts are transposed here, so that
    schemes and solvers need not know the direction.
    """

    def __init__(self, equation: Equation, transposed: bool | None = None) -> None:
        self.equation, self.problem, self.grid = equation, equation.problem, equation.grid
        self.axes, self.work = equation.axes, equation.work
        self.transposed = equation.problem.backward if transposed is None else transposed
        # Whether the operator has several parts that a step solves for one after another.
        self.splits = len(self.axes) > 1 or bool(self.problem.rates)
        self.time_dependent = equation.moves("transport")

    def block(self, axis: int, time: float) -> Banded:
        """The drift and the diffusion along one axis. One of the blocks holds the discount."""
        block = self.equation.directional(axis, time)
        return block.transposed if self.transposed else block

    def blocks(self, time: float) -> list[Banded]:
        return [self.block(axis, time) for axis in self.axes]

    def switching(self, time: float) -> Switching | None:
        part = self.equation.switching(time)
        return part.transposed if part and self.transposed else part

    def implicit_parts(self, time: float) -> list[Switching | Banded]:
        """The parts that a split step solves for, in that order.

        Stiff switching must come first, or the solves along the axes would mix its large terms.
        """
        return [*filter(None, [self.switching(time)]), *self.blocks(time)]

    def cross(self, time: float) -> Cross | None:
        cross = self.equation.cross(time)
        return cross.transposed if cross and self.transposed else cross

    def jumps(self, time: float) -> "JumpGenerator | None":
        jumps = self.equation.jumps(time)
        return jumps.transposed if jumps and self.transposed else jumps

    def apply(self, values: Array, time: float) -> Array:
        """The sum of all parts, applied to a grid array."""
        run(bind_sum(self.blocks(time), values, result := np.empty(self.grid.shape)))
        if cross := self.cross(time):
            cross.apply(values, result, keep=1.0)
        if switching := self.switching(time):
            switching.apply(values, result, keep=1.0)
        if jumps := self.jumps(time):
            result += jumps.gain(values) - jumps.loss * values
        return result
