"""The search of one part of an expression, by cutting up whatever its bounds leave in doubt."""

import functools
import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.spec.expression import Tree, evaluator
from dfadi_core.survey.intervals import bounds
from dfadi_core.survey.parts import Part

Range = tuple[float, float]
Lines = Mapping[str, Array]  # where each line stands in the other variables

MOST_FEATURES = 200_000  # An expression may have so many jumps and fronts along one variable.
_FIRST = 128  # A line is first cut into so many intervals.
_FRACTIONS = np.linspace(0, 1, _FIRST + 1)
_WIDE = 0.25  # An interval is cut up if its bounds span more than this share of the range so far.
_FLAT = 1e-3  # The range of a part counts as at least this share of its size.
_BATCH = 2048  # A round with up to so many intervals costs no more than its overhead.
_MOST_INTERVALS = 2**21  # One round holds at most so many.
_MOST_BOXES = 4096  # A feature in more boxes is a curve or a surface, which the lines will cross.
_MOST_WITNESSES = 24  # So many points at most get lines of their own.


class TooMany(Exception):
    """A part has more than ``MOST_FEATURES``."""


class Fronts(NamedTuple):
    """Stretches over which a part only rises or only falls, ordered by line and position.

    ``position`` is where one is steepest, and ``width`` is its height over that slope. A jump or
    a pole is a front whose width is about the ``resolution``.
    """

    line: Any
    position: Array
    width: Array


def resolution(position: Any, extent: Range) -> Any:
    """The length below which an interval is not cut: a few roundings of its position."""
    return 1e-15 * abs(position) + 1e-18 * (extent[1] - extent[0])


def lattice(count: int, extents: Mapping[str, Range]) -> dict[str, Array]:
    """Points of a box, whose projections on its variables are even, and avoid round numbers."""
    k = np.arange(count if extents else 1)
    strides = 1 / k.size, (5**0.5 - 1) / 2, 2**0.5, 3**0.5
    return {
        name: lower + (upper - lower) * ((k + 0.53) * stride % 1)
        for (name, (lower, upper)), stride in zip(extents.items(), strides, strict=False)
    }


@functools.lru_cache(maxsize=256)
def least_width(part: Part, name: str, extent: Range) -> float:
    """For a part of one variable, its range over a bound of its slope; zero if that is in doubt.

    It is the first round of ``fronts_along``, and all that most parts need.
    """
    edges = extent[0] + (extent[1] - extent[0]) * _FRACTIONS
    lower, upper = bounds(part.tree, {name: (edges[:-1], edges[1:])})
    with np.errstate(all="ignore"):
        # Bounds can only be too wide, so these two lie within the range.
        scale, change = lower.max() - upper.min(), (upper - lower).max()
        if change == 0:
            return math.inf
        sure = not part.stepwise and change < _WIDE * scale
        return float(scale / change * (edges[1] - edges[0])) if sure else 0.0


