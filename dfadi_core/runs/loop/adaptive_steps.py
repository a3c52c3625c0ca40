"""Choosing steps by their local error, apart from any scheme.

Each step is taken once whole and once in halves, and the controller keeps their difference at a
fixed, loose level.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.mesh.timeline import Step, Timeline
from dfadi_core.runs.loop.density import Density
from dfadi_core.runs.loop.state import AnyState, State
from dfadi_core.runs.loop.steppers import SingleSteps


@dataclass(frozen=True)
class StepControl:
    """The constants of the controller, which is of the integral kind for a second-order scheme.

    See Hairer, Norsett and Wanner, Solving Ordinary Differential Equations I, section II.4.
    """

    local_error: float = 2e-3
    """The error of one step at which it aims, as a share of the solution."""
    least_weight: float = 0.03
    """An error long before the next output has mostly faded by then, but counts this much."""
    rejected_above: float = 1.3
    """A step is tried again if it is this many times too long."""
    most_growth: float = 4.0
    """A step is at most this many times as long as the one before."""
    kept_between: tuple[float, float] = (0.85, 1.5)
    """A change of the length by a factor in this range is not worth new factors."""
    least_need: float = 0.1
    """A step whose error is negligible counts as this share of a needed one."""
    stalled_steps: int = 12
    """After so many steps without growth, an unsplit step is tried."""
    worth_unsplitting: float = 100.5
    """That is done only if more than a hundred such steps remain to the next stop."""
    limited_steps: int = 100
    """After so many steps, a limiter that has moved a tenth of the mass shows a coarse mesh."""
    most_steps: int = 3000
    """Beyond so many steps, not counting those that it must land on, they grow regardless."""


class Stretch(NamedTuple):
    start: float
    end: float
    need: float  # how many steps with the controller's local error it takes; not a whole number
    unsplit: bool


class StepDoubling:
    """A stepper that goes on from two half steps, and measures one whole step against them.

    For a value, only the ``region``, which is an interval of each axis, counts.
    """

    _FAINT = 1e-4  # A value is taken to be at least this share of its largest terminal value.

    def __init__(self, state: State, region: Sequence[tuple[float, float]]) -> None:
        # The whole steps and the halves each keep their own factors.
        self._whole, self._half = (SingleSteps(state.system, state.settings) for _ in range(2))
        self._grid, self._of_value = state.grid, not isinstance(state, Density)
        self._weights = np.ones(state.grid.point)
        for mesh, (lower, upper) in zip(state.grid.meshes, region, strict=True):
            inside = (mesh.nodes >= lower) & (mesh.nodes <= upper)
            self._weights = self._weights * mesh.lift(inside / mesh.widths)
        # A value may start from nothing in the region, and reach it from beyond.
        largest = float((abs(state.values) / state.grid.volumes()).max())
        self._least_size = 0.0 if self.norm(state.values) else self._FAINT * largest

    def norm(self, values: Array) -> float:
        if self._of_value:
            return float((abs(values) * self._weights).max())
        return self._grid.integral(abs(values))

    def _size(self, before: State, after: State) -> float:
        """Return what an error is measured against: the value, or the mass.

        Expectations count by their own size, so with them it is the mass that is left.
        """
        if not isinstance(after, Density):
            return max(self.norm(after.values), self._least_size)
        if after.exchange or not after.settings.expectations:
            return after.size(self._grid.without_ghosts(after.values))
        return max(self.norm(before.values), 1e-30 * after.account.start)

    def step(self, state: AnyState, step: Step) -> tuple[AnyState, float]:
        whole, halves, middle = state.copy(), state.copy(), (step.start + step.end) / 2
        self._whole.step(whole, step)
        for start, end in ((step.start, middle), (middle, step.end)):
            self._half.step(halves, step._replace(start=start, end=end, length=step.length / 2))
        error = self.norm(whole.values - halves.values) / (self._size(state, halves) or 1.0)
        return halves, error if math.isfinite(error) else 1e30


class AdaptiveSteps:
    """A controller that lands on each step's end in ``stops``, and chooses the steps in between.

    ``taken`` collects the accepted steps, each with whether its end must be kept. With
    ``unsplit_from`` the steps may go over to the unsplit scheme, and do so from that length on.
    With ``may_give_up`` it ends the run, and sets ``too_coarse``, if the mesh misses the solution.
    """

    def __init__(
        self,
        stops: Timeline,
        stepper: StepDoubling,
        state: State,
        unsplit_from: float | None,
        may_give_up: bool,
    ) -> None:
        self._stops, self._stepper, self._control = stops, stepper, StepControl()
        self._may_unsplit, self._may_give_up = unsplit_from is not None, may_give_up
        self._unsplit_from = unsplit_from or math.inf
        # In a long run, splitting can swamp a slow rate well before it is sure to.
        long = stops.outputs[-1] > 5 * self._unsplit_from and state.system.splits
        self._tested_from = self._unsplit_from / 50 if long else math.inf
        self._backward, self._origin = state.system.transposed, state.time
        self.ahead = list(stops.steps(self._backward))[::-1]  # The next stop is the last.
        self._length = 0.0  # of the next step; zero at the start and after a discontinuity
        self._rough = True  # whether the next step follows the start or a discontinuity
        self._stalled = 0  # steps since the last that grew
        self.taken: list[tuple[Stretch, bool]] = []
        self.too_coarse = False

    def propose(self, state: State) -> Step | None:
        many = len(self.taken) > self._control.limited_steps + self._stops.count + 1
        limited = isinstance(state, Density) and state.limited > 0.1
        self.too_coarse = self._may_give_up and many and limited
        if self.too_coarse or not self.ahead:
            return None
        self._state, stop, time = state, self.ahead[-1], state.time
        self._length = self._length or self._first_length(state, stop)
        self._shortest = max(1e-10 * abs(time), 1e-30 * self._stops.longest)
        count = math.ceil(abs(stop.end - time) / max(self._length, self._shortest) * (1 - 1e-9))
        end = time + (stop.end - time) / count if count > 1 else stop.end
        # The very same number lets a scheme reuse its factors.
        length = self._length if math.isclose(abs(end - time), self._length) else abs(end - time)
        damped = int(self._rough and bool(state.settings.damping))
        return Step(time, end, length, None, unsplit=length >= self._unsplit_from, pieces=damped)

    def _first_length(self, state: State, stop: Step) -> float:
        """Return the time in which the state changes by as much as itself."""
        norm, middle = self._stepper.norm, (stop.start + stop.end) / 2
        slope = state.system.apply(state.values, middle)
        speed = norm(slope) / (norm(state.values) or 1.0)
        return min(stop.length / 8, 2 / speed) if speed > 0 else stop.length / 8

    def accepts(self, step: Step, error: float) -> bool:
        control, stop, outputs = self._control, self.ahead[-1], self._stops.outputs
        self._test_splitting(step, error)
        after = outputs.searchsorted(stop.end, "right" if self._backward else "left")
        output = outputs[after - self._backward]
        weight = max((step.end - self._origin) / (output - self._origin), control.least_weight)
        need = (error * weight / control.local_error) ** (1 / 3)
        overdue = len(self.taken) > control.most_steps + self._stops.count
        if need > control.rejected_above and not overdue and self._length > 2 * self._shortest:
            self._length = min(step.length, self._length) * max(0.8 / need, 0.1)
            return False
        self._record(step, stop, need)
        change = 1.1 if overdue else min(0.9 / max(need, 1e-9), control.most_growth)
        self._adapt(step.length, change, overdue)
        self._rough = False
        if step.end == stop.end:
            self.ahead.pop()
            if self.ahead and self.ahead[-1].after_jump:
                self._length, self._rough = 0.0, True
        return True

    def _record(self, step: Step, stop: Step, need: float) -> None:
        stops = self._stops
        # A step that the forcing cut short is needed, even if this mesh shows no error.
        forced = stops.count >= stops.outputs.size and math.isclose(step.length, stop.length)
        need = min(max(need, 0.5 if forced else self._control.least_need), 4.0)
        kept = step.end == stop.end and (stop.output is not None or step.end in stops.jumps)
        start, end = sorted((step.start, step.end))
        self.taken.append((Stretch(start, end, need, step.unsplit), kept))

    def _adapt(self, length: float, change: float, overdue: bool) -> None:
        least, most = self._control.kept_between
        self._stalled = self._stalled + 1 if change < most else 0
        if least < change < most and not overdue:
            self._length = length
        else:
            self._length = length * change if change < 1 else max(length * change, self._length)

    def _test_splitting(self, step: Step, error: float) -> None:
        """Go on unsplit if that is what lets the steps grow."""
        far = abs(self.ahead[-1].end - step.start) > self._control.worth_unsplitting * step.length
        stalled = self._stalled == self._control.stalled_steps and far
        if step.unsplit or self._rough or not (stalled or step.length > self._tested_from):
            return
        self._tested_from = max(self._tested_from, 2 * step.length)
        unsplit = step._replace(unsplit=True)
        if self._may_unsplit and self._stepper.step(self._state, unsplit)[1] < error / 10:
            self._unsplit_from = step.length / 2
