"""Choosing steps by a local error estimate, apart from any scheme.

A pilot run on a coarse mesh takes each step once whole and once in halves, and keeps their
difference at a fixed, loose level. That gives the pace: where steps must be short, and where they
may be long. The steps of a real run are the pace times a factor, which its tolerance decides.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dfadi_core import schemes
from dfadi_core.arrays import Array
from dfadi_core.mesh.timeline import Span, Step, Timeline
from dfadi_core.runs.accuracy.differences import Region
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.forward import Forward
from dfadi_core.runs.march import March
from dfadi_core.schemes import Scheme, splitting
from dfadi_core.schemes.unsplit import Unsplit

_LOCAL = 2e-3  # of the solution, in one step
_EARLY = 0.03  # the least weight of an error long before an output, by when most of it has faded
_FAINT = 1e-4  # of the largest terminal value
_GROWTH = 4.0
_ALIKE = 2.5  # steps within this factor of each other are made equal, so that they share factors
_IDLE = 0.1  # the need of a step whose error is negligible
_FEWEST = 6  # pairs of steps; with fewer, halving them tells little
_PATIENCE = 12  # steps without growth, after which the splitting is suspected
_MANY = 100  # steps, after which a busy limiter is blamed on the mesh
_MOST = 3000  # steps of a pilot beyond those that it must land on; then they grow regardless


class TooCoarse(Exception):
    """The pilot's mesh misses the solution, so that the limiter keeps the steps from growing."""


class Stretch(NamedTuple):
    start: float
    end: float
    need: float  # how many steps with the pilot's local error it takes; not a whole number
    unsplit: bool


@dataclass(frozen=True)
class Pace:
    stretches: list[Stretch]  # in calendar order
    outputs: Array
    jumps: set[float]

    def simplified(self) -> "Pace":
        """With fewer stretches where that costs few steps, for when each is rounded up by many."""
        groups, fixed = [self.stretches[:1]], {*self.outputs.tolist(), *self.jumps}
        for stretch in self.stretches[1:]:
            group = [*groups[-1], stretch]
            free = stretch.start not in fixed and stretch.unsplit == group[0].unsplit
            if free and _joined(group).need < 1.2 * sum(each.need for each in group):
                groups[-1] = group
            else:
                groups.append([stretch])
        return Pace(list(map(_joined, groups)), self.outputs, self.jumps)

    def timeline(self, factor: float, multiple: int = 2) -> Timeline:
        """With ``factor`` pairs of steps for each of the pilot's; a ``multiple`` in each span."""
        factor *= max(_FEWEST / sum(stretch.need for stretch in self.stretches), 1.0)
        spans = [
            Span(
                start,
                end,
                multiple * math.ceil(2 * need * factor / multiple),
                end_fixed=end in self.jumps,
                unsplit=unsplit,
            )
            for start, end, need, unsplit in self.stretches
        ]
        return Timeline(spans, self.outputs, graded=True)


