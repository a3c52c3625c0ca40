"""The splines and steps of which a table's call is made. Each has exact derivatives and bounds."""

import functools
import hashlib
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import tensor_sum

Range = tuple[float, float]
EVERYWHERE: Range = (-math.inf, math.inf)
_ROUNDING = 1e-6  # Within this share of their range from the data, a point has not left them.
_KEPT = 2**15  # The weights of up to so many points are kept, since each step asks for the same.


def covered(points: Any) -> Range:
    """Return the range that counts as within data at these points."""
    lower, upper = float(np.min(points)), float(np.max(points))
    return lower - _ROUNDING * (upper - lower), upper + _ROUNDING * (upper - lower)


def data_range(limits: Range) -> Range:
    """Return the first and the last point of the data that ``covered`` made these limits of."""
    margin = (limits[1] - limits[0]) * _ROUNDING / (1 + 2 * _ROUNDING)
    return round(limits[0] + margin, 12) + 0.0, round(limits[1] - margin, 12) + 0.0


def digest_of(*parts: Any) -> str:
    """Return a digest of arrays of floats, and of values that their ``repr`` determines."""
    total = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        total.update(repr(part.shape if is_array else part).encode())
        total.update(part.astype("<f8").tobytes() if is_array else b"")
    return total.hexdigest()[:24]


class Tabulated:
    """An operation that its ``digest`` determines, so that a tree with it is still a formula.

    Beyond the ``limits`` of its operands it has no data, and the user has not said what holds.
    """

    def __init__(self, name: str, digest: str, limits: Sequence[Range]) -> None:
        self.name, self.digest, self.limits = name, digest, tuple(limits)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tabulated) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)


class Staircase(Tabulated):
    """The number of ``edges`` that a point has passed. ``side`` is as for ``np.searchsorted``."""

    def __init__(self, name: str, edges: Array, side: Any, limits: Range) -> None:
        super().__init__(name, digest_of(edges, side, limits), [limits])
        self._edges, self._side = edges, side

    def __call__(self, x: Any) -> Any:
        return np.where(np.isnan(x), np.nan, self._edges.searchsorted(x, self._side))

    def bounds(self, x: tuple[Any, Any]) -> tuple[Any, Any]:
        return self(x[0]), self(x[1])


