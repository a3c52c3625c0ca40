"""A density of jump sizes as a piecewise parabola, whose integrals serve every pair of nodes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dfadi_core.arrays import Array

Density = Callable[[Array], Array]

# A panel is fitted at its three Gauss points, and checked just inside its two ends.
_PROBES = np.array([0.5 - 0.15**0.5, 0.5, 0.5 + 0.15**0.5, 1e-9, 1 - 1e-9])[:, None]
_FIT = np.linalg.inv(_PROBES[:3] ** np.arange(3))
_ENDS = _PROBES[3:] ** np.arange(3) @ _FIT
_GAUSS = np.array([5, 8, 5]) / 18
_SPLIT = np.arange(9)[:, None] / 8


def first_edges(low: float, high: float, count: int) -> Array:
    """``count`` even panels, and half as many that shrink towards zero."""
    small = np.geomspace(1e-7, 1, min(count // 4, 256)) * max(-low, high)
    edges = np.concatenate([np.linspace(low, high, count + 1), -small, [0.0], small])
    return np.unique(np.clip(edges, low, high))


def refine(density: Density, edges: Array, tolerance: float, most: int) -> Array:
    """Split the panels that a parabola misses by this share of the mass, ``most`` at a time."""
    left, right, found, settled = edges[:-1], edges[1:], [edges], 0.0
    for _ in range(16):
        values = density(left + (right - left) * _PROBES) * (right - left)
        mass, error = _GAUSS @ values[:3], abs(_ENDS @ values[:3] - values[3:]).max(axis=0)
        rough = np.flatnonzero(error > tolerance * (settled + mass.sum()))
        if not rough.size:
            break
        rough = rough[np.argsort(error[rough])[-most:]]
        settled += np.delete(mass, rough).sum()
        parts = left[rough] + (right - left)[rough] * _SPLIT
        found.append(parts[1:-1].ravel())
        left, right = parts[:-1].ravel(), parts[1:].ravel()
    return np.unique(np.concatenate(found))


class Table:
    """The integrals of ``z^k density(z)`` up to any size, for k from 0 to 3."""

    def __init__(self, density: Density, low: float, high: float, panels: int = 1024) -> None:
        self.density = density
        edges = refine(density, first_edges(low, high, panels), 1e-9, 2048)
        values = density(edges[:-1] + np.diff(edges) * _PROBES[:3])
        masses = _GAUSS @ values * np.diff(edges)
        first, last = bulk(masses, 1e-18)
        self.edges, self.masses = edges[first : last + 1], masses[first:last]
        self.reach = float(abs(self.edges).max())
        self._widths = np.diff(self.edges)
        self._parabolas = _FIT @ values[:, first:last]
        whole = self._within(np.arange(self._widths.size), self.edges[1:])
        self._before = np.cumsum(np.pad(whole, ((0, 0), (1, 0))), axis=1)
        self.mass = float(self._before[0, -1])
        self.mean, self.square = (float(m) / (self.mass or 1) for m in self._before[1:3, -1])
        self.variance = self.square - self.mean**2

    def _within(self, panel: NDArray[np.intp], z: Array) -> Array:
        """The integrals from the start of each panel to z."""
        start = self.edges.take(panel)
        d = z - start
        t = d / self._widths.take(panel)
        a, b, c = self._parabolas.take(panel, axis=1)
        b, c = b * t, c * t * t
        local, power = [], d
        for k in (1, 2, 3, 4):
            local.append(power * (a * (1 / k) + b * (1 / (k + 1)) + c * (1 / (k + 2))))
            power = power * d
        return _shifted(np.array(local), start)

    def _up_to(self, z: Array) -> Array:
        """The integrals over all sizes below z."""
        z = np.clip(z, self.edges[0], self.edges[-1])
        panel = np.searchsorted(self.edges[1:-1], z.T).T
        return self._before.take(panel, axis=1) + self._within(panel, z)

    def cells(self, offsets: Array) -> Array:
        """The integrals of 1, t, t (1 - t) and t^2 (1 - t), with t from 0 to 1 between two rows."""
        mass, one, two, three = _shifted(np.diff(self._up_to(offsets), axis=1), -offsets[:-1])
        per = 1 / np.diff(offsets, axis=0)
        mass, one, two, three = np.maximum(mass, 0), one * per, two * per * per, three * per
        three *= per * per
        # In a cell far narrower than its distance, round-off hides the shape: take it as flat.
        ratio = (abs(offsets[:-1]) + self.square**0.5) * per
        noise = 1e-13 * self.mass * ratio * ratio
        bulge = np.where(noise < mass, one - two, mass / 6)
        skewed = np.where(noise * ratio < mass, two - three, bulge / 2)
        one = np.clip(one, 0, mass)
        bulge = np.clip(bulge, 0, np.minimum(one, mass - one))
        return np.array([mass, one, bulge, np.clip(skewed, 0, bulge)])

    def below(self, z: Array) -> Array:
        """The mass of the sizes below z."""
        return np.clip(self._up_to(z)[0], 0, self.mass)


def bulk(masses: Array, tail: float) -> tuple[int, int]:
    """The edges between which lies all but this share of the mass, on each side."""
    small = tail * masses.sum()
    first, last = (int(np.searchsorted(np.cumsum(m), small)) for m in (masses, masses[::-1]))
    return first, masses.size - last


def _shifted(moments: Array, by: Array) -> Array:
    """From the moments of z to those of ``z + by``, in place."""
    for lowest in (1, 2, 3):
        for k in range(3, lowest - 1, -1):
            moments[k] += by * moments[k - 1]
    return moments
