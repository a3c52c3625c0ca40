"""The time steps of a run."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dfadi_core.arrays import Array


class Step(NamedTuple):
    start: float
    end: float  # before ``start`` in a backward run
    length: float
    output: int | None  # the index of the output time at ``end``, if it is one
    shown: bool = True  # whether ``end`` is a time of the result's series
    after_jump: bool = False  # a coefficient or a boundary value jumps at ``start``
    unsplit: bool = False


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
        self.spans, self.outputs, self._usual = list(spans), outputs, usual
        self.count = sum(span.steps for span in self.spans)
        self.jumps = {span.end for span in self.spans if span.end_fixed}
        self.longest = max(map(self.length, self.spans))
        if usual:
            self.longest = min(usual, float(np.diff(outputs).max()))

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
        is_fixed, is_shown = (
            np.isin(edges, fixed),
            np.isin(edges, edges if shown is None else shown),
        )
        plain = is_shown[1:] & is_shown[:-1]
        cut = is_fixed | np.isin(edges, outputs)
        cut[1:-1] |= abs(np.diff(lengths)) > 1e-9 * lengths[1:]
        cut[1:-1] |= is_shown[1:-1] & ~(plain[1:] & plain[:-1])
        spans = [
            Span(float(edges[a]), float(edges[b]), int(b - a), plain[a], is_shown[b], is_fixed[b])
            for a, b in itertools.pairwise(np.flatnonzero(cut))
        ]
        return cls(spans, outputs)

    def edges(self) -> Array:
        parts = (np.linspace(span.start, span.end, span.steps + 1)[1:] for span in self.spans)
        return np.concatenate([[0.0], *parts])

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
        length, usual = (span.end - span.start) / span.steps, self._usual
        return usual if usual and abs(length - usual) < 1e-12 * usual else length

    def steps(self, backward: bool) -> Iterator[Step]:
        output = {time: index for index, time in enumerate(self.outputs.tolist())}
        shown = {span.end: span.end_shown for span in self.spans}
        fixed, previous = self.jumps, 0.0
        for span in self.spans[:: -1 if backward else 1]:
            start, end = (span.end, span.start) if backward else (span.start, span.end)
            length = self.length(span)
            if not self._usual and abs(length - previous) < 1e-11 * length:
                length = previous  # the very same number, so that factors are reused
            previous, edges = length, np.linspace(start, end, span.steps + 1).tolist()
            for k in range(span.steps - 1):
                inner = None, span.shown, edges[k] in fixed, span.unsplit
                yield Step(edges[k], edges[k + 1], length, *inner)
            last = output.get(end), shown.get(end, True), edges[-2] in fixed, span.unsplit
            yield Step(edges[-2], end, length, *last)

    def coarsened(self, backward: bool, share: float = 0.5) -> "Timeline":
        """With this share of the steps. An output between two single steps may be dropped."""
        spans: list[Span] = []
        first = len(self.spans) - 1 if backward else 0  # its output is the least resolved
        single, owed = False, 0.0
        for k, span in enumerate(self.spans):
            owed += (1 - share) * (span.steps == 1)
            if single and span.steps == 1 and k != first and owed >= 1:
                spans[-1], single, owed = span._replace(start=spans[-1].start), False, 0.0
            else:
                spans.append(span._replace(steps=max(int(span.steps * share), 1)))
                single = span.steps == 1 and not span.end_fixed and k != first
        ends = {0.0, *(span.end for span in spans)}
        outputs = np.array([time for time in self.outputs.tolist() if time in ends])
        return Timeline(spans, outputs, graded=self.graded)


def output_times(horizon: float, times: Iterable[float]) -> Array:
    return np.array([0.0, *(time for time in times if 0 < time < horizon * (1 - 1e-12)), horizon])