class Pilot:
    """``attempt.timeline`` holds the times to land on: outputs, jumps, and the forcing's steps."""

    def __init__(self, attempt: Attempt, region: Region, may_refine: bool = False) -> None:
        assert attempt.timeline is not None
        self._may_refine = may_refine
        self._stops, self._free = attempt.timeline, attempt.may_unsplit
        equation, settings = attempt.equation(), attempt.settings
        self._march = march = attempt.march(equation)
        parts = equation, settings, march.tally
        # One scheme for whole steps and one for halves, so that each keeps its factors.
        self._schemes: dict[str, list[Scheme]] = {
            "split": [schemes.build(*parts) for _ in range(2)],
            "damped": [schemes.damped(*parts) for _ in range(2)],
            "unsplit": [Unsplit(*parts) for _ in range(2)],
        }
        self._unsplit_from = math.inf
        if self._free:
            self._unsplit_from = splitting.longest_split_step(equation, attempt.horizon * 0.47)
        # In a long run, splitting can swamp a slow rate well before it is sure to.
        long = attempt.horizon > 5 * self._unsplit_from and len(equation.axes) > 1
        self._suspect_from = self._unsplit_from / 50 if long else math.inf
        self._stalled = 0  # steps since the last that grew
        self._taken: list[tuple[Stretch, bool]] = []
        self._weights = volumes = np.ones(march.grid.point)
        for mesh, (lower, upper) in zip(march.grid.meshes, region, strict=True):
            inside = (mesh.nodes >= lower) & (mesh.nodes <= upper)
            self._weights = self._weights * mesh.lift(inside / mesh.widths)
            volumes = volumes * mesh.lift(mesh.widths)
        # A backward value may start from nothing in the region, and reach it from beyond.
        empty = not self._norm(march.state)
        self._faintest = _FAINT * float((abs(march.state) / volumes).max()) if empty else 0.0

    def _norm(self, values: Array) -> float:
        march = self._march
        if march.problem.backward:
            return float((abs(values) * self._weights).max())
        return march.grid.integral(abs(values))

    def _size_of(self, run: March) -> float:
        """What an error is measured against: the value, or the mass.

        Expectations count by their own size, so with them it is the mass that is left.
        """
        if not isinstance(run, Forward):
            return max(self._norm(run.state), self._faintest)
        if not run.settings.expectations or run.problem.exchanges:
            return run.size(run.state)
        return max(self._norm(self._march.state), 1e-30 * run.account.start)

    def _try(self, kind: str, start: float, end: float, length: float) -> tuple[March, float]:
        """The run after two half steps, and how far one whole step ends from it."""
        runs, middle = [], (start + end) / 2
        for scheme, edges in zip(
            self._schemes[kind], ([start, end], [start, middle, end]), strict=True
        ):
            run = self._march.fork()
            for begin, finish in itertools.pairwise(edges):
                run.advance(scheme, begin, finish, length / (len(edges) - 1))
            runs.append(run)
        whole, halves = runs
        error = self._norm(whole.state - halves.state) / (self._size_of(halves) or 1.0)
        return halves, error if math.isfinite(error) else 1e30

    def _first_length(self, time: float, longest: float) -> float:
        """The time in which the start changes by as much as itself."""
        march = self._march
        slope = march.equation.derivative(march.state, time, march.problem.backward)
        speed = self._norm(slope) / (self._norm(march.state) or 1.0)
        return min(longest, 2 / speed) if speed > 0 else longest

    def pace(self) -> Pace:
        stops, backward = self._stops, self._march.problem.backward
        origin, *ahead = stops.outputs[:: -1 if backward else 1]
        length = 0.0
        with np.errstate(all="ignore"):
            for stop in stops.steps(backward):
                length = self._reach(stop, length, origin, ahead[0])
                ahead = ahead[stop.output is not None :]
        return Pace(_merged(self._taken)[:: -1 if backward else 1], stops.outputs, stops.jumps)

    def _reach(self, stop: Step, length: float, origin: float, output: float) -> float:
        """Take steps through one interval, and return the length to go on with."""
        stops, time, rough = self._stops, stop.start, stop.after_jump or not self._taken
        if rough:
            length = self._first_length((stop.start + stop.end) / 2, stop.length / 8)
        while time != stop.end:
            shortest = max(1e-10 * abs(time), 1e-30 * stops.longest)
            count = math.ceil(abs(stop.end - time) / max(length, shortest) * (1 - 1e-9))
            end = time + (stop.end - time) / count if count > 1 else stop.end
            dt = length if math.isclose(abs(end - time), length) else abs(end - time)
            run, error, unsplit = self._step(time, end, dt, rough, count)
            weight = max((end - origin) / (output - origin), _EARLY)
            need = (error * weight / _LOCAL) ** (1 / 3)
            hurried = len(self._taken) > _MOST + stops.count
            if need > 1.3 and not hurried and length > 2 * shortest:
                length = min(dt, length) * max(0.8 / need, 0.1)
                continue
            run.inspect(Step(time, end, dt, None))
            tired = self._may_refine and len(self._taken) > _MANY + stops.count
            if tired and isinstance(run, Forward) and run.limited > 0.1:
                raise TooCoarse
            if end in run.events:
                run.undergo(run.events[end])
            # A step that the forcing cut short is needed, even if this mesh shows no error.
            least = (
                0.5
                if stops.count >= stops.outputs.size and math.isclose(dt, stop.length)
                else _IDLE
            )
            kept = end == stop.end and (stop.output is not None or end in stops.jumps)
            stretch = Stretch(min(time, end), max(time, end), min(max(need, least), 4.0), unsplit)
            self._taken.append((stretch, kept))
            self._march, rough, time = run, False, end
            change = 1.1 if hurried else min(0.9 / max(need, 1e-9), _GROWTH)
            self._stalled = self._stalled + 1 if change < 1.5 else 0
            if hurried or not 0.85 < change < 1.5:  # a small change is not worth new factors
                length = dt * change if change < 1 else max(dt * change, length)
            else:
                length = dt
        return length

    def _step(
        self, start: float, end: float, length: float, rough: bool, left: int
    ) -> tuple[March, float, bool]:
        """``_try`` by the scheme that a real run would take, and whether that is unsplit."""
        if length >= self._unsplit_from:
            return *self._try("unsplit", start, end, length), True
        kind = "damped" if rough and self._march.settings.damping else "split"
        run, error = self._try(kind, start, end, length)
        stalled = self._stalled == _PATIENCE and left > 100
        if not rough and (stalled or length > self._suspect_from):
            self._suspect_splitting(start, end, length, error)
        return run, error, False

    def _suspect_splitting(self, start: float, end: float, length: float, error: float) -> None:
        """Go on unsplit if that is what lets the steps grow."""
        self._suspect_from = max(self._suspect_from, 2 * length)
        if self._free and self._try("unsplit", start, end, length)[1] < error / 10:
            self._unsplit_from = length / 2


def _merged(taken: list[tuple[Stretch, bool]]) -> list[Stretch]:
    """Runs of similar steps as single stretches. A step marked true must keep its end."""
    groups: list[list[Stretch]] = []
    shortest = longest = 0.0
    closed = True
    for step, kept in taken:
        ideal = (step.end - step.start) / step.need
        shortest, longest = min(shortest, ideal), max(longest, ideal)
        # New factors for an unsplit step are costly, so those change less often.
        if (
            closed
            or longest > _ALIKE * (1 + step.unsplit) * shortest
            or step.unsplit != groups[-1][0].unsplit
        ):
            groups.append([])
            shortest = longest = ideal
        groups[-1].append(step)
        closed = kept
    return list(map(_joined, groups))


def _joined(group: list[Stretch]) -> Stretch:
    """Equal steps whose errors, each the cube of its length, add up to the same."""
    start, end = min(step.start for step in group), max(step.end for step in group)
    error = sum(step.need**3 / (step.end - step.start) ** 2 for step in group)
    need = math.sqrt(error * (end - start) ** 2 / sum(step.need for step in group))
    return Stretch(start, end, need, group[0].unsplit)
