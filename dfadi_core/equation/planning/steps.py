"""The steps that the time dependence of a problem needs, since each sees its midpoint only.

A step in which a field jumps is cut there. One that is long against a front of a field, and against
its own distance from that front, is bisected.
"""

import contextlib
from collections.abc import Iterable

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.interpolation import snapped
from dfadi_core.mesh.timeline import Timeline, output_times
from dfadi_core.recent import Recent
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import TOLERANCE, Settings
from dfadi_core.survey.bisection import TooMany
from dfadi_core.survey.parts import outline
from dfadi_core.survey.places import Features, Places
from dfadi_core.survey.proposals import kinks_of
from dfadi_core.survey.times import in_time

# A step is bisected if it is longer than this share of a front's width, until its parts are half as
# long. A wave then departs from a line by 4% of its range within a step, and by 1% within a part.
_LONG = 0.5
_PULSE = 8  # The time between two jumps gets at least so many steps.
_SHORTEST = 1e-12  # A step shorter than this share of the time at its end is not bisected.
_BEYOND = 10.0  # The survey follows an axis past an open end for so many of its lengths.
_ADDED = 4096  # Given steps may grow to so many, or to 32 times their number if that is more.
_MOST_LANDINGS = 2**20

_timelines = Recent(16)


def _changing(problem: Problem, weights: Iterable[Field] = ()) -> list[Field]:
    fields = *problem.coefficients, *problem.data, *weights
    return [field for field in fields if field.uses_time(problem.axes)]


def _surveys(problem: Problem, fields: list[Field], step: float) -> list[Features]:
    """Return the features in time of each field, over the places at which it acts."""
    extents, wider, walls = problem.extents, dict(problem.extents), problem.wall_extents
    for name, axis in problem.axes.items():
        beyond = _BEYOND * (axis.ends[1] - axis.ends[0])
        lower, upper = (beyond * (end == "open") for end in axis.boundary)
        wider[name] = axis.ends[0] - lower, axis.ends[1] + upper
    found = []
    for field in fields:
        found.append(in_time(field, extents | walls.get(field, {}), step))
        if wider != extents and not outline(field, extents).opaque:
            found.append(in_time(field, wider | walls.get(field, {}), step))
    return list(dict.fromkeys(filter(None, found)))


def _jumps(
    problem: Problem, surveys: list[Features], kinked: Iterable[Field] = (), tolerance: float = 0.0
) -> Array:
    """The times inside the run at which a field jumps, or an event changes the solution.

    The kinks of the fields in ``kinked`` count too, so that the steps can keep an order above two.
    """
    assert problem.horizon is not None
    jumps = np.empty(0)
    for field in kinked:
        with contextlib.suppress(TooMany):  # So many kinks are as good as a smooth field.
            tree = outline(field, problem.extents).tree
            jumps = np.append(jumps, kinks_of(tree, "t", problem.extents["t"], tolerance))
    jumps = jumps[abs(jumps / problem.horizon - 0.5) < 0.5 - 10 * _SHORTEST]
    jumps = np.sort(np.concatenate([jumps, *(found.jumps for found in surveys)]))
    jumps = jumps[np.diff(jumps, prepend=-np.inf) > 10 * _SHORTEST * jumps]
    if not problem.events:
        return jumps
    events = np.array([event.at[0] for event in problem.events])
    times = np.union1d(snapped(jumps, events, 1e-9 * problem.horizon), events)
    return times[(times > 0) & (times < problem.horizon)]


def _fronts(surveys: list[Features], horizon: float) -> Places:
    """The times of all fronts and poles, in order, with their widths."""
    places = [Places(np.empty(0), np.empty(0))]
    for found in surveys:
        # A front that sweeps over the domain is followed from each line that saw it to the next.
        times, widths = found.oblique
        gaps = np.diff(times, prepend=-horizon, append=2 * horizon)
        near, far = np.minimum(gaps[1:], gaps[:-1]), np.maximum(gaps[1:], gaps[:-1])
        passing = np.where(np.isfinite(widths), np.maximum(widths, near), 4 * far)
        pole = Places(found.poles.position, np.full(found.poles.size.size, 1e-18 * horizon))
        places += [found.fronts, pole, Places(times, passing)]
    times, widths = map(np.concatenate, zip(*places, strict=True))
    order = np.argsort(times)
    return Places(times[order], widths[order])


def _scales(starts: Array, ends: Array, fronts: Places) -> Array:
    """For each step, the least over the fronts of the larger of its width and its distance."""
    (times, widths), last = fronts, fronts.position.size - 1
    first, stop = times.searchsorted(starts), times.searchsorted(ends)
    within = np.minimum.reduceat(np.append(widths, np.inf), np.ravel([first, stop], "F"))[::2]
    near = np.array([first - 3, first - 2, first - 1, stop, stop + 1, stop + 2]).clip(0, last)
    distance = np.maximum(starts - times[near], times[near] - ends)
    beside = np.maximum(widths[near], distance).min(axis=0)
    return np.asarray(np.where(stop > first, np.minimum(within, beside), beside))


