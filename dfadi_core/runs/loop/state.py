"""What a run carries from step to step."""

import abc
import copy
import math
from typing import Self, TypeVar

from dfadi_core.arrays import Array
from dfadi_core.kernels.pointwise import Integrals
from dfadi_core.mesh.timeline import Batch
from dfadi_core.schemes import Scheme
from dfadi_core.schemes.line import Line
from dfadi_core.spec.problem import Event
from dfadi_core.spec.settings import Settings
from dfadi_core.system.system import System


class State(abc.ABC):
    """The array that the steps advance. A subclass knows how the problem's data drive it.

    ``shown`` is what the user is to see. It is ``values`` itself, except where those were shaped
    for the next steps: a smoothed payoff, or a point with the ripples that keep its variance.
    """

    def __init__(self, system: System, settings: Settings, time: float) -> None:
        self.system, self.settings, self.time = system, settings, time
        self.equation, self.problem, self.grid = system.equation, system.problem, system.grid
        self.values = self.shown = system.work["state"]
        self.totals_of = Integrals(self.grid.sections, self.grid.meshes[-1].widths)
        self.totals = 0.0, 0.0, 0.0
        self.diverged = False
        self.before_event: Self | None = None

    def copy(self) -> Self:
        """Return a state that can take a step without changing this one."""
        other = copy.copy(self)
        other.values, other.before_event = self.values.copy(), None
        other.shown = other.values if self.shown is self.values else self.shown
        return other

    def arrive(self, time: float) -> bool:
        """Take stock after a step, and say whether the values are still finite."""
        self.time, self.shown, self.before_event = time, self.values, None
        self.totals = self.totals_of(self.values)
        self.diverged |= not self.finite
        return self.finite

    @property
    def finite(self) -> bool:
        return math.isfinite(self.totals[0])

    @property
    def arrived(self) -> Self:
        """The state as the latest step left it, before any event of that time."""
        return self.before_event or self

    @abc.abstractmethod
    def advance(self, scheme: Scheme, start: float, end: float, length: float) -> None:
        """Take one step of a scheme, with the sources and the wall data that act during it."""

    @abc.abstractmethod
    def advance_batch(self, scheme: Line, batch: Batch) -> None:
        """Take many steps in compiled code."""

    @abc.abstractmethod
    def undergo(self, event: Event) -> None:
        """Change the values by an event."""

    @abc.abstractmethod
    def solution(self) -> Array:
        """Return the density or the value that is shown."""


AnyState = TypeVar("AnyState", bound=State)
