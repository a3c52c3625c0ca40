"""The times at which to look at fields that change, in place of guessed ones."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.spec.expression import names
from dfadi_core.spec.field import Field
from dfadi_core.survey.features import field_bounds, survey
from dfadi_core.survey.intervals import bounds
from dfadi_core.survey.parts import outline
from dfadi_core.survey.places import Extents, Features, Places

# Pieces end at so many widths from a front, and at these shares of the run from a pole.
_AROUND = np.array([0, 1, -1, 3, -3, 9, -9, 27, -27.0])[:, None]
_NEARER = np.append(0, np.outer([-1, 1], 0.5 ** np.arange(1, 40)))[:, None]
_CROWDED = 64  # With more fronts than this, their tails get no pieces of their own.
_PASSAGE = 16  # A feature that moves counts as at least a sixteenth as wide as it lasts.
_PRESENT = 0.25  # A feature exists while its range over the axes is this share of its largest.


def _changing(fields: Iterable[Field | None], extents: Extents) -> list[Field]:
    axes = [name for name in extents if name != "t"]
    return list({f.identity: f for f in fields if f and f.uses_time(axes)}.values())


def pieces(fields: Iterable[Field | None], extents: Extents, fewest: int = 1) -> Array:
    """The edges of spans of time within which no field jumps, and none changes abruptly."""
    (start, end), edges = extents["t"], []
    for field in _changing(fields, extents):
        if found := survey(field, "t", extents, (end - start) / max(fewest, 16)):
            times, widths = found.fronts
            around = times + _AROUND[: 3 if times.size > _CROWDED else None] * widths
            nearer = found.poles.position + _NEARER * (end - start)
            edges += [found.jumps, around.ravel(), nearer.ravel(), found.oblique.position]
    even = np.linspace(start, end, fewest + 1)
    return np.unique(np.concatenate([even, *edges]).clip(start, end)) if edges else even


def in_time(field: Field, extents: Extents, step: float) -> Features:
    """Return the features along t, with a greater width for a narrow one that moves.

    It passes each line in a moment, but a step at any other time meets it in another place. So the
    steps need only divide the time for which it is present somewhere.
    """
    found = survey(field, "t", extents, step)
    times, widths = found.oblique
    if not np.isfinite(widths).any() or (shape := outline(field, extents)).opaque:
        return found
    edges = np.concatenate([extents["t"][:1], times, extents["t"][1:]])
    middles, present = (edges[1:] + edges[:-1]) / 2, np.ones(times.size + 1, bool)
    box = {name: (np.float64(a), np.float64(b)) for name, (a, b) in extents.items()}
    for part in shape.parts:
        if "t" in (used := names(part.tree)) and len(used) > 1:
            lower, upper = bounds(part.tree, box | {"t": (middles, middles)})
            present &= upper - lower > _PRESENT * np.max(upper - lower)
    spell = np.cumsum(~present)  # This numbers the runs of gaps in which it is present.
    durations = np.bincount(spell, np.diff(edges) * present)[spell] * present
    passage = np.maximum(durations[1:], durations[:-1]) / _PASSAGE
    return replace(found, oblique=Places(times, np.maximum(widths, passage)))


def typical_time(fields: Iterable[Field | None], extents: Extents) -> float:
    """The middle of the longest of the ``pieces``."""
    if not (changing := _changing(fields, extents)):
        return sum(extents["t"]) / 2
    edges = pieces(changing, extents)
    k = int(np.diff(edges).argmax())
    return float(edges[k : k + 2].mean())


def extreme_times(
    fields: Sequence[Field | None], extents: Extents, within: Extents | None = None
) -> list[float]:
    """The times at which the bounds of some field over all the axes are highest or lowest.

    The bounds may be taken ``within`` narrower extents, which need no survey of their own.
    """
    if not (changing := _changing(fields, extents)):
        return [extents["t"][0]]
    edges, extents = pieces(changing, extents, 32), {**extents, **(within or {})}
    middles = (edges[1:] + edges[:-1]) / 2 if edges.size > 1 else edges
    box = {name: (np.float64(a), np.float64(b)) for name, (a, b) in extents.items()}
    chosen = set()
    for field in changing:
        for end in field_bounds(field, box | {"t": (middles, middles)}, extents):
            end = np.nan_to_num(end, posinf=math.inf, neginf=-math.inf)
            chosen |= {end.argmin(), end.argmax()}
    return middles[sorted(chosen)].tolist()
