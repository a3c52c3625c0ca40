"""The places at which one part of a field, or the samples of a callable, may have a feature."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.spec.expression import Tree, evaluator, names
from dfadi_core.survey import bisection
from dfadi_core.survey.bisection import Fronts, Lines, lattice
from dfadi_core.survey.parts import Part, is_opaque, switches
from dfadi_core.survey.places import Extents, Frozen, Places
from dfadi_core.survey.sampling import Steps, find_kinks, find_steps

_LINES = 9  # So many even lines cross a part of several variables, and others its small bodies.
_SAMPLES = 8192  # An opaque field of one axis has so many samples. Other lines have an eighth.
_SAMPLED_LINES = 24  # An opaque field of several variables is sampled on so many lines.
NOISE = 1e-6  # An opaque field may lose this share of its size to rounding.
_BESIDE = 1e-8  # The power of a pole is read at this share of the extent from it.
_AROUND_FRONT = np.sinh(np.linspace(-5, 5, 256))  # Kinks are sought at so many widths from a front.
_MOST_FRONTS = 2048  # Kinks are sought around so many of the narrowest fronts.


class Proposal(NamedTuple):
    """The fronts of one part, on its lines."""

    fronts: Fronts
    lines: Lines
    step: float  # how far from a jump its two sides can be read; zero if it is placed to rounding
    spread: int  # how many of the lines, from the first on, are spread evenly


@functools.lru_cache(maxsize=256)
def propose(part: Part, name: str, frozen: Frozen) -> Proposal:
    others = dict(frozen)
    extent = others.pop(name)
    lines = lattice(_LINES, others)
    if others:
        hidden = bisection.witnesses(part.tree, frozen)
        lines = {key: np.append(at, hidden[key]) for key, at in lines.items()}
    step = 0.0 if part.stepwise else _BESIDE * (extent[1] - extent[0])
    return Proposal(bisection.fronts_along(part, name, extent, lines), lines, step, _LINES)


def kinks_of(tree: Tree, name: str, extent: tuple[float, float], slight: float = NOISE) -> Array:
    """Return the kinks that depend on this variable alone, but for a table's ``slight`` ones."""
    parts = set(switches(tree, slight))
    own = (part for part in parts if names(part.tree) == {name} and not is_opaque(part.tree))
    places = (propose(part, name, ((name, extent),)).fronts.position for part in own)
    return np.unique(np.concatenate([np.empty(0), *places]))


def sampled_kinks(tree: Tree, name: str, extents: Extents, fronts: Places) -> Array:
    """Return the kinks that samples show near the fronts. A callable or a table hides its own."""
    narrowest = np.argsort(fronts.size)[:_MOST_FRONTS, None]
    points = fronts.position[narrowest] + fronts.size[narrowest] * _AROUND_FRONT
    lower, upper = extents[name]
    inside = lower + 1e-12 * (upper - lower), upper - 1e-12 * (upper - lower)
    line = lattice(1, {key: extent for key, extent in extents.items() if key != name})
    with np.errstate(all="ignore"):
        return find_kinks(points, lambda at: values_of(tree, line | {name: at.clip(*inside)}))


def values_of(tree: Tree, where: Mapping[str, Any]) -> Array:
    with np.errstate(all="ignore"):
        return np.broadcast_arrays(evaluator(tree)(where), *where.values())[0]


def sample(tree: Tree, name: str, extents: Extents) -> Proposal:
    """What samples show of a tree without bounds. They are uneven, so that no period can hide."""
    (lower, upper), others = extents[name], {k: v for k, v in extents.items() if k != name}
    lines, count = lattice(_SAMPLED_LINES, others), _SAMPLES // (8 if others or name == "t" else 1)
    k = np.arange(count)
    points = lower + (upper - lower) * (k + 0.1 + 0.8 * (k * (5**0.5 - 1) / 2 % 1)) / count
    points[[0, -1]] = lower + (upper - lower) * np.array([1e-7, 1 - 1e-7])

    def evaluate(at: Array, line: Any) -> Array:
        return values_of(
            tree, {key: value[line, None] for key, value in lines.items()} | {name: at}
        )

    values = evaluate(points[None], slice(None))
    if (abs(values) < 1e-13).all() and not (values * 2.0**58 % 1).any():
        values = 0 * values  # it is the rounding of a difference, as in a put far from its strike
    with np.errstate(all="ignore"):
        steps = find_steps(points, values.T, evaluate)
        real = abs(steps.height) > NOISE * abs(values).max(initial=0.0, where=np.isfinite(values))
        steps = Steps(*(entry[real] for entry in steps))
        change = np.diff(values)
        change[steps.line, steps.gap] -= steps.height
    smooth = bisection.fronts_among(points, values, change)
    # The ends are proposed as well, since a pole is most often on a wall.
    ends = np.flatnonzero(values.any(axis=1))
    line = np.concatenate([smooth.line, steps.line, ends.repeat(2)])
    position = np.concatenate([smooth.position, steps.position, [lower, upper] * ends.size])
    width = np.pad(smooth.width, (0, line.size - smooth.line.size))
    order = np.lexsort((position, line))
    fronts = Fronts(line[order], position[order], width[order])
    return Proposal(fronts, lines, _BESIDE * (upper - lower), _SAMPLED_LINES)
