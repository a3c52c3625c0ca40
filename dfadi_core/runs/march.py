"""The time loop that forward and backward runs share."""

import abc
import bisect
import copy
import itertools
import math
from collections.abc import Callable
from typing import Self

import numpy as np

from dfadi_core import schemes
from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Array, recycling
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
    def stride(self, scheme: Line, steps: Steps, part: slice, pieces: int) -> bool:
        """``advance`` and ``inspect`` for many steps at once, the first in so many ``pieces``."""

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
        self._schemes: dict[Callable[..., schemes.Scheme], schemes.Scheme] = {}
        self._damping = self.settings.damping or 0
        self._unwritten = set(range(len(self.snapshots)))
        self._unwritten.remove(len(self.snapshots) - 1 if self.problem.backward else 0)
        steps = self.timeline.steps(self.problem.backward)
        steps.unsplit |= steps.lengths >= unsplit_from
        line = self._scheme(schemes.build) if self.may_stride else None
        line = line if isinstance(line, Line) else None
        ends = steps.breaks() if line else []
        show = tracker(steps.count, (axis.size for axis in self.problem.axes.values()))
        done, finite, foresees = 0, True, not line and self.equation.moves("transport")
        ahead = min(_STRIDE, _FORESEEN // max(self.grid.shape))
        # A blow-up is reported once, as the status.
        with np.errstate(all="ignore"), recycling():
            while done < steps.count and finite:
                step, stop = steps[done], done + 1
                pieces = self._pieces(step)
                if line and not step.unsplit:
                    if not self._damping:
                        stop = min(ends[bisect.bisect_right(ends, done)], done + _STRIDE)
                    finite = self.stride(line, steps, slice(done, stop), pieces or 1)
                else:
                    if foresees and ahead > 3 and not done % ahead:
                        times, _ = steps.in_pieces(slice(done, done + ahead), pieces or 1)
                        foresee(self.equation, times)
                    if stop == steps.count and not self.problem.backward:
                        self.snapshots[-1] = self.solution()  # to see what the last step changes
                    finite = self._take(step, pieces, monitor, stop)
                if finite:
                    self._after(step if stop == done + 1 else steps[stop - 1])
                show(done := stop)
        self.diverged |= not finite
        for output in self._unwritten:
            self.snapshots[output] = np.nan
        self.equation.foreseen.clear()
        self._schemes.clear()  # with their factors

    def _scheme(self, build: Callable[..., schemes.Scheme]) -> schemes.Scheme:
        if build not in self._schemes:
            self._schemes[build] = build(self.equation, self.settings, self.tally)
        return self._schemes[build]

    def _pieces(self, step: Step) -> int:
        """Into how many this step is cut for damping; zero if it is not damped."""
        pieces = 2 if step.after_jump and self.settings.damping else self._damping
        # A first step cut short by an output time damps too little for the rest.
        short = step.length < self.timeline.longest / 2
        self._damping = pieces * (short and not (step.after_jump or self.timeline.graded))
        return pieces

    def _take(self, step: Step, pieces: int, monitor: Monitor | None, number: int) -> bool:
        """``advance`` and ``inspect`` for one step."""
        kind = Unsplit if step.unsplit else schemes.damped if pieces else schemes.build
        before = None
        if pieces:
            for start, end in itertools.pairwise(step.cut(pieces)):
                self.advance(self._scheme(kind), start, end, step.length / pieces)
            if not (self._damping or self.timeline.jumps):
                self._schemes.pop(schemes.damped, None)  # which frees the factors
        else:
            if monitor and not step.unsplit and monitor.watches(number):
                before = self.state.copy()
            self.advance(self._scheme(kind), step.start, step.end, step.length)
        finite = self.inspect(step)
        if monitor and before is not None and finite:
            # After the limiter: the ripples that it removes in every step are no motion.
            monitor.see(number, before, self.state, step)
        return finite

    def _after(self, step: Step) -> None:
        if step.output is not None:
            self._keep(step.output)
            self._unwritten.remove(step.output)
        if step.end in self.events:
            shown = self.undergo(self.events[step.end])
            if step.output is not None:
                self._after_events[step.output] = shown

    def _keep(self, output: int) -> None:
        self.snapshots[output] = self.solution()
