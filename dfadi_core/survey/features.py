"""The features of a whole field along one of its variables.

The parts of its tree propose places. The field's own values then tell which of them are real, since
a pole or a step of one part may cancel in the whole, as in ``sin(x)/x`` or ``(x > 0)*x``.
"""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.spec.expression import Tree, evaluator, names
from dfadi_core.spec.field import Field
from dfadi_core.spec.terms import Term
from dfadi_core.survey import bisection
from dfadi_core.survey.bisection import Fronts, Lines, Range, lattice, resolution
from dfadi_core.survey.intervals import Box, bounds
from dfadi_core.survey.parts import Part, has_corners, is_opaque, outline, parts_of, switches
from dfadi_core.survey.sampling import Steps, find_steps

Extents = Mapping[str, Range]
_Frozen = tuple[tuple[str, Range], ...]

_LINES = 9  # through a part of several variables, besides those through its witnesses
_SAMPLES, _SAMPLED_LINES = 8192, 24  # of an opaque field; with t or on many lines, an eighth
_FAINT = 1e-9  # of a field's size: a jump or a front that is lower is rounding
_NOISE = 1e-6  # likewise for an opaque field, which may lose digits on the way
_SHARP = 1e4  # times the resolution: a front this narrow is a jump or a pole
_BESIDE = 1e-8  # of the extent: the distance at which a pole's power is read
_RESOLVED = 2.0  # gaps: a part whose fronts are all wider needs no closer search
_POINT = 1e-5  # of the extent: the width that a pole at one point of several variables counts as
_NONE = np.empty(0)


class Places(NamedTuple):
    """Ordered positions, with a number for each."""

    position: Array
    size: Array


_NOWHERE = Places(_NONE, _NONE)


@dataclasses.dataclass(frozen=True, eq=False)
class Features:
    """What a field does along one variable, anywhere in the range of its others.

    A front is a stretch over which it only rises or only falls. Its size is its width, which is its
    height over its steepest slope. A pulse is two fronts, or two jumps.
    """

    jumps: Array = dataclasses.field(default_factory=lambda: _NONE)
    fronts: Places = _NOWHERE
    poles: Places = _NOWHERE  # the size is the p of distance^-p
    oblique: Places = _NOWHERE  # samples of fronts and jumps whose places depend on other variables
    oblique_steps: bool = False  # whether there are jumps among those
    kinks: Array = dataclasses.field(default_factory=lambda: _NONE)  # only beside narrow fronts

    def __bool__(self) -> bool:
        places = self.jumps, self.fronts.position, self.poles.position, self.oblique.position
        return self is not _PLAIN and any(each.size for each in places)

    @property
    def steps(self) -> bool:
        return bool(self.jumps.size or self.oblique_steps)


_PLAIN = Features()


def survey(field: Field, name: str, extents: Extents, gap: float = 0.0) -> Features:
    """The features of a field along ``name``. An extent may be a single point.

    If nodes or steps of the length ``gap`` resolve them all, they may be left out.
    """
    if field.is_sampled or isinstance(field.source, float):
        return _PLAIN
    tree, used, parts, opaque = outline(field, extents)
    if not (parts or opaque) or name not in used:
        return _PLAIN
    if gap and not opaque and all(_is_gentle(part, name, extents[name], gap) for part in parts):
        return _PLAIN
    frozen = tuple((key, extent) for key, extent in extents.items() if key in used)
    try:
        if not opaque:
            return _of_formula(tree, name, frozen)
        if (name, frozen) not in field.findings:
            field.findings[name, frozen] = _features(tree, name, frozen)
    except InputError:  # a callable that fails says so where its values are needed
        return _PLAIN
    except bisection.TooMany:
        count = f"more than {bisection.MOST_FEATURES:,} jumps, rises and falls along {name}"
        raise InputError(field.key, f"has {count}: replace it by its mean over them") from None
    found: Features = field.findings[name, frozen]
    return found


def _is_gentle(part: Part, name: str, extent: Range, gap: float) -> bool:
    if name not in (used := names(part.tree)):
        return True
    return len(used) == 1 and bisection.least_width(part, name, extent) > _RESOLVED * gap


def may_step(field: Field, extents: Extents) -> bool:
    """Whether it steps along any axis, or cannot be proven not to."""
    axes = (name for name in extents if name != "t")
    return outline(field, extents).opaque or any(
        survey(field, k, extents, math.ulp(0)).steps for k in axes
    )


