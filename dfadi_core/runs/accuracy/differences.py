"""How far apart two solutions of one problem are, in the measures of the error estimate."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import interpolate
from dfadi_core.mesh.remesh import trapezoid_weights
from dfadi_core.runs.accuracy import series, tuning
from dfadi_core.runs.solution import Solution

Region = Sequence[tuple[float, float]]  # an interval of each axis
Probes = Mapping[str, Sequence[float]]
WHOLE = "error_estimate"

# An absorbed mass below this share of the mass is judged as if it were this much.
_LEAST_ABSORBED = 0.005
# A density is peaked if one node of an axis holds this share of its mass.
_PEAKED = 0.3
# With fewer nodes of an axis in the region, a comparison would miss what happens between them.
_FEWEST_COMPARED = 6
# A probe below this share of the largest value has no relative error to speak of.
_NEGLIGIBLE = 1e-6
# Values are not judged within this share of an axis's length from a wall at zero.
_UNJUDGED = 1e-20


def subject(name: str, solution: Solution) -> str:
    """What a message calls a result."""
    return name if name != WHOLE else "the value" if solution.backward else "the density"


def _axes(solution: Solution) -> list[Array]:
    return [mesh.points for mesh in solution.grid.meshes]


def _compared_at(first: Array, second: Array, ends: tuple[float, float]) -> Array:
    """The second nodes, unless too few lie between the ends and the first do better."""
    own, other = (int(np.ptp(nodes.searchsorted(ends))) + 1 for nodes in (first, second))
    return first if other < min(own, _FEWEST_COMPARED) else second


def _integral(values: Array, axes: Sequence[Array]) -> float:
    values = values.sum(axis=0) if values.ndim > len(axes) else values  # over the states
    for nodes in axes:  # not by BLAS, whose rounding changes with its thread count
        values = np.einsum("i,i...->...", trapezoid_weights(nodes), values)
    return float(values)


def _order(solution: Solution) -> int:
    """Of an interpolation that is as accurate as the stencil."""
    return 8 if solution.equation.wide else 4


def _in_state(values: Array, point: Sequence[float], axes: int) -> Array:
    """The values in the state that follows a point's coordinates, or else the sum over states."""
    if values.ndim == axes:
        return values
    return np.asarray(values[int(point[axes])] if len(point) > axes else values.sum(axis=0))


def at_point(solution: Solution, point: Sequence[float]) -> float:
    """The final solution at a point, by an interpolation that keeps its sign."""
    values = solution.grid.to_points(solution.final)
    axes, time = len(solution.grid.meshes), solution.final_time
    points = [np.array([x]) for x in point[:axes]]
    found = _in_state(
        solution.sampled(solution.final, points, time, _order(solution)), point, axes
    ).item()
    if (regions := solution.grid.regions) and (k := regions.owner_at(points).item()) >= 0:
        where = np.broadcast_arrays(*np.ix_(*map(np.arange, solution.grid.states), *points))
        held = regions.values_at(k, where, time) + np.zeros(where[0].shape)
        return float(_in_state(held, point, axes).item())
    return max(found, 0.0) if found < 0 <= values.min() else float(found)


@dataclass(frozen=True)
class Norm:
    """What a difference is measured on. Calling it with two solutions gives their difference.

    ``asked`` is the domain that the user stated, and ``region`` the part of it that is judged.
    With ``wells``, each well of a stationary density is a probe too.
    """

    asked: Region
    region: Region
    probes: Probes
    tolerance: float = tuning.WARNING_LEVEL
    wells: bool = True

    def __call__(self, first: Solution, second: Solution) -> "Difference":
        return Difference(first, second, self)