class Basis:
    """The B-splines of one variable, as polynomials on each cell between two knots."""

    def __init__(self, knots: Array, degree: int) -> None:
        from scipy.interpolate import BSpline

        self.knots, self.degree, self.edges = knots, degree, np.unique(knots)
        width, left = degree + 1, self.edges[:-1]
        self.first = knots.searchsorted(left, "right") - width  # Each cell's first spline.
        # Of the splines 0, width, 2*width, ... only one is nonzero on each cell, and likewise from
        # 1, 2, ... on. So `width` such sums give the polynomials of all splines on all cells.
        classes = np.arange(width)[:, None]
        self._index = self.first + (classes - self.first) % width
        sums = BSpline(knots, np.eye(width)[np.arange(knots.size - width) % width], degree)
        self._powers = np.array([sums(left, n).T / math.factorial(n) for n in range(width)])
        self._latest: dict[bool, tuple[bytes, tuple[Any, Array]]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Basis, (self.knots, self.degree)

    def clip(self, x: Any) -> Any:
        return np.minimum(np.maximum(x, self.edges[0]), self.edges[-1])

    def cell(self, x: Any) -> Any:
        return self.edges[1:-1].searchsorted(x, "right")

    def at(self, x: Array) -> tuple[Any, Array]:
        """Return the splines at each point and their values, as ``(degree + 1, points)``."""
        key, single = x.tobytes() if x.size <= _KEPT else b"", x.size == 1
        if key and (latest := self._latest.get(single)) and latest[0] == key:
            return latest[1]
        x = self.clip(x.ravel())
        cell = self.cell(x)
        offset, powers = x - self.edges[cell], self._powers.take(cell, axis=2)
        values = powers[-1] if self.degree else powers[0] + 0 * offset  # This keeps a NaN.
        for power in powers[-2::-1]:
            values = values * offset + power
        found = self._index.take(cell, axis=1), values
        if key:
            self._latest[single] = key, found
        return found

    def differences(self, coefficients: Array, axis: int) -> Array:
        """Return the coefficients of the derivative (de Boor, 1978, chapter X)."""
        spans = self.knots[self.degree + 1 : -1] - self.knots[1 : -self.degree - 1]
        spans = spans.reshape(-1, *[1] * (coefficients.ndim - axis - 1))
        return np.asarray(self.degree * np.diff(coefficients, axis=axis) / spans)


class Spline(Tabulated):
    """A tensor product of B-splines. Beyond its knots it keeps the value at their end.

    A derivative is therefore zero there, along the axes in ``flat``.
    """

    def __init__(
        self,
        name: str,
        digest: str,
        limits: Sequence[Range],
        bases: Sequence[Basis],
        coefficients: Array,
        flat: frozenset[int] = frozenset(),
    ) -> None:
        super().__init__(name, digest, limits)
        self.bases, self.coefficients, self._flat = tuple(bases), coefficients, flat
        self._covered = [covered(basis.edges) for basis in bases]

    @classmethod
    def through(
        cls,
        points: Sequence[Array],
        values: Array,
        degrees: Sequence[int],
        name: str,
        limits: Sequence[Range],
    ) -> "Spline":
        """Return the spline through values on a grid, with not-a-knot ends."""
        from scipy.interpolate import make_interp_spline

        # The digest is of the data, since the coefficients round differently on each processor.
        digest, bases = digest_of(*points, values, tuple(degrees), tuple(limits)), []
        for axis, (x, degree) in enumerate(zip(points, degrees, strict=True)):
            line = make_interp_spline(x, values, min(degree, x.size - 1), axis=axis)
            bases.append(Basis(line.t, line.k))
            values = np.moveaxis(line.c, 0, axis)
        return cls(name, digest, limits, bases, np.ascontiguousarray(values))

    def derivative(self, axis: int, held: bool = False) -> "Spline | None":
        """Return None if it is zero. Beyond the knots it is zero, or the last slope if ``held``."""
        if not (basis := self.bases[axis]).degree:
            return None
        bases = list(self.bases)
        bases[axis] = Basis(basis.knots[1:-1], basis.degree - 1)
        digest, flat = digest_of(self.digest, axis, held), self._flat | (set() if held else {axis})
        slopes = basis.differences(self.coefficients, axis)
        return Spline(self.name, digest, self.limits, bases, slopes, flat)

    def steps(self, axis: int) -> Array:
        """Return the places along an axis at which it may jump."""
        basis = self.bases[axis]
        ends = self._covered[axis] if axis in self._flat else []
        return np.union1d([] if basis.degree else basis.edges[1:-1], ends)

    def kinks(self, axis: int, slight: float) -> Array:
        """Return the places along an axis at which its slope may jump.

        A knot is left out if it lies within the share ``slight`` of the spline's size from the
        chord between its neighbours.
        """
        basis = self.bases[axis]
        kept = np.isin(basis.edges, basis.edges[[0, -1]])
        if basis.degree == 1:
            gaps = np.diff(basis.edges)
            off_chord = np.diff(self._variations[axis]) / (1 / gaps[1:] + 1 / gaps[:-1])
            kept[1:-1] = off_chord > slight * max(map(abs, self._hull))
        return np.asarray(basis.edges[kept])

    def __call__(self, *operands: Any) -> Any:
        points = [np.asarray(x, dtype=float) for x in operands]
        values = self._clipped(points)
        for axis in self._flat:
            (lower, upper), x = self._covered[axis], points[axis]
            values = np.where((x < lower) | (x > upper), 0.0, values)
        return values

    def _clipped(self, points: Sequence[Array]) -> Array:
        """Return the values at the points, each moved to the nearest place within the knots.

        Points that form a grid are summed axis by axis. Any others are summed term by term.
        """
        together, values = np.broadcast(*points), self.coefficients
        is_grid = together.size == math.prod(x.size for x in points)
        terms = {}
        for axis in sorted(range(len(points)), key=lambda axis: points[axis].size):
            index, weights = self.bases[axis].at(x := points[axis])
            if is_grid or x.size == 1:
                weights = weights.reshape(weights.shape + (1,) * (len(points) - axis - 1))
                values = np.add.reduce(values.take(index, axis) * weights, axis)
            else:
                shape = (len(index), *x.shape)
                terms[axis] = index.reshape(shape), weights.reshape(shape)
        if values.size == together.size == max(values.shape) and is_grid:
            return values.reshape(together.shape)
        whole = (([np.arange(x.size).reshape(x.shape)], [1.0]) for x in points)
        rules = [terms.get(axis, summed) for axis, summed in enumerate(whole)]
        return tensor_sum(values, rules, together.shape)

    def bounds(self, *box: tuple[Any, Any]) -> tuple[Any, Any]:
        """Return bounds from the values at the corners, within the hull of the coefficients."""
        lower, upper = self.around(lambda *x: self._clipped(list(map(np.asarray, x))), box)
        lower, upper = np.maximum(lower, self._hull[0]), np.minimum(upper, self._hull[1])
        for axis in self._flat:
            (first, last), (a, b) = self._covered[axis], box[axis]
            partly, wholly = (a < first) | (b > last), (b < first) | (a > last)
            lower = np.where(wholly | (partly & (lower > 0)), 0.0, lower)
            upper = np.where(wholly | (partly & (upper < 0)), 0.0, upper)
        return lower, upper

    def around(self, function: Any, box: Sequence[tuple[Any, Any]]) -> tuple[Any, Any]:
        """Return the range of a function at the corners, plus what this spline does between them.

        On an interval of length h, a function leaves its chord by at most h/4 times the variation
        of its slope. A spline varies no more than its coefficients do (Schoenberg, 1967).
        """
        ends = [(a,) if a is b else (a, b) for a, b in box]
        corners = list(itertools.starmap(function, itertools.product(*ends)))
        margin = 0.0
        for basis, variation, (a, b) in zip(self.bases, self._variations, box, strict=True):
            if a is not b:
                first, last = basis.first[basis.cell(a)], basis.first[basis.cell(b)]
                change = variation[last + max(basis.degree - 1, 0)] - variation[first]
                if basis.degree:  # Beyond the knots it is constant, so only the rest counts.
                    length = basis.clip(b) - basis.clip(a)
                    change = change * length / 4
                margin = margin + change
        lower, upper = (functools.reduce(pick, corners) for pick in (np.fmin, np.fmax))
        return lower - margin, upper + margin

    @functools.cached_property
    def _hull(self) -> Range:
        return self.coefficients.min(), self.coefficients.max()

    @functools.cached_property
    def _variations(self) -> list[Array]:
        """For each axis, the running variation of the slope, or of the value if that steps."""
        found = []
        for axis, basis in enumerate(self.bases):
            own = basis.differences(self.coefficients, axis) if basis.degree else self.coefficients
            others = tuple(k for k in range(own.ndim) if k != axis)
            found.append(np.append(0.0, abs(np.diff(own, axis=axis)).max(axis=others).cumsum()))
        return found
