"""How far the process can get along an axis.

The probability of a passage is about ``exp(-action)``, with the action of Freidlin and Wentzell.
For outward drift b and variance c, the least action to cover a distance within the time T is the
largest over E >= 0 of ``integral (sqrt(b^2 + 2 E c) - b)/c dx - E T``. Both coefficients are taken
at their worst over the other axis and over time, so the reach is overestimated.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.remesh import on_axes, resampled
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem

_STAGES = 1.0, 10.0, 1e3, 1e9, 1e40  # lengths of the axis; a callable may fail far beyond need
_MOST_LINES = 1000
_ENERGIES = np.concatenate([[0.0], np.geomspace(0.1, 1e5, 19)])[:, None]  # times the horizon


class Reach:
    """From ``origin`` towards one side of an axis, within ``horizon``, which may be infinite.

    Far places count for more where the terminal value, or one of the ``weights`` whose expectation
    is wanted, grows, or an event's value does, or the discount falls. With ``either_way`` it is
    also the distance from which the process can come in.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        axis: int,
        side: int,
        origin: float,
        horizon: float,
        weights: Sequence[Field] = (),
        either_way: bool = False,
    ) -> None:
        self._either_way = either_way
        if math.prod(grid.shape) > _MOST_LINES * grid.shape[axis]:
            axes = {name: resampled(a, min(a.size, 25)) for name, a in problem.axes.items()}
            grid = Grid(problem := on_axes(problem, axes))
        self._problem, self._grid, self._axis, self._horizon = problem, grid, axis, horizon
        self._origin, self._sign = origin, 1 if side else -1
        points = grid.meshes[axis].points
        self._length = points[-1] - points[0]
        self._jumps = self._jump_moments()
        fields = (
            [problem.terminal, problem.source, problem.obstacle] if problem.backward else weights
        )
        self._weights = [field for field in fields if field and not field.is_sampled]
        self._weights += [problem.on_event(event, 1.0) for event in problem.events or ()]

    def _jump_moments(self) -> tuple[float, float, float]:
        """What jumps add to the outward drift and the variance, and the longest of them."""
        law, grid = self._problem.jumps, self._grid
        mesh, names = grid.meshes[self._axis], list((law and law.axes) or self._problem.axes)
        if law is None or mesh.name not in names:
            return 0.0, 0.0, 0.0
        from dfadi_core.equation.jumps.sizes import size_moments

        mean, square, longest = size_moments(law, names.index(mesh.name), names, self._length)
        rate = max(grid.along(law.intensity, mesh, mesh.nodes, t).max() for t in self._times())
        return rate * mean * self._sign, rate * square, longest * (rate > 0)

    def _times(self) -> list[float]:
        moving = self._problem.depends_on_time()
        return (self._horizon * (np.arange(7) + 0.53) / 7).tolist() if moving else [0.0]

    def _worst(self, distances: Array) -> tuple[Array, Array, Any]:
        """The outward drift and the variance, and whether the process is defined there."""
        problem, mesh, axis = self._problem, self._grid.meshes[self._axis], self._axis
        positions = self._origin + self._sign * distances
        drift, noise = (
            np.concatenate([self._grid.along(f, mesh, positions, t) for t in self._times()], axis=1)
            for f in (problem.drift[axis], problem.covariance[axis][axis])
        )
        valid = np.isfinite(drift).all(axis=1) & np.isfinite(noise).all(axis=1)
        drift = abs(drift) if self._either_way else self._sign * drift
        return drift.max(axis=1), noise.max(axis=1), valid & (noise.min(axis=1) >= 0)

    def gain(self, distances: Array) -> Array:
        """The logarithm of how much more each distance counts than the nearest ones."""
        grid, mesh = self._grid, self._grid.meshes[self._axis]
        positions, gain = self._origin + self._sign * distances, np.zeros(distances.size)
        for field in self._weights:
            time = self._times()[-1]
            sizes = abs(grid.along(field, mesh, np.append(positions, mesh.nodes), time))
            sizes = sizes if np.isfinite(sizes).all() else np.nan_to_num(sizes)
            size = sizes[: distances.size].max(axis=1)
            near = max(size[0], sizes[distances.size :].mean())
            gain = np.maximum(gain, np.log(size / near) if near else 0.0)
        discount = self._problem.discount
        if discount and self._horizon < math.inf and not isinstance(discount.source, float):
            rate = self._discount(distances)
            gain += self._horizon * np.nan_to_num(np.maximum(rate[0] - rate, 0.0))
        return gain

    def _discount(self, distances: Array) -> Array:
        """Its least value at each distance."""
        field, mesh = self._problem.discount, self._grid.meshes[self._axis]
        assert field is not None
        positions = self._origin + self._sign * distances
        return np.asarray(self._grid.along(field, mesh, positions, self._times()[-1]).min(axis=1))

    def crosses(self, position: float, action: float) -> bool:
        """Whether the process would get past this position for less than this action."""
        distances = np.linspace(0, abs(position - self._origin), 33)
        return self._among(distances, action)[0] == math.inf

    def distance(self, action: float) -> tuple[float, bool]:
        """The distance that takes this action, and whether the process's range ends there."""
        if self._horizon < math.inf:  # a long run has many tries
            drift = abs(self._worst(np.zeros(1))[0][0])
            action += math.log1p(self._horizon * drift / self._length)
        else:
            action += self._climb_to_the_last_well(action)
        for furthest in _STAGES:
            lengths = np.geomspace(1e-3, furthest, int(20 * math.log10(1e3 * furthest)))
            found = self._among(self._length * np.append(0.0, lengths), action)
            if found[0] < math.inf:
                break
        return found

    def _climb_to_the_last_well(self, action: float) -> float:
        """With no horizon every barrier is crossed, so a deep well counts however far it is."""
        distances = self._length * np.append(0.0, np.geomspace(1e-3, 1e3, 600))
        try:
            drift, noise, valid = self._worst(distances)
        except InputError:  # a callable that fails far out
            return 0.0
        with np.errstate(all="ignore"):
            slope = np.where(
                valid, -2 * (drift + self._jumps[0]) / (noise + self._jumps[1]), np.nan
            )
            rises = (slope[1:] + slope[:-1]) / 2 * np.diff(distances)
        deep = np.flatnonzero(np.cumsum(rises) < action)
        climb = np.maximum(rises[: deep[-1]], 0).sum() if deep.size else 0.0
        return float(climb) if climb > 1.1 * action else 0.0

    def _among(self, distances: Array, action: float) -> tuple[float, bool]:
        if 0 < (zero := -self._sign * self._origin) < distances[-1]:  # noise may vanish there
            distances = np.union1d(distances, zero)
        drift, noise, valid = self._worst(distances)
        mean, square, longest = self._jumps
        # No noise and no drift outward: only a jump gets past.
        last = (noise <= 0) & (drift <= 0) & (not longest)
        count = int(np.argmax(last | ~valid)) if (last | ~valid).any() else distances.size - 1
        limit = distances[count] if valid[count] else self._edge(*distances[[count - 1, count]])
        with np.errstate(all="ignore"):
            drift, noise = drift[: count + 1] + mean, noise[: count + 1] + square
            energy = _ENERGIES / self._horizon
            if self._problem.discount and self._horizon == math.inf:  # it limits the time instead
                energy = energy + np.maximum(self._discount(distances[: count + 1]), 0.0)
            root = np.sqrt(drift**2 + 2 * energy * noise)
            momentum = np.where(drift > 0, 2 * energy / (root + drift), (root - drift) / noise)
            momentum = np.fmax(np.minimum(momentum[:, 1:], momentum[:, :-1]), 0.0).clip(None, 1e100)
            actions = np.cumsum(momentum * np.diff(distances[: count + 1]), axis=1)
            actions = (actions - _ENERGIES * (self._horizon < math.inf)).max(axis=0)
            actions -= self.gain(distances[: count + 1])[1:]
        if (actions > action).any():
            # One long jump is likelier than a Gaussian of the same variance says.
            found = distances[int(np.argmax(actions > action)) + 1] + longest * action / 21
            if found < limit:
                return float(found), False
        return (float(limit) * (count > 0), True) if (last | ~valid).any() else (math.inf, False)

    def _edge(self, inside: float, outside: float) -> float:
        """The last distance at which the process is defined."""
        for _ in range(12):
            distances = np.linspace(inside, outside, 17)
            first = max(int(np.argmin(self._worst(distances)[2])), 1)
            inside, outside = distances[first - 1], distances[first]
        return inside
