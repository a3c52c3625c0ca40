"""The series of a forward run over their whole time: their errors, and the steps that they need.

A series may be singular at the start and at a jump of the data: the flux out of a start that
touches its wall is infinite at first. So a short margin around those times is not judged.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfadi_core.arrays import Array
from dfadi_core.equation.averages import has_infinite_mass
from dfadi_core.interpolation import interpolate
from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.flux import wall_fluxes
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.start import Start

_ACCOUNTS = "mass", "killed", "supplied", "reentered"
_SAMPLED = np.array([0.17, 0.41, 0.63, 0.87])  # shares of an axis, clear of its walls

Record = tuple[Array, Array]  # the times and the values of a series


class Curve(NamedTuple):
    """A series, the times at which it is ``judged``, and the size that its errors count against."""

    times: Array
    values: Array
    judged: NDArray[np.bool]
    size: float
    is_flux: bool = False


def _records(solution: Solution) -> dict[str, Record]:
    """Return the times and the values of each series, by the name that a message gives it."""
    series, walls = solution.series, solution.equation.grid.wall_names
    if solution.steady or solution.backward or "step_time" not in series:
        return {}
    times = series["step_time"]
    names = (name for name in series if name in _ACCOUNTS or name.startswith("expected_"))
    # An event at the horizon makes the last value jump, and no cubic can pass through that.
    smooth = slice(-1 if solution.times.size - 1 in solution.after_events else None)
    found = {name: (times[smooth], series[name][smooth]) for name in names}
    # What the walls take of an infinite mass depends on the mesh, and has no meaning.
    if walls and not has_infinite_mass(solution.equation.problem.initial, solution.grid):
        middles, flux = wall_fluxes(solution)
        for k, wall in enumerate(walls):
            found[f"absorbed_{wall}"] = times, series["absorbed"][:, k]
            found[f"flux_{wall}"] = middles, flux[:, k]
    return found


def curves(solution: Solution) -> dict[str, Curve]:
    """Return the series of a solution. The size of each is its peak, unless that is negligible."""
    found: dict[str, Curve] = {}
    problem, records = solution.equation.problem, _records(solution)
    dimension = len(problem.axes)
    breaks = np.array([0.0, *sorted(solution.jumps), solution.times[-1]])
    margin, least_mass = tuning.MARGIN[dimension], tuning.LEAST_MASS[dimension] * solution.mass
    for name, (times, values) in records.items():
        kind, _, wall = name.partition("_")
        if kind == "expected":
            first = margin * min(breaks[1], _crossing_time(problem))
            # A run that has diverged has no sizes.
            least = tuning.CANCELLED * solution.sizes.get(name, 0.0)
        elif wall:
            total, flux = records[f"absorbed_{wall}"], records[f"flux_{wall}"]
            first, least = _wall_margin(total, flux, breaks, problem), least_mass
        else:
            first, least = _mass_margin(times, values, margin * breaks[1]), least_mass
        if name == "supplied" and problem.events:  # It is a difference of masses, and may cancel.
            least = solution.mass
        at_jumps = (tuning.FLUX_MARGIN if kind == "flux" else tuning.MARGIN)[dimension]
        judged = _outside_margins(times, breaks, first, at_jumps)
        peak = abs(values[judged]).max(initial=0.0)
        if kind == "flux":  # If the absorbed mass counts as more than it is, so does its flux.
            mass = found[f"absorbed_{wall}"]
            taken = max(abs(mass.values).max(), tuning.ROUND_OFF * mass.size)
            least = max(peak * mass.size / taken, mass.size / breaks[-1])
        if size := max(peak, least):
            found[name] = Curve(times, values, judged, size, kind == "flux")
    return found


def _crossing_time(problem: Problem) -> float:
    """Return about how long the process takes to cross its domain, along the quickest axis."""
    spans, rate = problem.extents, 1e-300
    points = {name: a + (b - a) * _SAMPLED for name, (a, b) in spans.items()}
    for k, name in enumerate(problem.names):
        length = spans[name][1] - spans[name][0]
        for power, field in enumerate([problem.drift[k], problem.covariance[k][k]], 1):
            rate = max(rate, float(np.mean(np.abs(field(points)))) / length**power)
    return 1 / rate


def _mass_margin(times: Array, mass: Array, most: float) -> float:
    """Return a first margin that misses nothing of a mass that moves long before the horizon."""
    moved = abs(mass - mass[0])
    onset = times[(moved >= tuning.ONSET * moved.max()).argmax()]
    return float(min(most, tuning.ONSET * onset))


def _wall_margin(total: Record, flux: Record, breaks: Array, problem: Problem) -> float:
    """Return the first margin at a wall. It is wider if the flux is infinite at the start.

    A point does not touch the wall, even if a coarse mesh puts some of its mass there.
    """
    (times, absorbed), (middles, rates), dimension = total, flux, len(problem.axes)
    wide = tuning.FLUX_MARGIN[dimension]
    first = _mass_margin(times, absorbed, tuning.MARGIN[dimension] * breaks[1])
    spread_out = not (isinstance(problem.initial, Start) and problem.initial.point is not None)
    if spread_out and abs(absorbed[0]) > tuning.ROUND_OFF * abs(absorbed).max():
        judged = _outside_margins(middles, breaks, first, wide)
        if (abs(rates) * judged).argmax() == judged.argmax():
            return float(wide * min(breaks[1], _crossing_time(problem)))
    return first


def _outside_margins(times: Array, breaks: Array, first: float, share: float) -> NDArray[np.bool]:
    """Mark the times after the ``first`` margin that are a ``share`` of their piece from a jump."""
    piece = np.searchsorted(breaks[1:-1], times)
    start, end = breaks[piece], breaks[piece + 1]
    after, before = np.where(piece == 0, first, share * (end - start)), share * (end - start)
    return np.asarray((times > start + after) & ((times < end - before) | (end == breaks[-1])))


def differences(first: Solution, second: Solution) -> dict[str, float]:
    """Return the largest relative difference of each series, with that of interpolating it.

    Cubic interpolation between the times of the first errs by a sixteenth of what it does between
    those of a companion with half the steps. A difference stands for about three times an error,
    so a quarter of the companion's is added.
    """
    others, found = _records(second), {}
    for name, (times, values, judged, size, is_flux) in curves(first).items():
        other_times, other = others[name]
        pair = np.array([interpolate(values, [times], [other_times]), other])
        thinned, other = interpolate(pair, [other_times], [times])
        change = abs(thinned - other) + abs(values - thinned) / 4
        shared = judged & (is_flux | (times <= other_times[-1]))
        found[f"{name} over time"] = float(change[shared].max(initial=0.0) / size)
    return found


def flux_weights(solution: Solution) -> Array:
    """Return how much an error of the density at each output time weighs in the fluxes.

    Mass that is misplaced at a time t leaves within about that time, so it changes a flux by its
    amount over t. Long before the flux peaks, it is too far from the wall to matter.
    """
    weights = np.zeros(solution.times.size)
    for times, values, judged, size, is_flux in curves(solution).values():
        if is_flux and (heights := abs(values) * judged).any():
            peak = times[heights.argmax()]
            own = solution.times / np.maximum(solution.times, peak) ** 2
            weights = np.maximum(weights, own * solution.mass * heights.max() / size**2)
    return weights


def step_rates(solution: Solution) -> Array:
    """Return for each step how many steps a unit of time needs there, for the series to be smooth.

    A step may change the slope of a series by a fixed share of its size over the step's length.
    """
    edges = solution.series["step_time"]
    rates = np.zeros(edges.size - 1)
    for times, values, judged, size, is_flux in curves(solution).values():
        bend = 2 * np.diff(np.diff(values) / np.diff(times)) / (times[2:] - times[:-2])
        wanted = np.sqrt(abs(bend) / size / (tuning.FLUX_BEND if is_flux else tuning.SERIES_BEND))
        if (kept := judged[:-2] & judged[2:]).any():
            at_edges = np.interp(edges, times[1:-1][kept], wanted[kept])
            rates = np.maximum(rates, np.maximum(at_edges[1:], at_edges[:-1]))
    return rates
