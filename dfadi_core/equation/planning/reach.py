"""How far the process can get along an axis.

The probability of a passage is about ``exp(-action)``, with the action of Freidlin and Wentzell.
For outward drift b, variance c and jumps of size z at the rate r, let p solve
``b p + c p^2/2 + r E[exp(p z) - 1] = H``. The least action to cover a distance within the time T is
the largest over H >= 0 of ``integral p dx - H T``. That counts any number of rare jumps.

The coefficients are taken at their worst over the other axes and over time, so the reach is
overestimated. A short burst would make that far too much. So they are also taken at their means
over time, without any drift that holds the process back, and the shorter reach counts.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.planning.extremes import Extremes
from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.remesh import with_nodes
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.survey.features import survey

if TYPE_CHECKING:
    from dfadi_core.equation.jumps.sizes import Sizes

_STAGES = 1.0, 10.0, 1e3, 1e9, 1e40  # lengths of the axis; a callable may fail far beyond need
_MOST_LINES = 1000
_BEYOND_WEIGHT = 14.0  # the further action for a weight that starts beyond the axis
_ENERGIES = np.concatenate([[0.0], np.geomspace(0.1, 1e5, 19)])[:, None]  # times the horizon
_MOMENTA = np.geomspace(0.03, 1e3, 400)  # times the longest jump; below them its variance will do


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
        if math.prod(grid.shape) > _MOST_LINES * grid.meshes[axis].size * math.prod(grid.states):
            counts = {name: min(own.size, 25) for name, own in problem.axes.items()}
            grid = Grid(problem := with_nodes(problem, counts))
        self._problem, self._grid, self._axis, self._horizon = problem, grid, axis, horizon
        self._origin, self._sign = origin, 1 if side else -1
        self._ways = (1, -1) if either_way else (self._sign,)  # in which a drift counts as outward
        mesh, law = grid.meshes[axis], problem.jumps
        self._length = mesh.length
        transport = problem.drift[axis], problem.covariance[axis][axis]
        self._drift, self._noise = (Extremes(field, grid, mesh) for field in transport)
        rates = [law.intensity] if law else []
        changing = filter(problem.depends_on_time, (*transport, *rates))
        self._bursts = any(survey(field, "t", grid.extents) for field in changing)
        self._sizes, self._rate, self._mean_rate = self._jumps()
        data = [problem.terminal, problem.source, problem.obstacle] if problem.backward else weights
        fields = [field for field in data if field and not field.is_sampled]
        fields += [problem.on_event(event, 1.0) for event in problem.events or ()]
        self._weights = [Extremes(field, grid, mesh) for field in fields if field]
        self._discount = Extremes(problem.discount, grid, mesh) if problem.discount else None

    def _jumps(self) -> tuple["Sizes | None", float, float]:
        """The sizes of any jumps along the axis, their highest rate, and its mean over time."""
        law, grid = self._problem.jumps, self._grid
        mesh, names = grid.meshes[self._axis], list((law and law.axes) or self._problem.axes)
        if law is None or mesh.name not in names:
            return None, 0.0, 0.0
        from dfadi_core.equation.jumps.sizes import size_moments

        intensity = Extremes(law.intensity, grid, mesh)
        if not (rate := float(intensity(mesh.nodes)[1].max())) > 0:
            return None, 0.0, 0.0
        mean = float(intensity.mean(mesh.nodes, 1).max()) if self._bursts else rate
        return size_moments(law, names.index(mesh.name), names, self._length), rate, mean

    @property
    def has_broad_jumps(self) -> bool:
        """Whether the sizes of the jumps spread far beyond their typical one, as Kou's do."""
        return self._sizes is not None and self._sizes.longest > 4 * self._sizes.square**0.5

    def _positions(self, distances: Array) -> Array:
        return self._origin + self._sign * distances

    def _worst(self, distances: Array) -> tuple[Array, Array, Any]:
        """The outward drift and the variance, and whether the process is defined there."""
        positions = self._positions(distances)
        drift, noise = self._drift.sampled(positions), self._noise.sampled(positions)
        valid = np.isfinite(drift).all(axis=1) & np.isfinite(noise).all(axis=1)
        extremes = self._drift(positions, drift)
        outward = np.maximum.reduce([way * extremes[way > 0] for way in self._ways])
        return outward, self._noise(positions, noise)[1], valid & (noise.min(axis=1) >= 0)

    def _on_average(self, distances: Array) -> tuple[Array, Array]:
        """The means over time of the drift where it points outward, and of the variance."""
        positions = self._positions(distances)
        drift = np.sum([self._drift.mean(positions, way) for way in self._ways], axis=0)
        return drift, self._noise.mean(positions, 1)

    def gain(self, distances: Array) -> Array:
        """The logarithm of how much more each distance counts than the nearest ones."""
        nodes, positions = self._grid.meshes[self._axis].nodes, self._positions(distances)
        gain = np.zeros(distances.size)
        for weight in self._weights:
            sizes = abs(weight.sampled(np.append(positions, nodes)))
            sizes = sizes if np.isfinite(sizes).all() else np.nan_to_num(sizes)
            size = sizes[: distances.size].max(axis=1)
            near = max(size[0], sizes[distances.size :].mean())
            gain = np.maximum(gain, np.log(size / near) if near else _BEYOND_WEIGHT * (size > 0))
        discount = self._problem.discount
        if discount and self._horizon < math.inf and not isinstance(discount.source, float):
            assert self._discount is not None
            if self._problem.depends_on_time(discount):
                rate = self._discount.mean(positions, 1) - self._discount.mean(positions, -1)
            else:
                rate = self._discount(positions)[0]
            gain += self._horizon * np.nan_to_num(np.maximum(rate[0] - rate, 0.0))
        return gain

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
            drift, noise = self._with_jumps(drift, noise, self._rate)
            slope = np.where(valid, -2 * drift / noise, np.nan)
            rises = (slope[1:] + slope[:-1]) / 2 * np.diff(distances)
        deep = np.flatnonzero(np.cumsum(rises) < action)
        climb = np.maximum(rises[: deep[-1]], 0).sum() if deep.size else 0.0
        return float(climb) if climb > 1.1 * action else 0.0

    def _among(self, distances: Array, action: float) -> tuple[float, bool]:
        if 0 < (zero := -self._sign * self._origin) < distances[-1]:  # noise may vanish there
            distances = np.union1d(distances, zero)
        drift, noise, valid = self._worst(distances)
        longest = self._sizes.longest if self._sizes else 0.0
        # No noise and no drift outward: only a jump gets past.
        last = (noise <= 0) & (drift <= 0) & (not longest)
        count = int(np.argmax(last | ~valid)) if (last | ~valid).any() else distances.size - 1
        limit = distances[count] if valid[count] else self._edge(*distances[[count - 1, count]])
        with np.errstate(all="ignore"):
            near = distances[: count + 1]
            actions = self._actions(near, drift[: count + 1], noise[: count + 1], self._rate)
            if self._bursts:
                on_average = self._actions(near, *self._on_average(near), self._mean_rate)
                actions = np.fmax(actions, on_average)
            actions -= self.gain(near)[1:]
        if (actions > action).any():
            # One long jump passes over a drift that the action would have it fight.
            found = max(distances[int(np.argmax(actions > action)) + 1], longest * action / 21)
            if found < limit:
                return float(found), False
        return (float(limit) * (count > 0), True) if (last | ~valid).any() else (math.inf, False)

    def _with_jumps(self, drift: Array, noise: Array, rate: float) -> tuple[Array, Array]:
        """The drift and the variance of a diffusion with the jumps' mean and mean square too."""
        if self._sizes is None:
            return drift, noise
        return drift + rate * self._sizes.mean * self._sign, noise + rate * self._sizes.square

    def _actions(self, distances: Array, drift: Array, noise: Array, rate: float) -> Array:
        """The least action that takes the process to each distance but the first."""
        energy = _ENERGIES / self._horizon
        if self._discount and self._horizon == math.inf:  # it limits the time instead
            energy = energy + np.maximum(self._discount(self._positions(distances))[0], 0.0)
        b, c = self._with_jumps(drift, noise, rate)
        root = np.sqrt(b**2 + 2 * energy * c)
        momentum = np.where(b > 0, 2 * energy / (root + b), (root - b) / c)
        if (sizes := self._sizes) is not None:
            p = _MOMENTA / sizes.longest
            rises = drift[:, None] * p + noise[:, None] * p**2 / 2
            rises += rate * sizes.exponent(self._sign * p)
            count = np.count_nonzero(rises <= energy[..., None], axis=-1)  # since it is convex
            momentum = np.where(count > 0, p[count - 1], np.minimum(momentum, p[0]))
        momentum = np.fmax(np.minimum(momentum[:, 1:], momentum[:, :-1]), 0.0).clip(None, 1e100)
        actions = np.cumsum(momentum * np.diff(distances), axis=1)
        return np.asarray((actions - _ENERGIES * (self._horizon < math.inf)).max(axis=0))

    def _edge(self, inside: float, outside: float) -> float:
        """The last distance at which the process is defined."""
        for _ in range(12):
            distances = np.linspace(inside, outside, 17)
            first = max(int(np.argmin(self._worst(distances)[2])), 1)
            inside, outside = distances[first - 1], distances[first]
        return inside