def fronts_along(part: Part, name: str, extent: Range, lines: Lines) -> Fronts:
    """The fronts of a part in one variable, on each of some lines."""
    evaluate, count = evaluator(part.tree), max(map(len, lines.values()), default=1)
    line, left, right = np.arange(count), np.full(count, extent[0]), np.full(count, extent[1])
    pieces, lowest, highest = _FIRST, np.inf, -np.inf
    leaves: list[tuple[Any, ...]] = []
    while line.size:
        edges = left[:, None] + (right - left)[:, None] * (np.arange(pieces + 1) / pieces)
        edges[:, -1] = right
        others = {other: at[line, None] for other, at in lines.items()}
        left, right, own = edges[:, :-1], edges[:, 1:], line.repeat(pieces).reshape(-1, pieces)
        box = {other: (at, at) for other, at in others.items()} | {name: (left, right)}
        lower, upper = bounds(part.tree, box)
        with np.errstate(all="ignore"):
            values = evaluate(others | {name: edges})
            finite = values[np.isfinite(values)]
            lowest, highest = finite.min(initial=lowest), finite.max(initial=highest)
            scale = max(highest - lowest, _FLAT * max(highest, -lowest), 0.0)
            change, wide = values[:, 1:] - values[:, :-1], 0.0 if part.stepwise else _WIDE * scale
            doubtful = upper - lower > wide
        if doubtful.size > MOST_FEATURES:
            doubtful = _within_limits(doubtful, change, wide, part.stepwise, count)
        cut = doubtful & (right - left > resolution(left, extent))
        kept = doubtful & ~cut if part.stepwise else ~cut & (right > left)
        leaves.append((own[kept], left[kept], right[kept], change[kept], doubtful[kept]))
        line, left, right = own[cut], left[cut], right[cut]
        pieces = min(max(_BATCH // max(line.size, 1), 4), 64)
    line, left, right, change, sharp = map(np.concatenate, zip(*leaves, strict=True))
    order = np.lexsort((left, line))
    return _joined(line[order], left[order], right[order], change[order], sharp[order], wide / 2)


def _within_limits(doubtful: Any, change: Array, wide: float, stepwise: bool, lines: int) -> Any:
    """Refuse too many features, and drop intervals in which only the bounds are wide.

    Those of ``abs(x) > x`` stay wide for all positive x, however finely they are cut.
    """
    seen = abs(change) > wide
    turns = seen if stepwise else seen[:, 1:] & (change[:, 1:] * change[:, :-1] < 0)
    if np.count_nonzero(turns) > MOST_FEATURES * lines:
        raise TooMany
    if 4 * np.count_nonzero(doubtful) <= _MOST_INTERVALS:
        return doubtful
    if 4 * np.count_nonzero(seen) > 2 * _MOST_INTERVALS:
        raise TooMany
    return doubtful & seen


def _joined(
    line: Any, left: Array, right: Array, change: Array, sharp: Any, least: float
) -> Fronts:
    """The fronts among ordered intervals. One that is ``sharp`` could not be cut any further."""
    if not line.size:
        return Fronts(line, left, right)
    change = np.where(np.isfinite(change), change, 0.0)
    kind = np.where(sharp, 2.0, np.sign(change))
    new = (kind[1:] != kind[:-1]) | (line[1:] != line[:-1]) | (sharp[1:] & (left[1:] > right[:-1]))
    first = np.flatnonzero(np.append(True, new))
    with np.errstate(all="ignore"):
        slope, run = abs(change) / (right - left), np.cumsum(np.append(False, new))
        steepest = np.flatnonzero(slope == np.maximum.reduceat(slope, first)[run])
        steepest = steepest[np.searchsorted(steepest, first)]
        height = abs(np.add.reduceat(change, first))
        width = np.where(sharp[first], 0.0, height / slope[steepest])
    kept = sharp[first] | (height > least)
    return Fronts(line[first][kept], (left + right)[steepest][kept] / 2, width[kept])


def fronts_among(points: Array, values: Array, change: Array) -> Fronts:
    """The fronts of samples ``(lines, points)``, whose ``change`` leaves out their jumps."""
    line = np.arange(len(values)).repeat(points.size - 1)
    left, right = np.tile(points[:-1], len(values)), np.tile(points[1:], len(values))
    finite = values[np.isfinite(values)]
    scale = max(np.ptp(finite), _FLAT * abs(finite).max()) if finite.size else 0.0
    return _joined(line, left, right, change.ravel(), np.zeros(line.size, bool), _WIDE * scale / 10)


@functools.lru_cache(maxsize=64)
def witnesses(tree: Tree, extents: tuple[tuple[str, Range], ...]) -> dict[str, Array]:
    """Points in or near the features that a coarse grid of several variables would miss.

    A box hides something if its bounds go well beyond the values at its corners. Such boxes are
    halved in every variable, until a corner lands on what they hide.
    """
    names, evaluate = [name for name, _ in extents], evaluator(tree)
    origin, end = np.array([extent for _, extent in extents]).T
    corners = np.array(list(itertools.product((0, 1), repeat=len(names))))
    count = round(256 ** (1 / len(names))) + 1
    size = (end - origin) / count
    boxes = origin + size * np.array(list(itertools.product(range(count), repeat=len(names))))
    lowest, highest, found = np.inf, -np.inf, [np.empty((0, len(names)))]
    # This is the range of the values at the corners of the box from which each one was cut.
    known = np.full((2, len(boxes), 1), [[[-np.inf]], [[np.inf]]])
    for _ in range(45):
        points = boxes[:, None] + size * corners
        ends = zip(points[:, 0].T, points[:, -1].T, strict=True)
        lower, upper = bounds(tree, dict(zip(names, ends, strict=True)))
        with np.errstate(all="ignore"):
            values = evaluate(dict(zip(names, np.moveaxis(points, -1, 0), strict=True)))
            finite = values[np.isfinite(values)]
            lowest, highest = finite.min(initial=lowest), finite.max(initial=highest)
            wide = _WIDE * max(highest - lowest, _FLAT * max(highest, -lowest), 0.0)
            found.append(points[(values < known[0] - wide) | (values > known[1] + wide)])
            known = np.array([values.min(axis=1), values.max(axis=1)])
            hides = (lower < known[0] - wide) | (upper > known[1] + wide)
        if not 0 < np.count_nonzero(hides) * len(corners) <= _MOST_BOXES:
            break
        size = size / 2
        boxes = (boxes[hides, None] + size * corners).reshape(-1, len(names))
        known = known[:, hides, None].repeat(len(corners), axis=1)
    else:
        hides = np.ones(len(boxes), bool)
    chosen = np.concatenate([_some(np.concatenate(found)), _some(boxes[hides] + size / 2)])
    return dict(zip(names, chosen.T, strict=True))


def _some(points: Array) -> Array:
    points = np.unique(points, axis=0)
    return points[:: max(-(-len(points) // _MOST_WITNESSES), 1)]
