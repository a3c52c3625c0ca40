"""The time loop that forward and backward runs share."""

import abc
import copy
import math
from typing import Self

import numpy as np

from dfadi_core import schemes
from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.kernels.pointwise import Survey
from dfadi_core.mesh.timeline import Step, Timeline
from dfadi_core.runs.progress import tracked
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.splitting import Monitor
from dfadi_core.schemes.unsplit import Unsplit
from dfadi_core.spec.problem import Event
from dfadi_core.spec.settings import Settings


class March(abc.ABC):
    """One run. Subclasses fill ``state``, and watch it after every step."""

    def __init__(self, equation: Equation, settings: Settings, timeline: Timeline) -> None:
        self.equation, self.settings, self.timeline = equation, settings, timeline
        self.problem, self.grid = equation.problem, equation.grid
        self.state = equation.work["state"]
        self.snapshots = np.empty((timeline.outputs.size, *self.grid.shape))
        self.tally = Tally()
        self.notes: list[str] = []
        self.diverged = False
        self.last_change = 0.0  # the integral of |change| over the last step
        self.survey = Survey(self.grid.sections, self.grid.meshes[-1].widths)
        self.events: dict[float, Event] = {}  # by the end of the step that lands on each
        for event in self.problem.events or ():
            ends = np.array([0.0, *(span.end for span in timeline.spans)])
            self.events[float(ends[abs(ends - event.at[0]).argmin()])] = event
        self._after_events: dict[int, Array] = {}

    def fork(self) -> Self:
        """A run that can try a step without changing this one."""
        other = copy.copy(self)
        other.state = self.state.copy()
        return other

    @abc.abstractmethod
    def advance(self, scheme: schemes.Scheme, start: float, end: float, length: float) -> None:
        """Take one step, or one part of a damped step."""

    @abc.abstractmethod
    def inspect(self, step: Step) -> bool:
        """Look at the state after a step; False if it is no longer finite."""

    @abc.abstractmethod
    def undergo(self, event: Event) -> Array:
        """Change the state by an event, and return what the user would then see."""

    @abc.abstractmethod
    def solution(self) -> Array:
        """The state as the user sees it."""

    @abc.abstractmethod
    def finish(self) -> Solution:
        """What the run gave."""

    def result(self) -> Solution:
        crop = self.grid.without_ghosts
        result = Solution(self.equation, self.timeline.outputs, crop(self.snapshots), self.diverged)
        result.after_events = {k: crop(values) for k, values in self._after_events.items()}
        return result

    def run(self, unsplit_from: float = math.inf, monitor: Monitor | None = None) -> None:
        """Take all steps. Those at least as long as ``unsplit_from`` are not split."""
        parts = self.equation, self.settings, self.tally
        split, unsplit, damping = schemes.build(*parts), Unsplit(*parts), self.settings.damping
        damped = schemes.damped(*parts)
        unwritten = set(range(len(self.snapshots)))
        unwritten.remove(len(unwritten) - 1 if self.problem.backward else 0)
        timeline, sizes = self.timeline, (axis.size for axis in self.problem.axes.values())
        steps = tracked(timeline.steps(self.problem.backward), timeline.count, sizes)
        with np.errstate(all="ignore"):  # a blow-up is reported once, as the status
            for number, step in enumerate(steps, 1):
                scheme = unsplit if step.unsplit or step.length >= unsplit_from else split
                if step.output is not None:
                    self.snapshots[step.output] = self.solution()  # to see what this step does
                if step.after_jump and self.settings.damping:
                    damping = 2
                if damping:
                    self._damp(damped if scheme is split else scheme, step, damping)
                    # A first step cut short by an output time damps too little for the rest.
                    short = step.length < timeline.longest / 2
                    damping *= short and not (step.after_jump or timeline.graded)
                    if not (damping or timeline.jumps):
                        damped = split  # which frees the factors
                elif monitor and scheme is split and monitor.watches(number):
                    before = self.state.copy()
                    self.advance(scheme, step.start, step.end, step.length)
                    monitor.see(number, before, self.state, step)
                else:
                    self.advance(scheme, step.start, step.end, step.length)
                if not self.inspect(step):
                    self.diverged = True
                    break
                if step.output is not None:
                    self._keep(step.output)
                    unwritten.remove(step.output)
                if step.end in self.events:
                    shown = self.undergo(self.events[step.end])
                    if step.output is not None:
                        self._after_events[step.output] = shown
        self.snapshots[list(unwritten)] = np.nan

    def _keep(self, output: int) -> None:
        snapshot, solution = self.snapshots[output], self.solution()
        snapshot -= solution
        net, lost, _ = self.survey(snapshot)
        self.last_change = net + 2 * lost
        snapshot[:] = solution

    def _damp(self, scheme: schemes.Scheme, step: Step, parts: int) -> None:
        edges = np.linspace(step.start, step.end, parts + 1).tolist()
        for k in range(parts):
            self.advance(scheme, edges[k], edges[k + 1], step.length / parts)