def is_smooth(field: Field, extents: Extents) -> bool:
    """Whether its operations rule out a step or a kink."""
    return field.is_sampled or not has_corners(outline(field, extents).tree)


def field_bounds(field: Field, box: Box, extents: Extents) -> tuple[Array, Array]:
    """The bounds of a field that is not an array, with the shape of the boxes."""
    found = bounds(outline(field, extents).tree, box)
    ends = np.broadcast_arrays(*found, *(lower for lower, _ in box.values()))
    return ends[0], ends[1]


class _Proposal(NamedTuple):
    """The fronts of one part, on its lines."""

    fronts: Fronts
    lines: Lines
    step: float  # how far from a jump its two sides can be read; zero if it is placed to rounding
    spread: int  # how many of the lines, from the first on, are spread evenly


def _features(tree: Tree, name: str, frozen: _Frozen) -> Features:
    fixed = {key: Term(float(a)) for key, (a, b) in frozen if a == b}
    tree = Term(tree).put(fixed).tree if fixed else tree
    extents = {key: extent for key, extent in frozen if key in names(tree)}
    if name not in extents:
        return _PLAIN
    proposals = [
        _propose(part, name, tuple((key, extents[key]) for key in extents if key in used))
        for part in parts_of(tree)
        if name in (used := names(part.tree))
    ]
    if is_opaque(tree):
        proposals.append(_sample(tree, name, extents))
    found = [_Judge(tree, name, extents, one).features() for one in proposals if one.fronts[0].size]
    if not any(found):
        return _PLAIN
    extent, jumps = extents[name], np.sort(np.concatenate([one.jumps for one in found]))
    jumps = jumps[np.diff(jumps, prepend=-np.inf) > _SHARP * resolution(jumps, extent)]
    if jumps.size > bisection.MOST_FEATURES:
        raise bisection.TooMany
    fronts, poles, oblique = (
        _ordered(*map(np.concatenate, zip(*(getattr(one, key) for one in found), strict=True)))
        for key in ("fronts", "poles", "oblique")
    )
    distinct = np.diff(poles.position, prepend=-np.inf) > _SHARP * resolution(poles[0], extent)
    poles = Places(poles.position[distinct], poles.size[distinct])
    kinks = [_NONE]
    if (fronts.size < (extent[1] - extent[0]) / 16).any():
        own = (p for p in set(switches(tree)) if names(p.tree) == {name} and not is_opaque(p.tree))
        kinks += [_propose(part, name, ((name, extent),)).fronts.position for part in own]
    steps = any(one.oblique_steps for one in found)
    return Features(jumps, fronts, poles, oblique, steps, np.unique(np.concatenate(kinks)))


_of_formula = functools.lru_cache(maxsize=256)(_features)


def _ordered(position: Array, size: Array) -> Places:
    order = np.argsort(position, kind="stable")
    return Places(position[order], size[order])


@functools.lru_cache(maxsize=256)
def _propose(part: Part, name: str, frozen: _Frozen) -> _Proposal:
    others = dict(frozen)
    extent = others.pop(name)
    lines = lattice(_LINES, others)
    if others:
        hidden = bisection.witnesses(part.tree, frozen)
        lines = {key: np.append(at, hidden[key]) for key, at in lines.items()}
    step = 0.0 if part.stepwise else _BESIDE * (extent[1] - extent[0])
    return _Proposal(bisection.fronts_along(part, name, extent, lines), lines, step, _LINES)


def _values(tree: Tree, where: Mapping[str, Any]) -> Array:
    with np.errstate(all="ignore"):
        return np.broadcast_arrays(evaluator(tree)(where), *where.values())[0]


def _sample(tree: Tree, name: str, extents: Extents) -> _Proposal:
    """What samples show of a tree without bounds. They are uneven, so that no period can hide."""
    (lower, upper), others = extents[name], {k: v for k, v in extents.items() if k != name}
    lines, count = lattice(_SAMPLED_LINES, others), _SAMPLES // (8 if others or name == "t" else 1)
    k = np.arange(count)
    points = lower + (upper - lower) * (k + 0.1 + 0.8 * (k * (5**0.5 - 1) / 2 % 1)) / count
    points[[0, -1]] = lower + (upper - lower) * np.array([1e-7, 1 - 1e-7])

    def evaluate(at: Array, line: Any) -> Array:
        return _values(tree, {key: value[line, None] for key, value in lines.items()} | {name: at})

    values = evaluate(points[None], slice(None))
    if (abs(values) < 1e-13).all() and not (values * 2.0**58 % 1).any():
        values = 0 * values  # it is the rounding of a difference, as in a put far from its strike
    with np.errstate(all="ignore"):
        steps = find_steps(points, values.T, evaluate)
        real = abs(steps.height) > _NOISE * abs(values).max(initial=0.0, where=np.isfinite(values))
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
    return _Proposal(fronts, lines, _BESIDE * (upper - lower), _SAMPLED_LINES)


