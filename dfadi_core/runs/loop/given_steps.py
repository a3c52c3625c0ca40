"""The controller of a run whose steps are known beforehand."""

import bisect
import math
from collections.abc import Iterator

from dfadi_core.mesh.timeline import Step, Steps, Timeline
from dfadi_core.runs.loop.observers import SplittingMonitor
from dfadi_core.runs.loop.state import State

# Compiled code takes at most so many steps between two looks at round-off and at an interrupt.
_BATCH = 512
_BATCH_VALUES = 2**22  # A batch may hold a source for each step and node, but no more than so many.


class GivenSteps:
    """Proposes the steps of a timeline, and damps those at the start and after a discontinuity.

    Given the ``batched_nodes`` of a single axis, it hands over whole runs of steps, up to the next
    that needs attention. It ends the run early if the ``monitor`` has found a step too long.
    """

    def __init__(
        self,
        timeline: Timeline,
        steps: Steps,
        damping: int,
        batched_nodes: int | None,
        monitor: SplittingMonitor | None,
    ) -> None:
        self._timeline, self._steps, self._monitor = timeline, steps, monitor
        self._most = min(_BATCH, _BATCH_VALUES // (batched_nodes or 1) + 1)
        self._proposals = self._in_order(damping, steps.breaks() if batched_nodes else [])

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
            if breaks and not step.unsplit:
                most = 1 if pending else self._most
                stop = min(breaks[bisect.bisect_right(breaks, done)], done + most)
                step = steps[stop - 1]._replace(batch=steps.batch(slice(done, stop), pieces or 1))
            elif pieces:
                step = step._replace(pieces=pieces)
            done = step.number
            yield step
