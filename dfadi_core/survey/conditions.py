"""Where a condition on the axes holds, however small that set is.

A box is given by its ``lower`` and ``upper`` corner. An array of corners or of points is shaped
``(axes, ...)``.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.spec.expression import Tree, evaluator
from dfadi_core.survey.intervals import bounds
from dfadi_core.survey.parts import is_opaque

_HALVINGS = 40  # A set that is thinner than 2^-40 of a box is found only by chance.
_PIECES = 64  # So many pieces of one box are followed at a time, and any further ones are dropped.
_CELLS, _OPAQUE_CELLS = 2**12, 2**18  # A lattice has so many, with bounds and without.
_ZOOMS, _MOST_PARTS = 12, 64


class Condition:
    """A tree that is true where it is positive."""

    def __init__(self, tree: Tree, names: Sequence[str]) -> None:
        self.tree, self.names, self._evaluate = tree, names, evaluator(tree)

    def values(self, points: Any) -> Array:
        """At points whose coordinates broadcast together."""
        with np.errstate(all="ignore"):
            values = self._evaluate(dict(zip(self.names, points, strict=True)))
        return np.broadcast_to(values, np.broadcast_shapes(*map(np.shape, points)))

    def holds(self, points: Any) -> Any:
        return self.values(points) > 0

    def may_hold(self, lower: Any, upper: Any) -> Any:
        """For each box, false only if it holds nowhere in it."""
        box = dict(zip(self.names, zip(lower, upper, strict=True), strict=True))
        shape = np.broadcast_shapes(*map(np.shape, lower))
        return np.broadcast_to(bounds(self.tree, box)[1] > 0, shape)

    def witnesses(self, lower: Array, upper: Array, enough: float = np.inf) -> Array:
        """A point at which it holds, from each box that has one, until there are ``enough``."""
        origin = np.arange(lower.shape[1])
        points, found = np.empty(lower.shape), np.zeros(origin.size, bool)
        for _ in range(_HALVINGS):
            for trial in (lower, upper, (lower + upper) / 2):
                hit = self.holds(trial)
                points[:, origin[hit]], found[origin[hit]] = trial[:, hit], True
            live = np.flatnonzero(self.may_hold(lower, upper) & ~found[origin])
            live = live[np.argsort(origin[live], kind="stable")]
            live = live[np.arange(live.size) - origin[live].searchsorted(origin[live]) < _PIECES]
            if not live.size or found.sum() >= enough:
                break
            origin, lower, upper = _halved(origin[live], lower[:, live], upper[:, live])
        return points[:, found]

    def lattice(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The corners of the cells of an even lattice over one box."""
        count = round((_OPAQUE_CELLS if is_opaque(self.tree) else _CELLS) ** (1 / lower.size))
        edges = np.linspace(lower, upper, count + 1).T
        first, last = (np.meshgrid(*e, indexing="ij") for e in (edges[:, :-1], edges[:, 1:]))
        return np.array(first), np.array(last)

    def holds_somewhere(self, lower: Array, upper: Array) -> bool:
        first, last = (corners.reshape(lower.size, -1) for corners in self.lattice(lower, upper))
        return bool(self.witnesses(first, last, enough=1).size)

    def parts(self, lower: Array, upper: Array) -> list[tuple[Array, Array]]:
        """A box around each separate part of the set, found by zooming in on it."""
        from scipy import ndimage  # SciPy is slow to import.

        found, pending = list[tuple[Array, Array]](), [(lower, upper, 0)]
        while pending and len(found) + len(pending) <= _MOST_PARTS:
            lower, upper, depth = pending.pop()
            first, last = self.lattice(lower, upper)
            labels, _ = ndimage.label(self.may_hold(first, last), np.ones((3,) * lower.size))
            for cells in ndimage.find_objects(labels):
                a = first[:, *(part.start for part in cells)]
                b = last[:, *(part.stop - 1 for part in cells)]
                if depth < _ZOOMS and (b - a < (upper - lower) / 8).any():
                    pending.append((a, b, depth + 1))
                else:
                    found.append((a, b))
        return [] if pending else found


def _halved(origin: Any, lower: Array, upper: Array) -> tuple[Any, Array, Array]:
    """Each box cut in two along every axis on which any of them has a width."""
    middle, wide = (lower + upper) / 2, np.max(upper - lower, axis=1) > 0
    halves = np.array(list(itertools.product(*([False, True][: 1 + k] for k in wide.tolist()))))
    return (
        np.tile(origin, len(halves)),
        np.hstack([np.where(half[:, None], middle, lower) for half in halves]),
        np.hstack([np.where((half | ~wide)[:, None], upper, middle) for half in halves]),
    )