class Difference:
    """``first`` less ``second``, on the nodes and at the output times of ``second``.

    ``amounts`` holds it for the whole solution, and for each expectation, probe and wall.
    ``sizes`` holds what those that can draw a warning are measured against. ``wider`` says that
    ``first`` goes on past walls that ``second`` has.
    """

    def __init__(self, first: Solution, second: Solution, norm: Norm, wider: bool = False) -> None:
        self._tolerance, region = norm.tolerance, norm.region
        probes = {**norm.probes, **first.wells} if norm.wells else norm.probes
        self._first, self._second, self._axes = first, second, _axes(second)
        if not wider:
            self._axes = list(map(_compared_at, _axes(first), self._axes, region))
        self._region, self._wider = region, wider
        self._values: dict[str, float] = {}
        self.amounts: dict[str, float] = {}
        self.sizes: dict[str, float] = {WHOLE: 1.0, **first.sizes}
        if not (np.isfinite(first.final).all() and np.isfinite(second.final).all()):
            self.amounts[WHOLE] = math.inf
            return
        times = second.times[second.computed]
        worst = 0.0
        for time, values in zip(times, second.values[second.computed], strict=True):
            own = first.values[np.searchsorted(first.times, time)]
            sampled = first.sampled(own, self._axes, time, _order(first))
            change = sampled - second.sampled(values, self._axes, time)
            if regions := first.grid.regions:  # What they hold is left out, as in ``sampled``.
                own = np.where(regions.free, own, 0.0)
            own = first.grid.to_points(own)
            if first.backward:
                change, inside = self._off_zero(change), self._window(region)
                around = self._window(region, margin=max(map(len, self._axes)) // 3 * self._wider)
                floor = max(_NEGLIGIBLE * abs(sampled[around]).max(), 1e-300)
                largest = max(abs(sampled[inside]).max(), floor)
                worst = max(worst, abs(change[inside]).max() / largest)
            else:
                worst = max(worst, self._in_mass(own, sampled, change, time))
            if time == times[0 if first.backward else -1]:
                floor = _NEGLIGIBLE * abs(sampled[self._window(region)]).max()
                self._at_points(probes, sampled, change, floor)
        self.amounts[WHOLE] = float(worst)
        self._in_series()

    def _window(self, region: Region, margin: int = 0) -> tuple[Any, ...]:
        """The nodes in a region, and ``margin`` more on each side."""
        window = []
        for nodes, (lower, upper) in zip(self._axes, region, strict=True):
            first, stop = np.searchsorted(nodes, lower), np.searchsorted(nodes, upper, "right")
            window.append(slice(max(min(first - margin, stop - 1), 0), stop + margin))
        return ..., *window

    def _off_zero(self, change: Array) -> Array:
        """Leave out the nodes that crowd so close to a wall at zero that they all but lie on it.

        A value such as ``x^0.01`` is discontinuous there to any precision that a mesh can have.
        """
        for k, (nodes, (lower, upper)) in enumerate(
            zip(self._axes, self._region, strict=True), -len(self._axes)
        ):
            if (close := abs(nodes) < _UNJUDGED * (upper - lower)).sum() > 1:
                np.moveaxis(change, k, 0)[close] = 0.0
        return change

    def _in_mass(self, own: Array, sampled: Array, change: Array, time: float) -> float:
        first, second = self._first, self._second
        singular = [
            (axis, side)
            for axis, ends in enumerate(second.equation.plan.ends)
            for side, end in enumerate(ends)
            if end.singular
        ]
        for axis, side in singular:
            self._mend_wall(own, sampled, change, axis, side)
        window = self._window(self._region)
        inside = [nodes[part] for nodes, part in zip(self._axes, window[1:], strict=True)]
        total = _integral(abs(change[window]), inside)
        if cropped := change[window].size < change.size:  # past open ends, only the sum counts
            beyond = -_integral(change[window], inside)
            if first.equation.problem.exchanges:  # so the two masses differ
                # A density that steps at a region's surface must be summed on the same nodes.
                held = first.equation.problem.forced_by_regions
                whole = _integral(sampled, self._axes) if held else _integral(own, _axes(first))
                beyond += whole - _integral(sampled - change, self._axes)
            total += abs(beyond)
        if not (singular or self._wider or cropped) and self._is_peaked(own):
            # Two densities on a few nodes can agree where both have one, for their mass alone.
            between = own - interpolate(sampled, self._axes, _axes(first))
            total = max(total, _integral(abs(between), _axes(first)) / 2)
        if self._wider:
            # What lies beyond the second's walls counts too, unless it started there.
            start = first.grid.to_points(first.values[0]) * (first.times.size > 1)
            total = total + self._outside(own) * (self._outside(start) < 1e-3 * first.mass)
        mass = second.masses[np.searchsorted(second.times, time)]
        total /= mass
        for name in ("absorbed", "killed") if not first.steady else ():
            if name in first.series:
                a, b = (
                    s.series[name][np.searchsorted(s.series["step_time"], time)]
                    for s in (first, second)
                )
                total += abs(a - b).sum() / max(first.mass, abs(a).sum())
        return float(total)

    def _is_peaked(self, density: Array) -> bool:
        grid = self._first.grid
        values = grid.from_points(density)
        masses = (grid.marginal(values, mesh) * mesh.widths for mesh in grid.meshes)
        return any(mass.max() > _PEAKED * mass.sum() for mass in masses)

    def _outside(self, density: Array) -> float:
        axes = _axes(self._first)
        kept = [(x >= y[0]) & (x <= y[-1]) for x, y in zip(axes, self._axes, strict=True)]
        inside = [x[keep] for x, keep in zip(axes, kept, strict=True)]
        return _integral(density, axes) - _integral(density[(..., *np.ix_(*kept))], inside)

    def _mend_wall(self, own: Array, sampled: Array, change: Array, axis: int, side: int) -> None:
        """A singular wall's node stands for the mass that the others miss, on either mesh."""
        fine, coarse, dim = _axes(self._first)[axis], self._axes[axis], axis - len(self._axes)
        others = [
            old if k == axis else new
            for k, (old, new) in enumerate(zip(_axes(self._first), self._axes, strict=True))
        ]
        own = interpolate(own, _axes(self._first), others)

        def near_wall(values: Array, nodes: Array) -> Any:
            distance = abs(nodes - coarse[-side]) / (coarse[-1] - coarse[0])
            taper = np.cos(np.pi / 2 * np.minimum(distance, 1.0)) ** 2
            return np.tensordot(trapezoid_weights(nodes) * taper, values, (0, dim))

        missed = near_wall(own, fine) - near_wall(sampled, coarse)
        np.moveaxis(change, dim, 0)[-side] += missed / trapezoid_weights(coarse)[-side]

    def _at_points(self, probes: Probes, sampled: Array, change: Array, floor: float) -> None:
        """Nearby nodes count too, lest the difference happen to cross zero at the point."""
        for name, point in probes.items():
            axes = len(self._axes)
            around = self._window([(x, x) for x in point[:axes]], margin=2)
            near, off = (_in_state(values[around], point, axes) for values in (sampled, change))
            self._values[name] = at_point(self._first, point)
            own = self._values[name] - at_point(self._second, point)
            self.amounts[name] = float(max(abs(own), abs(off).mean()))
            size = abs(near).mean()
            self.sizes[name] = float(size if name in self._first.wells else max(size, floor))

    def _in_series(self) -> None:
        """At the end, or on average over the last tenth of the run if that is more."""
        first, second = self._first.series, self._second.series
        if not first:
            return
        edges, times = first["step_time"], second["step_time"]
        at = np.minimum(edges.searchsorted(times), edges.size - 1)
        shared = (times >= 0.9 * times[-1]) & (edges[at] == times)

        def amount(own: Array, other: Array) -> float:
            change = abs(own[at[shared]] - other[shared])
            return float(max(change[-1], change.mean()))

        for name in self._first.sizes:
            self.amounts[name] = amount(first[name], second[name])
            self._values[name] = first[name][-1]
        steady = self._first.steady
        for k, wall in enumerate(self._first.equation.grid.wall_names):
            name, last = f"{'flux' if steady else 'absorbed'}_{wall}", abs(first["absorbed"][-1])
            self.amounts[name] = amount(first["absorbed"][:, k], second["absorbed"][:, k])
            self.sizes[name] = max(
                last[k], _LEAST_ABSORBED * (last.sum() if steady else self._first.mass)
            )
            if steady:
                self._values[name] = self.sizes[name]

    def shares(self, amounts: Mapping[str, float] | None = None) -> dict[str, float]:
        """The amounts that can draw a warning, or errors derived from them, each over its size."""
        amounts, sizes = amounts or self.amounts, self.sizes
        return {
            k: float(amounts[k] / size) for k, size in sizes.items() if size > 0 and k in amounts
        }

    @functools.cached_property
    def over_time(self) -> dict[str, float]:
        """The relative difference of each series over its whole time."""
        finite = math.isfinite(self.amounts[WHOLE])
        return series.differences(self._first, self._second) if finite else {}

    @property
    def worst(self) -> float:
        """The largest of the relative differences."""
        return max(self.relative().values())

    def relative(self) -> dict[str, float]:
        """The amounts that a tolerance holds for. A result is measured against its own value,
        unless that is small only because its parts cancel."""
        found = {WHOLE: self.amounts[WHOLE]}
        for name, value in self._values.items():
            if size := max(abs(value), tuning.CANCELLED * self.sizes[name]):
                found[name] = float(self.amounts[name] / size)
        for name in self._first.wells.keys() & found.keys():  # whose heights need only be within 1%
            found[name] *= min(self._tolerance / tuning.WARNING_LEVEL, 1.0)
        return found | self.over_time
