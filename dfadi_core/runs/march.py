"""The time loop that forward and backward runs share."""

import abc
import bisect
import copy
import itertools
import math
from typing import Self

import numpy as np

from dfadi_core import schemes
from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.history import foresee
from dfadi_core.kernels.pointwise import Survey
from dfadi_core.mesh.timeline import Step, Steps, Timeline
from dfadi_core.runs.progress import tracker
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.line import Line
from dfadi_core.schemes.splitting import Monitor
from dfadi_core.schemes.unsplit import Unsplit
from dfadi_core.spec.problem import Event
from dfadi_core.spec.settings import Settings

_FORESEEN = 2**15  # steps times nodes, of the blocks that are assembled together
_STRIDE = 512  # steps in compiled code, between looks at round-off and at an interrupt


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
    def stride(self, scheme: Line, steps: Steps, part: slice) -> bool:
        """``advance`` and ``inspect`` for many ordinary steps at once."""

    def advance_many(self, scheme: Line, times: Array, lengths: Array) -> None:
        """``advance``, for steps whose middles are at these times."""
        scheme.steps(self.state, times, lengths)

    @property
    def may_stride(self) -> bool:
        return True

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
        self._split, self._unsplit = schemes.build(*parts), Unsplit(*parts)
        self._damped = self._split if isinstance(self._split, Line) else schemes.damped(*parts)
        self._damping = self.settings.damping or 0
        self._unwritten = set(range(len(self.snapshots)))
        self._unwritten.remove(len(self.snapshots) - 1 if self.problem.backward else 0)
        steps = self.timeline.steps(self.problem.backward)
        steps.unsplit |= steps.lengths >= unsplit_from
        line = self._split if isinstance(self._split, Line) and self.may_stride else None
        stops = sorted(steps.notable() | {*np.flatnonzero(steps.unsplit).tolist()}) if line else []
        show = tracker(steps.count, (axis.size for axis in self.problem.axes.values()))
        done, finite, foresees = 0, True, not line and self.problem.depends_on_time()
        ahead = min(_STRIDE, _FORESEEN // max(self.grid.shape))
        with np.errstate(all="ignore"):  # a blow-up is reported once, as the status
            while done < steps.count and finite:
                stop = min(stops[bisect.bisect_left(stops, done)], done + _STRIDE) if line else 0
                if line and stop > done and not self._damping:
                    finite, done = self.stride(line, steps, slice(done, stop)), stop
                else:
                    if foresees and ahead > 3 and not done % ahead:
                        foresee(self.equation, steps.middles(slice(done, done + ahead)))
                    finite, done = self._take(steps[done], done + 1, monitor), done + 1
                show(done)
        self.diverged |= not finite
        self.snapshots[list(self._unwritten)] = np.nan
        self.equation.foreseen.clear()
        del self._split, self._unsplit, self._damped  # with their factors

    def _take(self, step: Step, number: int, monitor: Monitor | None) -> bool:
        """One step with all that goes with it; False if the state is no longer finite."""
        scheme, timeline = self._unsplit if step.unsplit else self._split, self.timeline
        if step.output is not None:
            self.snapshots[step.output] = self.solution()  # to see what this step does
        if step.after_jump and self.settings.damping:
            self._damping = 2
        if self._damping:
            self._damp(scheme if step.unsplit else self._damped, step, self._damping)
            # A first step cut short by an output time damps too little for the rest.
            short = step.length < timeline.longest / 2
            self._damping *= short and not (step.after_jump or timeline.graded)
            if not (self._damping or timeline.jumps):
                self._damped = self._split  # which frees the factors
        elif monitor and not step.unsplit and monitor.watches(number):
            before = self.state.copy()
            self.advance(scheme, step.start, step.end, step.length)
            monitor.see(number, before, self.state, step)
        else:
            self.advance(scheme, step.start, step.end, step.length)
        if not self.inspect(step):
            return False
        if step.output is not None:
            self._keep(step.output)
            self._unwritten.remove(step.output)
        if step.end in self.events:
            shown = self.undergo(self.events[step.end])
            if step.output is not None:
                self._after_events[step.output] = shown
        return True

    def _keep(self, output: int) -> None:
        snapshot, solution = self.snapshots[output], self.solution()
        snapshot -= solution
        net, lost, _ = self.survey(snapshot)
        self.last_change = net + 2 * lost
        snapshot[:] = solution

    def _damp(self, scheme: schemes.Scheme, step: Step, parts: int) -> None:
        edges, length = np.linspace(step.start, step.end, parts + 1), step.length / parts
        if isinstance(scheme, Line):
            self.advance_many(scheme, (edges[:-1] + edges[1:]) / 2, np.full(parts, length))
            return
        for start, end in itertools.pairwise(edges.tolist()):
            self.advance(scheme, start, end, length)
