"""The contract of a scheme, and the factors that all schemes draw on."""

import abc
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from dfadi_core.algebra.banded import Banded
from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Array
from dfadi_core.equation.frame import Frame
from dfadi_core.equation.mixed import Differences, Direct, Picard
from dfadi_core.recent import Built, Latest
from dfadi_core.schemes.obstacle import Contact
from dfadi_core.spec.settings import Settings
from dfadi_core.system.system import System

if TYPE_CHECKING:
    from dfadi_core.system.resolvent import Resolvent


class Drive(NamedTuple):
    """What acts on one step, besides the generator."""

    push: Array  # what a source adds during it, or the change of given boundary values
    ramp: Array | None = None  # how much a wall's stiff inflow grows meanwhile: see Sources.ramp
    contact: Contact | None = None  # with an obstacle, whose last impulse is in the push


class StepFunction(NamedTuple):
    """A user's ``step(system, u, t, dt)``, with the frame that leads to the user's time."""

    step: Callable[..., Array]
    frame: Frame


class Scheme(abc.ABC):
    """One step of a system. A named scheme's backward step is the transpose of its forward one.

    With regions, a correction scheme takes its forward step with the transposed operator instead.
    """

    corrects_contact = False  # whether its stages keep the value above an obstacle themselves
    keeps_steady_states = False  # whether a step leaves alone what a constant push holds still
    takes_reentry = False  # whether its step puts back the mass that re-enters

    def __init__(self, system: System, settings: Settings, tally: Tally) -> None:
        self.system, self.settings, self.tally = system, settings, tally
        self.equation, self.work, self.latest = system.equation, system.work, Latest()
        self._jumps = system.problem.jumps is not None
        # Whether it counts what killing removes, which it can tell only from a leak-free stencil.
        self.kills = "killed" in system.problem.accounts and self.equation.conserves_mass
        self.killed = 0.0  # the mass that its steps have killed

    @property
    @abc.abstractmethod
    def order(self) -> int:
        """The order in time on a fixed mesh; 0 where refining the step alone does not converge."""

    @abc.abstractmethod
    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        """Advance ``values`` in place by ``dt``, with coefficients frozen at ``time``."""

    def restart(self) -> None:  # noqa: B027
        """Forget the steps before, since an event has changed the solution."""

    def count_killing(self, density: Array, time: float, duration: float) -> None:
        """Count what killing takes from one term of the step's own quadrature."""
        self.killed += duration * self.equation.killing(density, time)

    def of_block(
        self,
        role: str,
        axis: int,
        time: float,
        step: float,
        build: Callable[[Banded, float], Built],
    ) -> Built:
        """``build(block, step)``, kept while both stay. The old one is freed first."""
        inputs = self.equation.moves(axis) and (time,), step
        return self.latest((role, axis), inputs, lambda: build(self.system.block(axis, time), step))

    @functools.cached_property
    def resolvent(self) -> "Resolvent":
        from dfadi_core.system.resolvent import Resolvent  # SciPy's solvers are slow to import.

        return Resolvent(self.system)

    @functools.cached_property
    def _differences(self) -> Differences:
        return Differences(self.equation.stencils, self.system.transposed)

    def solve_mixed(self, values: Array, time: float, step: float, spare: Array) -> None:
        """Apply ``(I - step A_xy)^-1`` in place. ``spare`` is overwritten."""
        parts, settings = self.equation.separated(time), self.settings

        def build() -> Direct | Picard:
            if settings.mixed == "direct":
                return Direct(self._differences, parts, step)
            return Picard(self._differences, parts, step, settings, self.work, self.tally)

        self.latest("mixed", (parts, step), build).apply(values, spare)

    def jump(self, values: Array, time: float, step: float) -> None:
        """Apply the jump factor in place, if there are jumps."""
        if self._jumps and (generator := self.system.jumps(time)):
            build = functools.partial(generator.factor, self.settings.jump_factor, step)
            self.latest("jumps", (generator, step), build)(values)
