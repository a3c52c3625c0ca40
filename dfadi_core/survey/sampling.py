"""Locating steps and kinks between samples, for what has no formula that shows them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array

_SECTIONS = np.linspace(0, 1, 17)
_ROUNDS = 10  # Each round places a step eight times more closely.
_KINK_ROUNDS = 3  # A kink takes fewer, since misplacing it costs only the square of the distance.


class Steps(NamedTuple):
    """One entry for each step that was found."""

    gap: Any  # the index of the sample before it
    line: Any
    position: Array
    height: Array


def find_steps(points: Array, samples: Array, evaluate: Callable[[Array, Any], Array]) -> Steps:
    """The discontinuities in ``samples``, of shape ``(points, lines)``.

    ``evaluate(positions, lines)`` gives the field at ``(count, k)`` positions on ``count`` lines.
    A gap is suspect if the field is much steeper there than beside it. It holds a step if the
    change across it does not shrink as it is cut down.
    """
    change = abs(np.diff(samples, axis=0))
    slope = change / np.diff(points)[:, None]
    beside = np.full(slope.shape, np.inf)
    beside[1:] = slope[:-1]
    np.minimum(beside[:-1], slope[1:], out=beside[:-1])
    noise = 1e-9 * abs(samples).max(initial=0.0, where=np.isfinite(samples))
    gap, line = np.nonzero((slope > 1.5 * beside) & (change > noise))
    left, right = points[gap], points[gap + 1]
    height = first = change[gap, line]
    for _ in range(_ROUNDS):
        if not gap.size:
            break
        positions = left[:, None] + (right - left)[:, None] * _SECTIONS
        positions[:, -1] = right
        values = np.broadcast_to(evaluate(positions, line), positions.shape)
        # Two sections at a time, since heaviside(0) splits a step in two.
        changes = np.nan_to_num(values[:, 2:] - values[:, :-2], posinf=0.0, neginf=0.0)
        at, each = abs(changes).argmax(axis=1), np.arange(gap.size)
        left, right, height = positions[each, at], positions[each, at + 2], changes[each, at]
        stays = (abs(height) > 0.25 * first) & (abs(height) < 4 * first)
        found = gap, line, first, left, right, height
        gap, line, first, left, right, height = (entry[stays] for entry in found)
    return Steps(gap, line, (left + right) / 2, height)


def find_kinks(points: Array, evaluate: Callable[[Array], Array]) -> Array:
    """Return the places at which a function has a kink, between the points of each row.

    A gap holds one if the slope changes much more at its two ends than at the next points.
    """
    values = evaluate(points)
    turns = abs(np.diff(np.diff(values) / np.diff(points)))
    own, beside = turns[:, 1:-2] + turns[:, 2:-1], turns[:, :-3] + turns[:, 3:]
    noise = 1e-9 * abs(values[:, 2:-3]) / np.diff(points)[:, 2:-2]
    row, gap = np.nonzero(own > 4 * beside + noise)
    left, right = points[row, gap + 1], points[row, gap + 4]
    for _ in range(_KINK_ROUNDS if row.size else 0):
        length = (right - left) / (_SECTIONS.size - 1)
        bends = np.diff(evaluate(left[:, None] + (right - left)[:, None] * _SECTIONS), 2)
        middle = left + length * (1 + np.nan_to_num(abs(bends)).argmax(axis=1))
        left, right = middle - length, middle + length
    return np.asarray((left + right) / 2)
