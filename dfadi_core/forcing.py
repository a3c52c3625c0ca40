"""Time dependence that the steps would miss, since each sees its midpoint only.

The fields that depend on t are scanned at a few points of the domain and at thousands of times.
A step in which one jumps is cut there, and a step over which one is far from linear is subdivided.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.discontinuities import find_steps, may_step
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.timeline import Span, Timeline

_SCANNED = 4096  # times, for an expression; a callable takes one call each, and gets a quarter
_MISSED = 0.03  # of a field's range: the departure from a line at which a step is subdivided
_FOLLOWED = 0.008  # and that at which its parts are short enough
_GOLDEN = (5**0.5 - 1) / 2
_PLACES = np.array([[0.31, 0.52, 0.76], [0.68, 0.47, 0.27]])  # fractions of each axis


class Forcing:
    """The scan of one problem. ``signals`` are scaled so that one is a large change."""

    def __init__(self, problem: Problem, fields: list[Field], steps: int) -> None:
        assert problem.horizon is not None
        self._problem, self._fields = problem, fields
        self._places = {
            name: np.interp(fractions, [0, 1], axis.ends)[:, None]
            for (name, axis), fractions in zip(problem.axes.items(), _PLACES, strict=False)
        }
        slow = any(callable(field.source) for field in fields)
        count = max(_SCANNED // 4, steps) if slow else max(_SCANNED, 2 * steps)
        # Uneven, so that no period can hide between them.
        k = np.arange(count)
        self.times = (k + 0.1 + 0.8 * (k * _GOLDEN % 1)) * (problem.horizon / count)
        self._scales = np.ones(len(fields))
        scan = self._evaluate(self.times)
        for n, values in enumerate(scan):
            highest, lowest = values.max(axis=1), values.min(axis=1)
            size = max((highest - lowest).max(), 0.02 * np.maximum(highest, -lowest).mean())
            self._scales[n] = 1 / size if size > 0 else 0.0
        self.scan = np.concatenate([v * s for v, s in zip(scan, self._scales, strict=True)])

    @classmethod
    def of(cls, problem: Problem, steps: int) -> "Forcing | None":
        given = [field for axis in problem.axes.values() for field in axis.given_values]
        fields = [f for f in (*problem.coefficients, *given) if problem.depends_on_time(f)]
        distinct = {id(f) if callable(f.source) else f.source: f for f in fields}
        return cls(problem, list(distinct.values()), steps) if fields else None

    def _evaluate(self, times: Array) -> list[Array]:
        """For each field, ``(places, times)``."""
        signals = []
        for field in self._fields:
            if callable(field.source):
                columns = [field(self._places | {"t": time}).ravel() for time in times]
                values = np.array(np.broadcast_arrays(*columns)).T
            else:
                values = field(self._places | {"t": times[None, :]})
            finite = np.isfinite(values)
            signals.append(values if finite.all() else np.where(finite, values, 0.0))
        return signals

    def signals(self, times: Array) -> Array:
        scaled = zip(self._evaluate(times), self._scales, strict=True)
        return np.concatenate([values * scale for values, scale in scaled])

    def jumps(self) -> Array:
        """The times at which a field is discontinuous."""
        if not any(may_step(field, ["t"]) for field in self._fields):
            return np.empty(0)

        def evaluate(times: Array, rows: Any) -> Array:
            values = self.signals(times.ravel()).reshape(-1, *times.shape)
            return np.asarray(values[rows, np.arange(len(rows))])

        found = find_steps(self.times, self.scan.T, evaluate)
        times = np.sort(found.position[abs(found.height) > 1e-6])
        return times[np.diff(times, prepend=-np.inf) > 1e-9 * self.times[-1]]

    def departure(self, starts: Array, ends: Array) -> Array:
        """For each of some ordered intervals, how far the signals stray from a line through it."""
        lengths = ends - starts
        # The line through Gauss's points, and a check of it near the middle.
        inner = starts[:, None] + lengths[:, None] * np.array([0.2113, 0.7887, 0.4713])
        first, second, middle = (
            self.signals(inner.T.ravel()).reshape(-1, 3, starts.size).swapaxes(0, 1)
        )
        slope = (second - first) / (inner[:, 1] - inner[:, 0])
        worst = 2 * abs(first + slope * (inner[:, 2] - inner[:, 0]) - middle).max(axis=0)
        which = np.searchsorted(starts, self.times) - 1
        scan, since = self.scan, self.times
        if not (inside := (which >= 0) & (self.times < ends[which])).all():
            which, scan, since = which[inside], scan[:, inside], since[inside]
        line = first.take(which, 1) + slope.take(which, 1) * (since - inner[which, 0])
        np.maximum.at(worst, which, abs(line - scan).max(axis=0))
        return np.asarray(worst)


def subdivisions(departure: Callable[[Array, Array], Array], edges: Array, most: int) -> Any:
    """Into how many equal parts to cut each step; None if that takes more than ``most`` in all."""
    parts = np.ones(edges.size - 1, dtype=int)
    rough = np.flatnonzero(departure(edges[:-1], edges[1:]) > _MISSED)
    count = 1
    while rough.size:
        parts[rough] = count = 2 * count
        if parts.sum() > most:
            return None
        cuts = np.linspace(edges[rough], edges[rough + 1], count + 1, axis=1)
        worst = departure(cuts[:, :-1].ravel(), cuts[:, 1:].ravel()).reshape(-1, count)
        # A field with a pole at one time never gets smooth there, and matters little.
        rough = rough[(worst > _FOLLOWED).sum(axis=1) > (2 if count >= 256 else 0)]
    return parts


def following(problem: Problem, timeline: Timeline) -> tuple[Timeline, list[str]]:
    """The timeline with the further steps that the forcing needs, or else with a warning."""
    forcing = Forcing.of(problem, timeline.count)
    if forcing is None:
        return timeline, []
    asked = np.array([0.0, *(step.end for step in timeline.steps(backward=False))])
    jumps = forcing.jumps()
    nearest = asked[np.rint(np.interp(jumps, asked, np.arange(asked.size))).astype(int)]
    jumps = np.where(abs(jumps - nearest) < 1e-8 * timeline.longest, nearest, jumps)
    edges = np.union1d(asked, jumps)
    parts = subdivisions(forcing.departure, edges, max(4096, 32 * timeline.count))
    if parts is None:
        return timeline, [advice.FORCING]
    if not jumps.size and parts.max() == 1:
        return timeline, []
    shown, fixed = np.isin(edges, asked), np.isin(edges, jumps)
    plain = (parts == 1) & shown[:-1] & shown[1:]
    cut = fixed | np.isin(edges, timeline.outputs)
    cut[1:] |= ~plain
    cut[:-1] |= ~plain
    spans = [
        Span(edges[a], edges[b], int(parts[a:b].sum()), plain[a], shown[b], fixed[b])
        for a, b in itertools.pairwise(np.flatnonzero(cut))
    ]
    return Timeline(spans, timeline.outputs), []