def _refined(edges: Array, fronts: Places, most: int, leeway: float = 1.0) -> Array | None:
    """``edges`` and those that bisection adds; None if that takes more than ``most`` steps."""
    starts, ends, added, count = edges[:-1], edges[1:], [edges], edges.size
    allowed = _LONG * leeway
    while starts.size and fronts.size.size:
        long = ends - starts > np.maximum(allowed * _scales(starts, ends, fronts), _SHORTEST * ends)
        added.append((starts[long] + ends[long]) / 2)
        if (count := count + added[-1].size) > most and added[-1].size:
            return None
        starts = np.ravel([starts[long], added[-1]], "F")
        ends = np.ravel([added[-1], ends[long]], "F")
        allowed = _LONG * leeway / 2
    return np.sort(np.concatenate(added))


def given_steps(problem: Problem, settings: Settings) -> tuple[Timeline, list[str]]:
    """The steps that were asked for, with any that the default adds, or else with a warning."""
    formulas = tuple(field.formula for field in _changing(problem))
    keep = None not in formulas and not problem.events and (settings.steps or 0) <= _ADDED
    axes = tuple((name, axis.ends, axis.boundary) for name, axis in problem.axes.items())
    asked = problem.horizon, settings.steps, settings.times, settings.default
    key = formulas, problem.labels, axes, bool(problem.obstacle), asked
    timeline, notes = _timelines(key if keep else None, _given_steps, problem, settings)
    return timeline, list(notes)


def steps_to_take(problem: Problem, settings: Settings) -> tuple[Timeline | None, list[str]]:
    """The ``given_steps`` of a solve that has no search, or None if it is steady."""
    timeline, notes = given_steps(problem, settings) if settings.steps else (None, [])
    if timeline and settings.runs > 1:  # The estimate's companion must be able to take fewer.
        timeline = timeline.scaled(1.0, settings.unit, fewest=2)
    return timeline, notes


def _given_steps(problem: Problem, settings: Settings) -> tuple[Timeline, list[str]]:
    assert problem.horizon and settings.steps
    timeline = Timeline.uniform(problem.horizon, settings.steps, settings.times)
    if not settings.default:  # a chosen scheme takes the steps as given, but must land on events
        return timeline.landing_on([event.at[0] for event in problem.events or ()]), []
    if not problem.obstacle:
        return following(problem, timeline)
    # The obstacle's edge moves like the root of the time left, so the steps are even in that.
    outputs, left = timeline.outputs, np.linspace(1, 0, settings.steps + 1) ** 2
    edges = snapped(
        problem.horizon * (1 - left), outputs, 0.2 * problem.horizon / settings.steps**2
    )
    timeline = Timeline.through(np.union1d(edges, outputs), outputs, np.empty(0))
    timeline, notes = following(problem, timeline)
    timeline.graded = True
    return timeline, notes


def following(problem: Problem, timeline: Timeline) -> tuple[Timeline, list[str]]:
    """The timeline with the further steps that the fields need, or else with a warning."""
    fields = _changing(problem)
    surveys = _surveys(problem, fields, timeline.longest) if fields else []
    if not (surveys or problem.events):
        return timeline, []
    asked = timeline.edges()
    jumps = np.unique(snapped(_jumps(problem, surveys), asked, 1e-10 * timeline.longest))
    edges = np.union1d(asked, jumps)
    # A short pulse needs steps of its own, which the companion can then halve.
    counts, parts = np.diff(at := np.searchsorted(edges, jumps)), np.ones(edges.size - 1, int)
    if counts.size:
        parts[at[0] : at[-1]] = (-(-_PULSE // counts)).repeat(counts)
        index = np.arange(parts.sum()) - (parts.cumsum() - parts).repeat(parts)
        inner = edges[:-1].repeat(parts) + index * (np.diff(edges) / parts).repeat(parts)
        edges = np.append(inner, edges[-1])
    most = max(_ADDED, 32 * timeline.count) + edges.size - asked.size
    refined = _refined(edges, _fronts(surveys, asked[-1]), most)
    notes = [advice.FORCING] * (refined is None)
    if (edges := edges if refined is None else refined).size == asked.size and not jumps.size:
        return timeline, notes
    return Timeline.through(edges, timeline.outputs, fixed=jumps, shown=asked), notes


def landings(problem: Problem, settings: Settings, horizon: float) -> tuple[Timeline, list[str]]:
    """Return the times that adaptive steps must land on so as to miss nothing, or else a warning.

    The weights of the expectations count as well, since their series are read between the steps.
    """
    outputs = output_times(horizon, settings.times)
    fields = _changing(problem, settings.weights.values())
    surveys = _surveys(problem, fields, outputs[-1] / 8)
    jumps = _jumps(problem, surveys, fields, settings.tolerance or TOLERANCE)
    jumps = snapped(jumps, outputs, 1e-11 * outputs[-1])
    edges, notes = np.union1d(outputs, jumps), list[str]()
    if fields:
        edges = np.union1d(edges, snapped(np.linspace(0, outputs[-1], 9), edges, outputs[-1] / 32))
        refined = _refined(edges, _fronts(surveys, outputs[-1]), _MOST_LANDINGS, leeway=2)
        edges, notes = (edges, [advice.FORCING]) if refined is None else (refined, [])
    return Timeline.through(edges, outputs, jumps), notes
