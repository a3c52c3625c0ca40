"""Time dependence that the steps would miss, since each sees its midpoint only.

The fields that depend on t are scanned at some points of the domain and at thousands of times.
A step in which one jumps is cut there, and a step over which one is far from linear is subdivided.
"""

import itertools
from typing import Any

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.discontinuities import LOCALISED, find_steps, may_step
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.recent import Recent
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings

_SCANNED = 4096  # times, for an expression; a callable takes one call each, and gets a quarter
_MISSED = 0.03  # of a field's range: the departure from a line at which a step is subdivided
_FOLLOWED = 0.008  # and that at which its parts are short enough
_PULSE = 8  # steps between two jumps
_GOLDEN = (5**0.5 - 1) / 2
_RIPPLE = 3e-4  # the least departure that counts, if the steps' midpoints give no hint of it
_DEEPEST = 60  # bisections of one step
_FEW, _MANY = 3, 40  # points of the domain; many if a field may act on a part of it only

_timelines = Recent(16)


def _changing(problem: Problem) -> list[Field]:
    return [f for f in (*problem.coefficients, *problem.data) if f.uses_time(problem.axes)]


class Forcing:
    """The scan of one problem. ``signals`` are scaled so that one is a large change."""

    def __init__(self, problem: Problem, fields: list[Field], steps: int) -> None:
        assert problem.horizon is not None
        self._problem, self._fields = problem, fields
        local = any(may_step(field, problem.axes, LOCALISED) for field in fields)
        k = np.arange(_MANY if local else _FEW)[:, None]
        # A lattice whose projection on each axis is even.
        fractions = (k + 0.53) / k.size, (0.68 + k * _GOLDEN) % 1, (0.29 + k * 2**0.5) % 1
        self._places = {
            name: np.interp(fraction, [0, 1], axis.ends)
            for (name, axis), fraction in zip(problem.axes.items(), fractions, strict=False)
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
        self._centre = self.scan[:, ::64].mean(axis=1, keepdims=True)

    @classmethod
    def of(cls, problem: Problem, steps: int) -> "Forcing | None":
        fields = _changing(problem)
        distinct = {field.identity: field for field in fields}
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

    def departure(self, starts: Array, ends: Array) -> tuple[Array, Array]:
        """For each of some ordered intervals, how far the signals stray from a line through it.

        Also returns the signals near each middle, as ``(signals, intervals)``.
        """
        # The line through Gauss's points, and a check of it near the middle.
        inner = starts + (ends - starts) * np.array([[0.2113], [0.7887], [0.4713]])
        first, second, middle = self.signals(inner.ravel()).reshape(-1, *inner.shape).swapaxes(0, 1)
        slope = (second - first) / (inner[1] - inner[0])
        worst = 2 * abs(first + slope * (inner[2] - inner[0]) - middle).max(axis=0)
        near = slice(*self.times.searchsorted([starts[0], ends[-1]]))
        scan, since = self.scan[:, near], self.times[near]
        which = starts.searchsorted(since) - 1
        if not (inside := (which >= 0) & (since < ends[which])).all():
            which, scan, since = which[inside], scan[:, inside], since[inside]
        line = first.take(which, 1) + slope.take(which, 1) * (since - inner[0, which])
        np.maximum.at(worst, which, abs(line - scan).max(axis=0))
        # Towards a pole the signals outgrow their scale.
        return worst / np.maximum(abs(middle - self._centre).max(axis=0), 1.0), middle

    def refined(self, edges: Array, most: int, leeway: float = 1.0) -> Array | None:
        """``edges`` and those that bisection adds; None if that takes more than ``most`` steps."""
        starts, ends = edges[:-1], edges[1:]
        worst, middle = self.departure(starts, ends)
        # A ripple on a trend is small beside the range, but far above the curvature that shows.
        hidden = np.zeros(worst.size, dtype=bool)
        if worst.size > 2:
            bend = np.pad(abs(np.diff(middle, 2)).max(axis=0), 1, "edge")
            hidden = worst > np.maximum(2 * bend, _RIPPLE)
        rough = hidden | (worst > _MISSED * leeway)
        allowed = np.where(hidden, np.minimum(worst / 30, _FOLLOWED), _FOLLOWED) * leeway
        added, count = [edges], edges.size
        for _ in range(_DEEPEST):
            rough &= ends - starts > 1e-12 * ends
            if not rough.any():
                break
            added.append((starts[rough] + ends[rough]) / 2)
            if (count := count + added[-1].size) > most:
                return None
            starts = np.stack([starts[rough], added[-1]], axis=1).ravel()
            ends = np.stack([added[-1], ends[rough]], axis=1).ravel()
            allowed = allowed[rough].repeat(2)
            rough = self.departure(starts, ends)[0] > allowed
        return np.sort(np.concatenate(added))


def given_steps(problem: Problem, settings: Settings) -> tuple[Timeline, list[str]]:
    """The steps that were asked for, with any that the default adds, or else with a warning."""
    formulas = tuple(field.formula for field in _changing(problem))
    keep = None not in formulas and not problem.events and (settings.steps or 0) <= _SCANNED
    key = (
        (formulas, *((name, axis.ends) for name, axis in problem.axes.items())),
        (problem.horizon, bool(problem.obstacle), settings.steps, settings.times, settings.default),
    )
    timeline, notes = _timelines(key if keep else None, _given_steps, problem, settings)
    return timeline, list(notes)


def _given_steps(problem: Problem, settings: Settings) -> tuple[Timeline, list[str]]:
    assert problem.horizon and settings.steps
    timeline = Timeline.uniform(problem.horizon, settings.steps, settings.times)
    if not settings.default:  # a chosen scheme takes the steps as given, but must land on events
        return timeline.landing_on([event.at[0] for event in problem.events or ()]), []
    if not problem.obstacle:
        return following(problem, timeline)
    # The obstacle's edge moves like the root of the time left, so the steps are even in that.
    outputs, left = timeline.outputs, np.linspace(1, 0, settings.steps + 1) ** 2
    edges = _snapped(
        problem.horizon * (1 - left), outputs, 0.2 * problem.horizon / settings.steps**2
    )
    timeline = Timeline.through(np.union1d(edges, outputs), outputs, np.empty(0))
    timeline, notes = following(problem, timeline)
    timeline.graded = True
    return timeline, notes


def _jumps(problem: Problem, forcing: Forcing | None) -> Array:
    """The times inside the run at which a field jumps, or an event changes the solution."""
    events = np.array([event.at[0] for event in problem.events or ()])
    jumps = forcing.jumps() if forcing else np.empty(0)
    if not events.size:
        return jumps
    assert problem.horizon is not None
    times = np.union1d(_snapped(jumps, events, 1e-9 * problem.horizon), events)
    return times[(times > 0) & (times < problem.horizon)]


def following(problem: Problem, timeline: Timeline) -> tuple[Timeline, list[str]]:
    """The timeline with the further steps that the forcing needs, or else with a warning."""
    forcing = Forcing.of(problem, timeline.count)
    if not (forcing or problem.events):
        return timeline, []
    asked = timeline.edges()
    jumps = _snapped(_jumps(problem, forcing), asked, 1e-8 * timeline.longest)
    edges = np.union1d(asked, jumps)
    # A short pulse needs steps of its own, which the companion can then halve.
    for a, b in itertools.pairwise(np.searchsorted(edges, jumps)):
        if b - a < _PULSE:
            index = np.arange(a * (parts := -(-_PULSE // (b - a))), b * parts) / parts
            edges = np.append(
                edges, np.interp(index[index % 1 > 0], range(a, b + 1), edges[a : b + 1])
            )
    edges = np.sort(edges)
    refined = forcing.refined(edges, max(4096, 32 * timeline.count)) if forcing else edges
    notes = [advice.FORCING] * (refined is None)
    if refined is None and not problem.events:
        return timeline, notes
    if (edges := edges if refined is None else refined).size == asked.size and not jumps.size:
        return timeline, notes
    return Timeline.through(edges, timeline.outputs, fixed=jumps, shown=asked), notes


def landings(problem: Problem, outputs: Array) -> tuple[Timeline, list[str]]:
    """The times that adaptive steps must land on so as to miss nothing; or else a warning."""
    forcing = Forcing.of(problem, 0)
    jumps = _snapped(_jumps(problem, forcing), outputs, 1e-11 * outputs[-1])
    edges, notes = np.union1d(outputs, jumps), list[str]()
    if forcing is not None:
        even = _snapped(
            np.linspace(0, outputs[-1], 9), np.union1d(outputs, jumps), outputs[-1] / 32
        )
        edges = np.unique(np.concatenate([outputs, jumps, even]))
        refined = forcing.refined(edges, 16 * _SCANNED, leeway=4)
        edges, notes = (edges, [advice.FORCING]) if refined is None else (refined, [])
    return Timeline.through(edges, outputs, jumps), notes


def _snapped(times: Array, edges: Array, within: float) -> Array:
    nearest = edges[np.rint(np.interp(times, edges, np.arange(edges.size))).astype(int)]
    return np.where(abs(times - nearest) < within, nearest, times)
