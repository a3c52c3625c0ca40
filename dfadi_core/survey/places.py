"""The record of what a field does along one variable."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.survey.bisection import Range

Extents = Mapping[str, Range]
Frozen = tuple[tuple[str, Range], ...]

SHARP = 1e4  # A front narrower than so many times the resolution is a jump or a pole.
NONE = np.empty(0)


class Places(NamedTuple):
    """Ordered positions, with a number for each."""

    position: Array
    size: Array


NOWHERE = Places(NONE, NONE)


@dataclasses.dataclass(frozen=True, eq=False)
class Features:
    """What a field does along one variable, anywhere in the range of its others.

    A front is a stretch over which it only rises or only falls. Its size is its width, which is its
    height over its steepest slope. A pulse is two fronts, or two jumps.
    """

    jumps: Array = dataclasses.field(default_factory=lambda: NONE)
    fronts: Places = NOWHERE
    poles: Places = NOWHERE  # the size is the p of distance^-p
    oblique: Places = NOWHERE  # samples of fronts and jumps whose places depend on other variables
    oblique_steps: bool = False  # whether there are jumps among those
    kinks: Array = dataclasses.field(default_factory=lambda: NONE)  # only beside narrow fronts

    def __bool__(self) -> bool:
        places = self.jumps, self.fronts.position, self.poles.position, self.oblique.position
        return self is not PLAIN and any(each.size for each in places)

    @property
    def steps(self) -> bool:
        return bool(self.jumps.size or self.oblique_steps)


PLAIN = Features()


def gathered(several: Iterable[Places]) -> Places:
    """All of these places, one after the other."""
    return Places(*map(np.concatenate, zip(*several, strict=True)))


def ordered(position: Array, size: Array) -> Places:
    order = np.argsort(position, kind="stable")
    return Places(position[order], size[order])


def distinct(positions: Array, within: Any, chained: bool = True) -> Array:
    """Ordered positions, less those that lie ``within`` the one before, or else in its bin."""
    positions = np.sort(positions)
    if chained:
        return positions[np.diff(positions, prepend=-np.inf) > within]
    return positions[np.unique(positions // within, return_index=True)[1]]


def united(found: Sequence[Features]) -> Features:
    """Return all the features of several. Where two share a place, the sharper one counts."""
    if len(found := [one for one in found if one]) < 2:
        return found[0] if found else PLAIN

    def places(key: str, sign: int) -> Places:
        position, size = gathered(getattr(one, key) for one in found)
        order = np.argsort(sign * size, kind="stable")
        position, first = np.unique(position[order], return_index=True)
        return Places(position, size[order][first])

    jumps = np.unique(np.concatenate([one.jumps for one in found]))
    kinks = np.unique(np.concatenate([one.kinks for one in found]))
    steps = any(one.oblique_steps for one in found)
    fronts, poles, oblique = places("fronts", 1), places("poles", -1), places("oblique", 1)
    return Features(jumps, fronts, poles, oblique, steps, kinks)
