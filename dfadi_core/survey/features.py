"""The features of a whole field along one of its variables.

The parts of its tree propose places. The field's own values then tell which of them are real.
"""

import functools
import math
from typing import cast

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.spec.discrete import DiscreteRange
from dfadi_core.spec.expression import Tree, names, operations
from dfadi_core.spec.field import Field
from dfadi_core.spec.terms import Term
from dfadi_core.survey import bisection
from dfadi_core.survey.bisection import Range, resolution
from dfadi_core.survey.intervals import Box, bounds
from dfadi_core.survey.parts import Part, has_corners, is_opaque, outline, parts_of
from dfadi_core.survey.places import (
    NONE,
    PLAIN,
    SHARP,
    Extents,
    Features,
    Frozen,
    Places,
    gathered,
    ordered,
    united,
)
from dfadi_core.survey.proposals import kinks_of, propose, sample, sampled_kinks
from dfadi_core.survey.verification import Verifier

_RESOLVED = 2.0  # A part whose fronts are all wider than so many gaps needs no closer search.


def survey(field: Field, name: str, extents: Extents, gap: float = 0.0) -> Features:
    """The features of a field along ``name``. An extent may be a single point.

    If nodes or steps of the length ``gap`` resolve them all, they may be left out.
    """
    if field.is_sampled or isinstance(field.source, float):
        return PLAIN
    tree, used, parts, opaque = outline(field, extents)
    if not (parts or opaque) or name not in used:
        return PLAIN
    if gap and not opaque and all(_is_gentle(part, name, extents[name], gap) for part in parts):
        return PLAIN
    frozen = tuple((key, extent) for key, extent in extents.items() if key in used)
    for key, extent in frozen:
        if isinstance(extent, DiscreteRange):  # The field is surveyed in each state by itself.
            if (DiscreteRange, name, frozen) not in field.findings:
                states = range(int(extent.last) + 1 if key != name else 0)
                each = [survey(field, name, {**extents, key: (k, k)}) for k in states]
                field.findings[DiscreteRange, name, frozen] = united(each)
            return cast(Features, field.findings[DiscreteRange, name, frozen])
    try:
        if not opaque:
            return _of_formula(tree, name, frozen)
        if (name, frozen) not in field.findings:
            field.findings[name, frozen] = _features(tree, name, frozen)
    except InputError:  # a callable that fails says so where its values are needed
        return PLAIN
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


def _features(tree: Tree, name: str, frozen: Frozen) -> Features:
    fixed = {key: Term(float(a)) for key, (a, b) in frozen if a == b}
    tree = Term(tree).put(fixed).tree if fixed else tree
    extents = {key: extent for key, extent in frozen if key in names(tree)}
    if name not in extents:
        return PLAIN
    proposals = [
        propose(part, name, tuple((key, extents[key]) for key in extents if key in used))
        for part in parts_of(tree)
        if name in (used := names(part.tree))
    ]
    if is_opaque(tree):
        proposals.append(sample(tree, name, extents))
    found = [
        Verifier(tree, name, extents, one).features() for one in proposals if one.fronts[0].size
    ]
    if not any(found):
        return PLAIN
    extent, jumps = extents[name], np.sort(np.concatenate([one.jumps for one in found]))
    jumps = jumps[np.diff(jumps, prepend=-np.inf) > SHARP * resolution(jumps, extent)]
    if jumps.size > bisection.MOST_FEATURES:
        raise bisection.TooMany
    fronts = ordered(*gathered(one.fronts for one in found))
    poles = ordered(*gathered(one.poles for one in found))
    oblique = ordered(*gathered(one.oblique for one in found))
    apart = np.diff(poles.position, prepend=-np.inf) > SHARP * resolution(poles[0], extent)
    poles = Places(poles.position[apart], poles.size[apart])
    narrow = (fronts.size < (extent[1] - extent[0]) / 16).any()
    kinks = kinks_of(tree, name, extent) if narrow else NONE
    if narrow and name != "t" and any(map(callable, operations(tree))):
        kinks = np.union1d(kinks, sampled_kinks(tree, name, extents, fronts))
    return Features(jumps, fronts, poles, oblique, any(one.oblique_steps for one in found), kinks)


_of_formula = functools.lru_cache(maxsize=256)(_features)
