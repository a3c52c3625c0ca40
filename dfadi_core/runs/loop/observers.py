"""Observers that serve a run in either direction."""

import math

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.batches import assemble_ahead
from dfadi_core.equation.terminal import show_exits
from dfadi_core.mesh.timeline import Step, Steps
from dfadi_core.runs.loop.bounds import clip_to
from dfadi_core.runs.loop.integrate import Observer
from dfadi_core.runs.loop.state import State
from dfadi_core.runs.loop.value import Value
from dfadi_core.runs.progress import tracker
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.splitting import SplittingTest


class Snapshots(Observer[State]):
    """Keeps the solution at the output times. Those that a run never reaches are NaN."""

    def __init__(self, times: Array, shape: tuple[int, ...]) -> None:
        self.values, self._times = np.empty((times.size, *shape)), times
        self._missing, self._after_events = set(range(times.size)), dict[int, Array]()

    def start(self, state: State) -> None:
        self._keep(int(self._times.searchsorted(state.time)), state)

    def after_step(self, state: State, step: Step) -> None:
        if step.output is not None:
            self._keep(step.output, state.arrived)
            if state.before_event:
                self._after_events[step.output] = state.solution().copy()

    def _keep(self, output: int, state: State) -> None:
        self.values[output] = state.solution()
        self._missing.remove(output)

    def finish(self, state: State, result: Solution) -> None:
        for output in self._missing:
            self.values[output] = np.nan
        crop = state.grid.without_ghosts
        result.after_events = {k: crop(values) for k, values in self._after_events.items()}


class Clipping(Observer[Value]):
    """Holds each snapshot of a value to the range of the maximum principle, and to any obstacle.

    Only what is shown is clipped. Clipping the state would bias it, and would hide a blow-up.
    """

    def __init__(self, snapshots: Array) -> None:
        self._snapshots, self._ranges = snapshots, list[tuple[float, float]]()
        self._cut, self._blown_up = 0.0, False

    def after_step(self, state: Value, step: Step) -> None:
        if step.output is None:
            return
        snapshot, bounds = self._snapshots[step.output], state.arrived.bounds
        self._blown_up |= bounds.far_exceeded_by(abs(snapshot).max())
        if state.settings.limiter and not self._blown_up:
            self._cut = max(self._cut, clip_to(snapshot, bounds.lowest, bounds.highest))
        self._ranges.insert(0, (bounds.lowest, bounds.highest))
        if state.obstacle:
            np.maximum(snapshot, state.obstacle.at(step.end), out=snapshot)

    def finish(self, state: Value, result: Solution) -> None:
        show_exits(state.equation, result.times, self._snapshots)
        result.bounds = self._ranges
        result.diverged |= self._blown_up
        if state.settings.limiter:
            result.scalars["limited_value"] = self._cut
            result.symptoms = advice.on_clipping(self._cut)


class SplittingMonitor(Observer[State]):
    """Tests the splitting in the 4th step, the 16th, the 64th and so on, and in the last.

    ``too_long`` becomes the length of a step that fails the test.
    """

    def __init__(self, test: SplittingTest, count: int) -> None:
        self._test, self._tested = test, {min(4**k, count) for k in range(1, 13)}
        self._before: Array | None = None
        self._slope: Array | None = None
        self.too_long = math.inf
        # A batch of steps must end at these, so that each step that it needs is taken alone.
        self.breaks = {number - back for number in self._tested for back in range(3)}

    def before_step(self, state: State, step: Step) -> None:
        wanted = step.number in self._tested or step.number + 1 in self._tested
        if wanted and not (step.pieces or step.unsplit):
            self._before = state.values.copy()

    def after_step(self, state: State, step: Step) -> None:
        if self._before is None:
            return
        # The limiter has acted by now, since the ripples that it removes are no motion.
        after = state.arrived.values
        slope, self._before = np.subtract(after, self._before, out=self._before), None
        slope /= step.length
        earlier, self._slope = self._slope, slope if step.number + 1 in self._tested else None
        if step.number in self._tested and self._test.fails(after, slope, earlier, step):
            self.too_long = step.length


class AssemblyAhead(Observer[State]):
    """Assembles the blocks of many steps together, which is quicker than one step at a time."""

    _MOST_VALUES, _MOST_STEPS = 2**15, 512  # These many blocks stay in the cache.

    def __init__(self, steps: Steps, nodes: int) -> None:
        self._steps, self._count = steps, min(self._MOST_STEPS, self._MOST_VALUES // nodes)

    def before_step(self, state: State, step: Step) -> None:
        done, count = step.number - 1, self._count
        if count > 3 and not done % count:
            batch = self._steps.batch(slice(done, done + count), step.pieces or 1)
            assemble_ahead(state.equation, batch.middles)

    def finish(self, state: State, result: Solution) -> None:
        state.equation.assembled_ahead.clear()


class Progress(Observer[State]):
    """Moves the progress bar, if there is one."""

    def __init__(self, count: int, sizes: list[int]) -> None:
        self._show = tracker(count, sizes)

    def after_step(self, state: State, step: Step) -> None:
        self._show(step.number)
