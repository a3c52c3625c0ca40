"""The time steps of a run."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfadi_core.arrays import Array
from dfadi_core.interpolation import snapped


class Batch(NamedTuple):
    """Steps that are taken together. The first may be cut into pieces, which count as steps."""

    edges: Array
    middles: Array
    lengths: Array
    ends: Array  # of the whole steps before the last
    shown: NDArray[np.bool]  # whether each of those ends is a time of the result's series

    @property
    def recorded(self) -> slice:
        """Those of the steps that end at ``ends``."""
        return slice(self.lengths.size - 1 - self.ends.size, -1)


class Step(NamedTuple):
    start: float
    end: float  # before ``start`` in a backward run
    length: float
    output: int | None  # the index of the output time at ``end``, if it is one
    shown: bool = True  # whether ``end`` is a time of the result's series
    after_jump: bool = False  # a coefficient or a boundary value jumps at ``start``
    unsplit: bool = False
    number: int = 0  # how many steps of the run are done at ``end``
    pieces: int = 0  # into how many it is cut for damping; zero if it is not damped
    batch: Batch | None = None  # the batch of which it is the last step

    def cut(self, pieces: int) -> list[float]:
        """The edges of so many equal pieces."""
        length = (self.end - self.start) / pieces
        return [*(k * length + self.start for k in range(pieces)), self.end]


class Span(NamedTuple):
    """Equal steps from ``start`` to a later ``end``."""

    start: float
    end: float
    steps: int
    shown: bool = True  # False if they only subdivide a step that the user asked for
    end_shown: bool = True
    end_fixed: bool = False  # a coefficient jumps there
    unsplit: bool = False


class Timeline:
    """Spans that cover the horizon, and end at each of the ``outputs``.

    ``usual`` is the length of the steps that were asked for, if they are equal. ``graded`` steps
    grow gradually from a short first one.
    """

    def __init__(
        self,
        spans: Iterable[Span],
        outputs: Array,
        usual: float | None = None,
        graded: bool = False,
    ) -> None:
        self.graded = graded
        self.spans, self.outputs, self.usual = list(spans), outputs, usual
        self.count = sum(span.steps for span in self.spans)
        self.jumps = {span.end for span in self.spans if span.end_fixed}
        self.longest = max(map(self.length, self.spans))
        if usual:
            self.longest = min(usual, float((outputs[1:] - outputs[:-1]).max()))

    @classmethod
    def uniform(cls, horizon: float, steps: int, times: Iterable[float] = ()) -> "Timeline":
        """Steps of ``horizon/steps``, shortened between output times so as to land on each."""
        outputs, dt = output_times(horizon, times), horizon / steps
        spans = [
            Span(start, end, max(1, math.ceil((end - start) / dt * (1 - 1e-12) - 1e-9)))
            for start, end in itertools.pairwise(outputs.tolist())
        ]
        return cls(spans, outputs, dt)

    @classmethod
    def through(
        cls, edges: Array, outputs: Array, fixed: Array, shown: Array | None = None
    ) -> "Timeline":
        """Steps between any ``edges``, which include the others. Equal ones share a span."""
        lengths = np.diff(edges)
        is_fixed = np.isin(edges, fixed)
        is_shown = np.isin(edges, edges if shown is None else shown)
        plain = is_shown[1:] & is_shown[:-1]
        cut = is_fixed | np.isin(edges, outputs)
        cut[1:-1] |= abs(np.diff(lengths)) > 1e-9 * lengths[1:]
        cut[1:-1] |= is_shown[1:-1] & ~(plain[1:] & plain[:-1])
        spans = [
            Span(float(edges[a]), float(edges[b]), int(b - a), plain[a], is_shown[b], is_fixed[b])
            for a, b in itertools.pairwise(np.flatnonzero(cut))
        ]
        return cls(spans, outputs)

    def landing_on(self, times: Sequence[float]) -> "Timeline":
        """The same steps, cut at those of these times that fall inside one."""
        if not times:
            return self
        edges = self.edges()
        fixed = snapped(np.array(times), edges, 1e-8 * self.longest)
        return Timeline.through(np.union1d(edges, fixed), self.outputs, fixed, shown=edges)

    def edges(self) -> Array:
        return Steps(self, backward=False).edges

    def with_outputs(self, outputs: Array) -> "Timeline":
        """The same steps, with outputs at other ``edges``."""
        spans = []
        for span in self.spans:
            edges = np.linspace(span.start, span.end, span.steps + 1)
            cuts = np.union1d(np.flatnonzero(np.isin(edges, outputs)), [0, span.steps]).tolist()
            for a, b in itertools.pairwise(cuts):
                fixed = span.end_fixed and b == span.steps
                spans.append(Span(edges[a], edges[b], b - a, end_fixed=fixed, unsplit=span.unsplit))
        return Timeline(spans, outputs, graded=self.graded)

    def length(self, span: Span) -> float:
        length, usual = (span.end - span.start) / span.steps, self.usual
        return usual if usual and abs(length - usual) < 1e-12 * usual else length

    def steps(self, backward: bool) -> "Steps":
        return Steps(self, backward)

    def scaled(self, share: float, unit: int = 1, fewest: int = 1) -> "Timeline":
        """With a share of the steps of each span, rounded up to a multiple, and all shown."""
        counts = (max(math.ceil(span.steps * share / unit - 1e-6), fewest) for span in self.spans)
        pairs = zip(self.spans, counts, strict=True)
        spans = (span._replace(steps=unit * n, shown=True, end_shown=True) for span, n in pairs)
        return Timeline(spans, self.outputs, graded=self.graded)

    def coarsened(self, backward: bool, share: float = 0.5, unit: int = 1) -> "Timeline":
        """With this share of the steps, rounded down to a multiple.

        An output between two single steps may be dropped.
        """
        spans: list[Span] = []
        first = len(self.spans) - 1 if backward else 0  # its output is the least resolved
        single, owed = False, 0.0
        for k, span in enumerate(self.spans):
            owed += (1 - share) * (span.steps == 1)
            if single and span.steps == 1 and k != first and owed >= 1:
                spans[-1], single, owed = span._replace(start=spans[-1].start), False, 0.0
            else:
                spans.append(span._replace(steps=unit * max(int(span.steps * share / unit), 1)))
                single = span.steps == 1 and not span.end_fixed and k != first
        ends = {0.0, *(span.end for span in spans)}
        outputs = np.array([time for time in self.outputs.tolist() if time in ends])
        return Timeline(spans, outputs, graded=self.graded)


class Steps:
    """Those of a timeline, in the order in which a run takes them."""

    def __init__(self, timeline: Timeline, backward: bool) -> None:
        spans = timeline.spans[:: -1 if backward else 1]
        outputs = {time: index for index, time in enumerate(timeline.outputs.tolist())}
        shown = {span.end: span.end_shown for span in spans}
        count = self.count = timeline.count
        self.edges, self.lengths = np.empty(count + 1), np.empty(count)
        self.shown, self.unsplit = np.empty(count, dtype=bool), np.empty(count, dtype=bool)
        self._outputs: dict[int, int] = {}
        self._after_jump: set[int] = set()
        first, previous = 0, 0.0
        for span in spans:
            start, end = (span.end, span.start) if backward else (span.start, span.end)
            own, length = slice(first, first + span.steps), timeline.length(span)
            if not timeline.usual and abs(length - previous) < 1e-11 * length:
                length = previous  # the very same number, so that factors are reused
            self.edges[own] = np.arange(span.steps) * ((end - start) / span.steps) + start
            self.lengths[own], self.shown[own], self.unsplit[own] = length, span.shown, span.unsplit
            self.edges[own.stop], self.shown[own.stop - 1] = end, shown.get(end, True)
            if start in timeline.jumps:
                self._after_jump.add(first)
            if end in outputs:
                self._outputs[own.stop - 1] = outputs[end]
            first, previous = own.stop, length

    def __getitem__(self, k: int) -> Step:
        times = self.edges.item(k), self.edges.item(k + 1), self.lengths.item(k)
        marks = self.shown.item(k), k in self._after_jump, self.unsplit.item(k)
        return Step(*times, self._outputs.get(k), *marks, k + 1)

    def __iter__(self) -> Iterator[Step]:
        return map(self.__getitem__, range(self.count))

    def breaks(self) -> list[int]:
        """Return how many steps are done wherever a batch must end.

        That is at each output, at each jump, and before each unsplit step.
        """
        before = np.flatnonzero(self.unsplit).tolist()
        return sorted({*(k + 1 for k in self._outputs), *self._after_jump, *before})

    def batch(self, part: slice, pieces: int) -> Batch:
        """Return some of the steps, with the first cut into pieces."""
        ends, lengths = self.edges[1:][part], self.lengths[part]
        edges = self.edges[part.start : part.stop + 1]
        if pieces > 1:
            first = self[part.start]
            edges = np.concatenate([first.cut(pieces), ends[1:]])
            lengths = np.concatenate([[first.length / pieces] * pieces, lengths[1:]])
        middles = (edges[:-1] + edges[1:]) / 2
        return Batch(edges, middles, lengths, ends[:-1], self.shown[part][:-1])


def output_times(horizon: float, times: Iterable[float]) -> Array:
    return np.array([0.0, *(time for time in times if 0 < time < horizon * (1 - 1e-12)), horizon])
