"""The controller of a run whose steps are known beforehand."""

import bisect
import math
from collections.abc import Iterator

from dfadi_core.mesh.timeline import Step, Steps, Timeline
from dfadi_core.runs.loop.observers import SplittingMonitor
from dfadi_core.runs.loop.state import State


class GivenSteps:
    """Proposes the steps of a timeline, and damps those at the start and after a discontinuity.

    Unless ``batch`` is zero it hands over runs of so many steps, or up to the next that needs
    attention. It ends the run early if the ``monitor`` has found a step too long. Without
    ``batches_damp``, a damped step is left to the scheme for those.
    """

    def __init__(
        self,
        timeline: Timeline,
        steps: Steps,
        damping: int,
        batch: int,
        monitor: SplittingMonitor | None,
        batches_damp: bool = True,
    ) -> None:
        self._timeline, self._steps, self._monitor = timeline, steps, monitor
        self._batch, self._batches_damp = batch, batches_damp
        breaks = steps.breaks() if batch else []
        if breaks and monitor:
            breaks = sorted({*breaks, *monitor.breaks})
        self._proposals = self._in_order(damping, breaks)

    def propose(self, state: State) -> Step | None:
        if self._monitor and self._monitor.too_long < math.inf:
            return None
        return next(self._proposals, None)

    def accepts(self, step: Step, error: float) -> bool:
        return True

    def _in_order(self, damping: int, breaks: list[int]) -> Iterator[Step]:
        timeline, steps, done, pending = self._timeline, self._steps, 0, damping
        while done < steps.count:
            step = steps[done]
            pieces = 2 if step.after_jump and damping else pending
            # A first step that an output time cuts short damps too little, so the next is damped.
            short = step.length < timeline.longest / 2
            pending = pieces * (short and not (step.after_jump or timeline.graded))
            if breaks and not step.unsplit and (self._batches_damp or not pieces):
                most = 1 if pending else self._batch
                stop = min(breaks[bisect.bisect_right(breaks, done)], done + most)
                step = steps[stop - 1]._replace(batch=steps.batch(slice(done, stop), pieces or 1))
            elif pieces:
                step = step._replace(pieces=pieces)
            done = step.number
            yield step