class _Judge:
    """Holds what one part proposes against the whole field."""

    def __init__(self, tree: Tree, name: str, extents: Extents, proposal: _Proposal) -> None:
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
        values = _values(self._tree, where | free)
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
        (lower, upper), spacing = (
            self._extent,
            np.minimum(np.outer([0.7, 2.8], width), self._length / 4),
        )
        centre = position.clip(lower + 2 * spacing, upper - 2 * spacing)
        offsets = np.arange(-2.0, 3)[:, None, None] * spacing
        values = self._around(chosen, (centre + offsets).reshape(10, -1))
        bends = np.diff(values.reshape(5, 2, *values.shape[1:]), 2, axis=0)
        bend, wider = np.fmax.reduce(abs(bends), axis=0)
        bend = np.where(self._stands_out(bend, values[::2]) & ~(8 * bend < wider), bend, 0.0)
        return bend.max(axis=0) > _NOISE * bend.max(initial=0.0, where=np.isfinite(bend))

    def features(self) -> Features:
        _, position, width = self._fronts
        sharp = width <= _SHARP * resolution(position, self._extent)
        smooth, jump, power = ~sharp & (width < self._length), sharp.copy(), width * np.nan
        with np.errstate(all="ignore"):
            if sharp.any():
                jump[sharp], power[sharp] = self._breaks(sharp)
            if smooth.any():
                smooth[smooth] = self._are_real(smooth)
        pole = ~np.isnan(power)
        for at in _distinct(position[pole], 4 * self._step) if smooth.any() else ():
            smooth &= abs(position - at) > 4 * width  # the flank of a pole is no front
        if not self._lines:
            at, first = np.unique(self._on_ends(position[pole]), return_index=True)
            distinct = np.isin(at, _distinct(at, 4 * self._step))
            return Features(
                _distinct(position[jump], _SHARP * resolution(position[jump], self._extent)),
                Places(position[smooth], width[smooth]),
                Places(at[distinct], power[pole][first][distinct]),
            )
        return self._of_several_lines(jump, smooth, pole, power)

    def _on_ends(self, position: Array) -> Array:
        for end in self._extent:
            position = np.where(abs(position - end) < 4 * self._step, end, position)
        return position

    def _of_several_lines(self, jump: Any, smooth: Any, pole: Any, power: Array) -> Features:
        """A feature is fixed if the lines that see it agree on its place, and else oblique."""
        line, position, width = self._fronts
        rounding = max(4 * self._step, _SHARP * resolution(abs(position).max(), self._extent))

        def agree(chosen: Any, within: float) -> bool:
            most = np.bincount(line[chosen], minlength=1).max()
            bins = _distinct(position[chosen], within, chained=False)
            return bool(max(_distinct(position[chosen], within).size, bins.size / 2) <= most)

        def is_plane(chosen: Any) -> bool:
            """Whether lines far apart see these, so that they are not those of a small body."""
            return np.unique(line[chosen & (line < self._spread)]).size > 1

        jumps, poles, width = _NONE, _NOWHERE, width.copy()
        if jump.any() and agree(jump, rounding) and np.unique(line[jump]).size > 1:
            jumps = _distinct(position[jump], rounding)
            jump = jump & (not is_plane(jump))
        if is_plane(pole) and agree(pole, rounding):
            at = self._on_ends(_distinct(position[pole], rounding))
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
        places = _ordered(position[chosen], np.maximum(width[chosen], usual))
        if usual < self._length / 16 and agree(chosen, 3 * usual):
            kept = np.isin(places.position, _distinct(places.position, usual / 2, chained=False))
            fronts = Places(places.position[kept], np.full(np.count_nonzero(kept), usual))
            return Features(jumps, fronts, poles, oblique_steps=bool(jump.any()))
        return Features(jumps, poles=poles, oblique=places, oblique_steps=bool(jump.any()))


def _distinct(positions: Array, within: Any, chained: bool = True) -> Array:
    """Ordered positions, less those that lie ``within`` the one before, or else in its bin."""
    positions = np.sort(positions)
    if chained:
        return positions[np.diff(positions, prepend=-np.inf) > within]
    return positions[np.unique(positions // within, return_index=True)[1]]
