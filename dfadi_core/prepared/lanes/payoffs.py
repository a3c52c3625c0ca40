"""The payoffs of many cases, corrected for what lies between the nodes as in ``smoothed_terminal``.

A kink or a step lies where some part of the expression changes its sign. The gap that holds it is
cut there, so a few Gauss points in each gap give the means that a fine grid gives one case.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import lagrange
from dfadi_core.mesh.cells import Mesh
from dfadi_core.prepared.arguments import Columns
from dfadi_core.prepared.lanes.formulas import Formula, spread
from dfadi_core.spec.expression import Tree, nodes
from dfadi_core.spec.terms import Term

_GAUSS = 0.5 + 0.5 * 0.6**0.5 * np.array([-1.0, 0.0, 1.0])
_WEIGHTS = np.array([5, 8, 5]) / 18
_HATS = np.array([1 - _GAUSS, _GAUSS]) * _WEIGHTS  # for the two nodes of a gap
# In a gap that is cut at the fraction f, a Gauss point lies at ``_FIXED + _MOVED f``. Its weight is
# of the same form.
_FIXED, _MOVED = np.append(0 * _GAUSS, _GAUSS), np.append(_GAUSS, 1 - _GAUSS)
_FIXED_WEIGHT, _MOVED_WEIGHT = np.append(0 * _WEIGHTS, _WEIGHTS), np.append(_WEIGHTS, -_WEIGHTS)
_SECANTS = 3  # further steps towards the place of a step; a kink needs none


def _switches(tree: Tree) -> Iterator[tuple[Tree, bool]]:
    """Yield each expression at whose roots a tree is not smooth, and whether it steps there."""
    for operation, *operands in nodes(tree):
        if operation in ("min", "minimum", "max", "maximum", "<", "<=", ">", ">="):
            for pair in itertools.combinations(map(Term, operands), 2):
                yield (pair[0] - pair[1]).tree, operation[0] in "<>"
        elif operation in ("abs", "sign", "heaviside"):
            yield operands[0], operation != "abs"


class Payoff:
    def __init__(self, formula: Formula, mesh: Mesh, smooth: bool) -> None:
        self._formula, self._mesh = formula, mesh
        self._smooth = smooth and mesh.name in formula.names
        found = dict(sorted(_switches(formula.term.tree), key=lambda switch: switch[1]))
        switches = ((Formula(Term(tree)), steps) for tree, steps in found.items())
        self._switches = [switch for switch in switches if mesh.name in switch[0].names]
        self._gaps = np.diff(mesh.nodes)
        inner = (mesh.nodes[:-1] + _GAUSS[:, None] * self._gaps).ravel()
        self._points = np.append(mesh.nodes, inner)
        used, weights = lagrange(mesh.nodes, inner)
        self._used = used[:, : self._gaps.size]
        # What each node of a gap gets of the cubic, from each of the four samples that define it.
        self._cubic = np.einsum("sg,kgj->skj", _HATS, weights.reshape(len(used), 3, -1))
        self._scales = self._gaps / mesh.widths[:-1], self._gaps / mesh.widths[1:]

    def __call__(self, columns: Columns) -> tuple[Array, Array, tuple[Array, Array]]:
        """Return the samples, the values to start from, and the range of each case.

        A case that has two switches within one gap gets NaN.
        """
        mesh, variables = self._mesh, spread(columns)
        count, n = len(next(iter(columns.values()))), mesh.size
        points = self._points if self._smooth else mesh.nodes
        values = np.empty((count, points.size))
        values[:] = self._formula(variables | {mesh.name: points})
        samples, extremes = values[:, :n], (values.min(axis=1), values.max(axis=1))
        if not self._smooth:
            return samples, samples, extremes
        means = (values[:, n:].reshape(count, 1, 3, -1) * _HATS[..., None]).sum(axis=2)
        cut = np.zeros((count, n - 1), bool) if len(self._switches) > 1 else None
        for switch, steps in self._switches:
            levels = np.empty((count, n))
            levels[:] = switch(variables | {mesh.name: mesh.nodes})
            case, gap = np.nonzero(levels[:, :-1] * levels[:, 1:] < 0)
            own = {name: column[case] for name, column in variables.items()}
            ends = levels[case, gap, None], levels[case, gap + 1, None]
            means[case, :, gap] = self._cut_means(own, gap, ends, switch if steps else None)
            if cut is not None:
                means[case[cut[case, gap]]], cut[case, gap] = np.nan, True
        smoothed = samples.copy()
        for _ in range(1 + any(steps for _, steps in self._switches)):
            missed = means - (smoothed[:, None, self._used] * self._cubic).sum(axis=2)
            smoothed[:, :-1] += missed[:, 0] * self._scales[0]
            smoothed[:, 1:] += missed[:, 1] * self._scales[1]
        return samples, smoothed, extremes

    def _cut_means(
        self, variables: dict[str, Any], gap: Any, ends: tuple[Array, Array], step: Formula | None
    ) -> Array:
        """What the two nodes of each of some gaps get, where a switch has these ``ends``."""
        name, left, width = self._mesh.name, self._mesh.nodes[gap, None], self._gaps[gap, None]
        before, after = ends
        root = before / (before - after)
        for _ in range(_SECANTS if step else 0):
            assert step
            level = step(variables | {name: left + width * root})
            root = (root + level / (before - after)).clip(0, 1)
        at = _FIXED + _MOVED * root
        values = self._formula(variables | {name: left + width * at})
        values = values * (_FIXED_WEIGHT + _MOVED_WEIGHT * root)
        right = (values * at).sum(axis=1)
        return np.array([values.sum(axis=1) - right, right]).T
