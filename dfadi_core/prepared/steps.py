"""Carrying the steps of one member of a family over to another.

The *knots* of a run are its output times and the times at which its data jump. Between two knots
the steps are stretched, so their number stays, and their lengths are smooth in the parameters.
"""

import itertools
import math

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.mesh.timeline import Span, Timeline
from dfadi_core.runs.accuracy.pace import Pace
from dfadi_core.runs.loop.adaptive_steps import Stretch

_CROWDED = 1 / 15  # of the horizon; where nothing is short, the stops are at least this far apart


def knots(timeline: Timeline) -> Array:
    return np.array(sorted({*timeline.outputs.tolist(), *timeline.jumps}))


def _pattern(timeline: Timeline) -> list[tuple[bool, bool]]:
    """Say of each knot whether it is an output time, and whether the data jump there."""
    outputs = set(timeline.outputs.tolist())
    return [(time in outputs, time in timeline.jumps) for time in knots(timeline).tolist()]


def stretched(steps: Timeline, onto: Timeline) -> Timeline | None:
    """Return the steps between the knots of another timeline, or None if those differ in kind."""
    if _pattern(steps) != _pattern(onto):
        return None
    old, new = knots(steps), knots(onto)
    if (old == new).all():
        return steps
    ends = np.interp([0.0, *(span.end for span in steps.spans)], old, new).tolist()
    pairs = zip(steps.spans, itertools.pairwise(ends), strict=True)
    spans = [span._replace(start=start, end=end) for span, (start, end) in pairs]
    return Timeline(spans, onto.outputs, graded=steps.graded)


def carried(steps: Timeline, stops: Timeline, unit: int) -> Timeline:
    """Return the steps for a run that must land on ``stops``, in multiples of ``unit``.

    If the knots have changed their order, or a short feature has moved to where steps are long,
    the steps are scaled by the horizon and cut at the stops. Their number may then change.
    """
    landings = stops.edges()
    # Stops crowd around a short feature, and each gap there gets the mean number of steps.
    crowded = (np.diff(landings) < _CROWDED * landings[-1]) & ~np.isin(landings, knots(stops))[1:]
    least = np.append(0, np.cumsum(crowded * steps.count / crowded.size))
    if found := stretched(steps, stops):
        taken = np.interp(landings, found.edges(), np.arange(found.count + 1))
        if (np.diff(taken) >= np.diff(least) / 2).all():
            return found
    ends = np.array([0.0, *(span.end for span in steps.spans)])
    ends *= landings[-1] / ends[-1]
    done = np.cumsum([0, *(span.steps for span in steps.spans)])
    apart = abs(ends[:, None] - landings).min(axis=1) > 1e-9 * landings[-1]
    spans = []
    for start, end in itertools.pairwise(np.union1d(ends[apart], landings).tolist()):
        wanted = max(
            np.ptp(np.interp([start, end], *of)) for of in ((ends, done), (landings, least))
        )
        own = steps.spans[int(ends.searchsorted((start + end) / 2)) - 1]
        count = unit * max(math.ceil(wanted / unit - 1e-6), 1)
        spans.append(Span(start, end, count, end_fixed=end in stops.jumps, unsplit=own.unsplit))
    return Timeline(spans, stops.outputs, graded=steps.graded)


def shortest_of(first: Timeline, second: Timeline, unit: int) -> Timeline:
    """Return steps between the knots of the first that are nowhere longer than those of either."""
    second = stretched(second, first) or carried(second, first, unit)
    stretches = [Stretch(s.start, s.end, s.steps / 2, s.unsplit) for s in first.spans]
    ends = np.array([0.0, *(span.end for span in second.spans)])
    rates = np.array([1 / second.length(span) for span in second.spans])
    return Pace(stretches, first.outputs, first.jumps).quickened(ends, rates).timeline(1, unit)
