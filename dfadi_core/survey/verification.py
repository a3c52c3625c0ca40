"""Which of the places that a part proposes are features of the whole field.

A pole or a step of one part may cancel in the whole, as in ``sin(x)/x`` or ``(x > 0)*x``.
"""

import math
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.spec.expression import Tree
from dfadi_core.survey.bisection import lattice, resolution
from dfadi_core.survey.intervals import bounds
from dfadi_core.survey.parts import is_opaque
from dfadi_core.survey.places import (
    NONE,
    NOWHERE,
    SHARP,
    Extents,
    Features,
    Places,
    distinct,
    ordered,
)
from dfadi_core.survey.proposals import NOISE, Proposal, values_of

_FAINT = 1e-9  # A jump or a front lower than this share of the field's size is rounding.
_POINT = 1e-5  # A pole at one point of several variables counts as this share of the extent wide.


class Verifier:
    """Holds what one part proposes against the whole field."""

    def __init__(self, tree: Tree, name: str, extents: Extents, proposal: Proposal) -> None:
        self._tree, self._name, self._extent = tree, name, extents[name]
        self._fronts, self._lines, self._step, self._spread = proposal
        self._free = {k: v for k, v in extents.items() if k != name and k not in self._lines}
        self._length = self._extent[1] - self._extent[0]
        inset = 1e-12 * self._length * is_opaque(tree)  # a callable may fail on the very ends
        self._inside = self._extent[0] + inset, self._extent[1] - inset

    def _around(self, chosen: Any, positions: Array) -> Array:
        """The field at ``(offsets, fronts)``, as ``(offsets, views, fronts)``.

        The views are lines through the variables that the part lacks, and the two bounds over
        those variables, which show what only acts in a small part of their range.
        """
        line = self._fronts.line[chosen]
        where = {key: at[line] for key, at in self._lines.items()}
        where[self._name] = positions.clip(*self._inside)[:, None]
        free = {key: at[:, None] for key, at in lattice(3, self._free).items()}
        values = values_of(self._tree, where | free)
        if not free:
            return values
        box = {key: (at, at) for key, at in where.items()}
        box |= {key: (np.float64(a), np.float64(b)) for key, (a, b) in self._free.items()}
        ends = (np.broadcast_to(end, values[:, :1].shape) for end in bounds(self._tree, box))
        return np.concatenate([values, *ends], axis=1)

    def _stands_out(self, change: Array, values: Array) -> Any:
        """For each view and front, whether a change is more than rounding of the values near it."""
        return change > _FAINT * np.fmax.reduce(abs(values), axis=0)

    def _breaks(self, chosen: Any) -> tuple[Any, Array]:
        """Which of these fronts are jumps, and the power of those that are poles, or else NaN."""
        position = self._fronts.position[chosen]
        near = np.maximum(self._step, 8 * resolution(position, self._extent))
        offsets = np.array([-100.0, -10, -1, 1, 10, 100])[:, None] * near
        values = self._around(chosen, position + offsets)
        inside = (position - near > self._extent[0]) & (position + near < self._extent[1])
        across, wider = abs(values[3] - values[2]), abs(values[4] - values[1])
        jump = self._stands_out(across, values) & (across > 0.9 * wider) & inside
        inner, outer = abs(values[[2, 3]] - values[[1, 4]]), abs(values[[1, 4]] - values[[0, 5]])
        grows = (inner > 0.95 * outer) & (outer > 1e-3 * abs(values[[1, 4]]))
        grows &= abs(values[[2, 3]]) > abs(values[[1, 4]])
        power = np.where(grows & bool(self._step), np.log10(inner / outer), np.nan)
        power = np.fmax.reduce(power, axis=(0, 1))
        return jump.any(axis=0) & np.isnan(power), power

    def _are_real(self, chosen: Any) -> Any:
        """Whether the field bends at each of these fronts, and not merely as a wider curve does."""
        position, width = self._fronts.position[chosen], self._fronts.width[chosen]
        lower, upper = self._extent
        spacing = np.minimum(np.outer([0.7, 2.8], width), self._length / 4)
        centre = position.clip(lower + 2 * spacing, upper - 2 * spacing)
        offsets = np.arange(-2.0, 3)[:, None, None] * spacing
        values = self._around(chosen, (centre + offsets).reshape(10, -1))
        bends = np.diff(values.reshape(5, 2, *values.shape[1:]), 2, axis=0)
        bend, wider = np.fmax.reduce(abs(bends), axis=0)
        bend = np.where(self._stands_out(bend, values[::2]) & ~(8 * bend < wider), bend, 0.0)
        return bend.max(axis=0) > NOISE * bend.max(initial=0.0, where=np.isfinite(bend))

    def features(self) -> Features:
        _, position, width = self._fronts
        sharp = width <= SHARP * resolution(position, self._extent)
        smooth, jump, power = ~sharp & (width < self._length), sharp.copy(), width * np.nan
        with np.errstate(all="ignore"):
            if sharp.any():
                jump[sharp], power[sharp] = self._breaks(sharp)
            if smooth.any():
                smooth[smooth] = self._are_real(smooth)
        pole = ~np.isnan(power)
        for at in distinct(position[pole], 4 * self._step) if smooth.any() else ():
            smooth &= abs(position - at) > 4 * width  # the flank of a pole is no front
        if not self._lines:
            at, first = np.unique(self._on_ends(position[pole]), return_index=True)
            apart = np.isin(at, distinct(at, 4 * self._step))
            return Features(
                distinct(position[jump], SHARP * resolution(position[jump], self._extent)),
                Places(position[smooth], width[smooth]),
                Places(at[apart], power[pole][first][apart]),
            )
        return self._of_several_lines(jump, smooth, pole, power)

    def _on_ends(self, position: Array) -> Array:
        for end in self._extent:
            position = np.where(abs(position - end) < 4 * self._step, end, position)
        return position

    def _of_several_lines(self, jump: Any, smooth: Any, pole: Any, power: Array) -> Features:
        """A feature is fixed if the lines that see it agree on its place, and else oblique."""
        line, position, width = self._fronts
        rounding = max(4 * self._step, SHARP * resolution(abs(position).max(), self._extent))

        def agree(chosen: Any, within: float) -> bool:
            most = np.bincount(line[chosen], minlength=1).max()
            bins = distinct(position[chosen], within, chained=False)
            return bool(max(distinct(position[chosen], within).size, bins.size / 2) <= most)

        def is_plane(chosen: Any) -> bool:
            """Whether lines far apart see these, so that they are not those of a small body."""
            return np.unique(line[chosen & (line < self._spread)]).size > 1

        jumps, poles, width = NONE, NOWHERE, width.copy()
        if jump.any() and agree(jump, rounding) and np.unique(line[jump]).size > 1:
            jumps = distinct(position[jump], rounding)
            jump = jump & (not is_plane(jump))
        if is_plane(pole) and agree(pole, rounding):
            at = self._on_ends(distinct(position[pole], rounding))
            poles = Places(at, np.full(at.size, power[pole].max()))
        elif pole.any():  # a pole along a curve, or at a point, is a very narrow peak
            smooth, width[pole] = smooth | pole, _POINT * self._length
        # An oblique jump is as wide as the layer that it encloses with the next on its line.
        layers = np.where(np.diff(line[jump]) == 0, np.diff(position[jump]), math.inf)
        layers = np.pad(np.where(layers > rounding, layers, math.inf), 1, constant_values=math.inf)
        width[jump] = np.minimum(layers[1:], layers[:-1])[: np.count_nonzero(jump)]
        if not (chosen := jump | smooth).any():
            return Features(jumps, poles=poles)
        # A line that grazes a feature sees it too narrow or too wide, so the median line counts.
        narrowest = np.full(line.max() + 1, math.inf)
        np.minimum.at(narrowest, line[chosen], width[chosen])
        usual = float(np.median(narrowest[np.unique(line[chosen])]))
        places = ordered(position[chosen], np.maximum(width[chosen], usual))
        if usual < self._length / 16 and agree(chosen, 3 * usual):
            kept = np.isin(places.position, distinct(places.position, usual / 2, chained=False))
            fronts = Places(places.position[kept], np.full(np.count_nonzero(kept), usual))
            return Features(jumps, fronts, poles, oblique_steps=bool(jump.any()))
        return Features(jumps, poles=poles, oblique=places, oblique_steps=bool(jump.any()))
