"""Nodes that crowd where a solution needs them.

Their density is ``1/spacing + sum_j 1/hypot(width_j, x - centre_j)``. Each term is a sinh grading
around one feature, so the gaps vary smoothly at any number of nodes.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.runs.accuracy.differences import Region
from dfadi_core.runs.solution import Solution

# The density that is fitted has this integral. A feature adds one for each factor e of distance.
_FOLLOWED = 8.0
# This share of it is spread evenly, so that no part of the axis is left without nodes.
_EVEN = 0.25
# A fit adds at most this many features.
_MOST_FEATURES = 10
# A pilot cannot tell that a feature is more than this many times finer than its own mesh.
_ZOOM = 10.0
# A feature is no narrower than this share of its position, lest rounding roughen the gaps.
_FINEST = 1e-7
_SINH = np.sinh(np.linspace(-80, 80, 801))


@dataclass(frozen=True)
class Grading:
    lower: float
    upper: float
    features: tuple[tuple[float, float], ...] = ()  # centres and widths

    def density(self, x: Array) -> Array:
        even = np.full(x.shape, _EVEN * _FOLLOWED / (self.upper - self.lower))
        return sum((1 / np.hypot(width, x - centre) for centre, width in self.features), even)

    def _count(self, x: Array) -> Array:
        even = _EVEN * _FOLLOWED * (x - self.lower) / (self.upper - self.lower)
        return sum((np.arcsinh((x - centre) / width) for centre, width in self.features), even)

    @property
    def span(self) -> float:
        """The integral of the density. A gap changes by at most this over the number of gaps."""
        return float(np.ptp(self._count(np.array([self.lower, self.upper]))))

    def deepened(self, side: int, folds: float, reach: float = 0.0) -> "Grading | None":
        """The grading whose gaps shrink towards a wall for so many more factors of e.

        Further out, nodes of the same density stay in place. It is None if the gaps would be lost
        in the rounding of positions that are up to ``reach`` from the wall.
        """
        wall, length = (self.lower, self.upper)[side], self.upper - self.lower
        width = min((w for centre, w in self.features if centre == wall), default=math.inf)
        narrower = length / math.sinh(math.asinh(length / width) + folds)
        if narrower < max(_FINEST * (abs(wall) + reach), length / _SINH[-1]):
            return None
        features = [*self.features, (wall, narrower)]
        if width < math.inf:
            features.remove((wall, width))
        return replace(self, features=tuple(features))

    def points(self, count: int) -> Array:
        ends = np.array([self.lower, self.upper])
        wanted = np.interp(np.linspace(0, 1, count), [0, 1], self._count(ends))
        around = [c + w * _SINH for c, w in self.features]
        table = np.unique(
            np.concatenate([np.linspace(self.lower, self.upper, 65), *around]).clip(*ends)
        )
        x = np.interp(wanted, self._count(table), table)
        for _ in range(4):  # Newton's method
            x = (x - (self._count(x) - wanted) / self.density(x)).clip(*ends)
        x[[0, -1]] = ends
        return x


def _wanted(solution: Solution, axis: int, region: Region, weights: Array) -> tuple[Array, Array]:
    """The nodes of an axis, and the density there that would spread a second-order error evenly."""
    grid = solution.grid
    mesh = grid.meshes[axis]
    gaps = np.diff(mesh.nodes)[:, None]
    inside = [
        (m.nodes >= a) & (m.nodes <= b) for m, (a, b) in zip(grid.meshes, region, strict=True)
    ]
    others = (m.lift(kept) for m, kept in zip(grid.meshes, inside, strict=True) if m is not mesh)
    sections = mesh.as_lines(math.prod(others, start=mesh.across))[0]
    lines = sections > 0
    need = np.zeros(mesh.size)
    for weight, values in zip(weights, solution.values, strict=True):
        values = mesh.as_lines(values)[:, lines]
        bend = abs(np.diff(np.diff(values, axis=0) / gaps, axis=0)) / mesh.widths[1:-1, None]
        if solution.backward:
            size = abs(values[1:-1]) + 0.03 * abs(values[inside[axis]]).max() + 1e-300
            found = np.sqrt(weight * (bend / size).max(axis=1))
        else:
            found = np.cbrt(weight**2 * (bend * sections[lines]).sum(axis=1))
        need = np.maximum(need, np.pad(np.nan_to_num(found), 1, "edge"))
    return mesh.nodes[inside[axis]], need[inside[axis]]


def fitted_to(
    solution: Solution, axis: int, grading: Grading, region: Region, weights: Array
) -> Grading:
    """Add to a grading what a pilot solution needs, whose output times count by ``weights``."""
    x, wanted = _wanted(solution, axis, region, weights)
    total = float(np.trapezoid(wanted, x))
    if not total > 0:
        return grading
    wanted = np.minimum(wanted * _FOLLOWED / total, _ZOOM / np.gradient(x))
    for _ in range(_MOST_FEATURES):
        have = grading.density(x)
        lacking = np.where(wanted > 1.5 * have, wanted - have, 0.0)
        at = int(lacking.argmax())
        if lacking[at] == 0:
            break
        # The closure of a wall hides the curvature at its first nodes.
        at = 0 if at <= 2 else x.size - 1 if at >= x.size - 3 else at
        width = max(1 / lacking.max(), _FINEST * abs(x[at]))
        grading = replace(grading, features=(*grading.features, (float(x[at]), float(width))))
    return grading
