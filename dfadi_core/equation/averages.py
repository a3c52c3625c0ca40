"""Exact means of a field at the nodes beside its jumps, narrow fronts and poles.

Sampling would place a jump only to within a gap, and could miss a narrow feature altogether. A
node's mean under its hat function has neither fault. It is taken by Gauss's rule, on pieces that
end at each jump and shrink towards each front and pole.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.smoothing import Function, at_time, beside_steps, each_way, mean_at
from dfadi_core.errors import InputError
from dfadi_core.interpolation import with_cubics
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.survey.parts import outline
from dfadi_core.survey.places import Features, Places, gathered

NARROW = 0.8  # The nodes do not resolve a front or a layer narrower than so many gaps.
INTEGRABLE = 0.98  # A pole has a mean if its power is below this.
_REACH = 8  # So many nodes on either side of a narrow front get means, for its tails.
_LAYER_REACH = 3  # So many do beside a thin layer, since a cubic through it would disturb them.
_GAUSS, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# Pieces end at these shares of the narrowest front's width from a kink.
_TOWARDS_KINK = np.append(0, np.outer([-1, 1], 0.25 ** np.arange(2, 7)))[:, None]
_DEPTH = 1e-10  # Nearer to a pole than this share of the axis, its power law is integrated.


class Unresolved(NamedTuple):
    """The features of a field along a mesh that its nodes would misjudge."""

    jumps: Array
    fronts: Places
    poles: Places
    kinks: Array

    @classmethod
    def of(cls, found: Sequence[Features], mesh: Mesh, highest_power: float) -> "Unresolved":
        """Collect the features of some fields, with the poles whose power is below a limit.

        A negative ``highest_power`` takes no poles, and leaves out the fronts at the walls too.
        """
        position, width = gathered(one.fronts for one in found)
        pole, power = gathered(one.poles for one in found)
        narrow = width < NARROW * mesh.gaps[mesh.gap_at(position)]
        if highest_power < 0:
            narrow &= np.minimum(position - mesh.points[0], mesh.points[-1] - position) > width
        jumps, weak = np.unique(np.concatenate([one.jumps for one in found])), power < highest_power
        weak &= highest_power > 0
        fronts, kinks = Places(position[narrow], width[narrow]), [one.kinks for one in found]
        return cls(jumps, fronts, Places(pole[weak], power[weak]), np.concatenate(kinks))

    def __bool__(self) -> bool:
        return bool(self.jumps.size or self.fronts.size.size or self.poles.size.size)

    def layers(self, mesh: Mesh) -> Array:
        """The jumps that lie within a gap of the next one, or of a wall."""
        thin = np.diff(np.concatenate([mesh.points[:1], self.jumps, mesh.points[-1:]]))
        thin = np.minimum(thin[1:], thin[:-1])
        return self.jumps[thin < NARROW * mesh.gaps[mesh.gap_at(self.jumps)]]

    def nodes(self, mesh: Mesh, narrow_only: bool = False) -> Any:
        """Which nodes need means. Near a pole the samples are too far off for any to be kept."""
        marked = np.full(mesh.size, bool(self.poles.size.size))
        groups = [(self.fronts.position, _REACH)]
        groups += [(self.layers(mesh), _LAYER_REACH) if narrow_only else (self.jumps, 1)]
        for positions, reach in groups:
            near = (mesh.gap_at(positions)[:, None] + np.arange(1 - reach, 1 + reach)).ravel()
            marked[near % mesh.size if mesh.periodic else near.clip(0, mesh.size - 1)] = True
        return marked

    def edges(self, mesh: Mesh) -> Array:
        """Further ends for the pieces of a quadrature, on each of which the field is smooth."""
        edges, gaps = [self.jumps, self.poles.position], mesh.gaps
        if self.fronts.size.size:  # a kink may be the edge of a square root
            edges.append((self.kinks + _TOWARDS_KINK * self.fronts.size.min()).ravel())
        for at, width in zip(*self.fronts, strict=True):
            count = int(np.arcsinh(2 * gaps[mesh.gap_at(at)] / width) / 0.25) + 1
            edges.append(at + width * np.sinh(0.25 * np.arange(-count, count + 1)))
        for at in self.poles.position:
            nearest, gap = _DEPTH * max(abs(at), np.ptp(mesh.axis.ends)), gaps[mesh.gap_at(at)]
            distances = nearest * 1.5 ** np.arange(np.log(4 * gap / nearest) / np.log(1.5))
            edges += [at - distances, at + distances]
        return np.concatenate(edges).clip(mesh.points[0], mesh.points[-1])


class Rule:
    """Turns values at its ``points``, which begin with the nodes, into means at ``marked`` nodes.

    With ``cubic`` the weights are those of cubic interpolation, which also keep the variance.
    """

    def __init__(self, mesh: Mesh, features: Unresolved, marked: Any, cubic: bool) -> None:
        self.features, self.marked, self._size = features, marked, mesh.size
        edges = np.union1d(mesh.points, features.edges(mesh))
        gap = mesh.gap_at((edges[1:] + edges[:-1]) / 2)
        near = np.any([marked[(gap + k) % mesh.size] for k in range(-cubic, 2 + cubic)], axis=0)
        left, right, gap = edges[:-1][near, None], edges[1:][near, None], gap[near]
        x, weights = left + (right - left) * (_GAUSS + 1) / 2, (right - left) * _WEIGHTS / 2
        for at, power in zip(*features.poles, strict=True):
            # The piece that touches a pole has the integral of the power law through its far end.
            # If that is infinite, it has the first moment, which decides how much leaves the wall.
            moment = 1 - power if power < INTEGRABLE else 2 - power
            for near_end, far_end in ((left, right), (right, left)):
                touches = near_end[:, 0] == at
                x[touches] = far_end[touches]
                weights[touches] *= 1 / moment
        x, weights, gap = x.ravel(), weights.ravel(), gap.repeat(_GAUSS.size)
        share = (x - mesh.points[gap]) / mesh.gaps[gap]
        nodes, shares = gap + np.array([[0], [1]]), np.array([1 - share, share])
        if cubic:
            nodes, shares = with_cubics(mesh.points, x, nodes, shares)
        self._nodes = nodes % mesh.size
        self._shares = shares * weights / mesh.widths[self._nodes]
        self.points = np.concatenate([mesh.nodes, x])

    def __call__(self, values: Array) -> Array:
        """From ``(points, lines)`` to ``(nodes, lines)``."""
        means = np.zeros((self._size, values.shape[1]))
        for nodes, shares in zip(self._nodes, self._shares, strict=True):
            np.add.at(means, nodes, shares[:, None] * values[self._size :])
        return np.where(self.marked[:, None], means, values[: self._size])


class Averages:
    """The means that the features of some fields call for on a grid; false if there are none.

    Poles count if their power is below ``highest_power``. A negative one leaves whatever lies at a
    wall to the wall's own closure. With ``narrow_only``, lone jumps call for no means.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        grid: Grid,
        highest_power: float = -1.0,
        narrow_only: bool = False,
        cubic: bool = False,
    ) -> None:
        self._fields, self._grid, self.highest_power = fields, grid, highest_power
        self._narrow_only, self._cubic = narrow_only, cubic
        found = [[grid.survey(field, mesh) for field in fields] for mesh in grid.meshes]
        self._moving, self._fixed, self._oblique = False, dict[int, Rule](), list[Field]()
        self._time: tuple[float | None, ...] = ()
        if not any(map(any, found)):
            return
        for mesh, features in zip(grid.meshes, found, strict=True):
            for field, one in zip(fields, features, strict=True):
                narrow = (one.oblique.size < NARROW * mesh.widest).any()
                timed = narrow and field.uses_time(grid.coordinates)
                self._moving |= bool(timed and not outline(field, grid.extents).opaque)
        if not self._moving:
            self._fixed, self._oblique = self._rules(found)

    def __bool__(self) -> bool:
        return bool(self._moving or self._fixed or self._oblique)

    def _rules(self, found: list[list[Features]]) -> tuple[dict[int, Rule], list[Field]]:
        rules, narrow = {}, False
        for mesh, features in zip(self._grid.meshes, found, strict=True):
            if unresolved := Unresolved.of(features, mesh, self.highest_power):
                marked = unresolved.nodes(mesh, self._narrow_only)
                narrow |= marked.any()
                rules[mesh.dim] = Rule(mesh, unresolved, marked, self._cubic)
        if self._narrow_only:
            return rules if narrow else {}, []
        stepping = np.any([[one.oblique_steps for one in features] for features in found], axis=0)
        return rules, [field for field, steps in zip(self._fields, stepping, strict=True) if steps]

    @property
    def fixed_rules(self) -> dict[int, Rule]:
        """The rules by their axes, if they alone give the means at every time; else none."""
        return {} if self._moving or self._oblique else self._fixed

    def at(self, time: float | None) -> tuple[dict[int, Rule], list[Field]]:
        """The rules by their axes, and the fields with steps that cross the lines."""
        if self._moving and self._time != (time,):  # At one time, a moving feature stands still.
            grid, self._time = self._grid, (time,)
            found = [[grid.survey(f, mesh, time) for f in self._fields] for mesh in grid.meshes]
            self._fixed, self._oblique = self._rules(found)
        return self._fixed, self._oblique

    def of(self, function: Function, samples: Array, time: float | None) -> Array:
        """``samples`` of a function that has the fields' features, with its means beside them."""
        grid, (rules, oblique) = self._grid, self.at(time)
        if marks := [marked for field in oblique for marked in beside_steps(field, grid, time)]:
            marked = functools.reduce(np.logical_or, marks, np.zeros(samples.shape, bool))
            samples = mean_at(marked, function, samples, grid)
        if not rules:
            return samples
        meshes = [mesh for mesh in grid.meshes if mesh.dim in rules]
        values = function(grid.coordinates | {m.name: m.lift(rules[m.dim].points) for m in meshes})
        shape = [rules[dim].points.size if dim in rules else 1 for dim in range(len(grid.shape))]
        ways = [rules.get(dim, np.asarray) for dim in range(len(grid.shape))]
        with np.errstate(all="ignore"):
            means = each_way(values + np.zeros(shape), ways)
        marked = functools.reduce(np.logical_or, (m.lift(rules[m.dim].marked) for m in meshes))
        return np.where(marked & np.isfinite(means), means, samples)


def is_pointed(field: Field) -> bool:
    """Whether it has a delta, which no solver can sample."""
    return "box" in field.operations


def has_infinite_mass(start: object, grid: Grid) -> bool:
    """Whether a start has a pole without an integral, as ``1/x`` may on an absorbing wall."""
    found = [grid.survey(start, mesh) for mesh in grid.meshes] if isinstance(start, Field) else []
    return any((one.poles.size >= INTEGRABLE).any() for one in found if one)


class OnNodes:
    """A rate or a density at the nodes of a grid, at any time: with its means, if ``averaged``.

    It may then be infinite on a wall, and elsewhere if it has an integral. An absorbing wall takes
    a density whose power is up to two, since so little of it gets away from there.
    """

    def __init__(self, field: Field, grid: Grid, averaged: bool, density: bool = True) -> None:
        self._field, self._grid = field, grid
        averaged = averaged or is_pointed(field)
        self.poles = grid.on_walls if averaged else {}
        self.averages = Averages([field] * averaged, grid, math.inf if density else INTEGRABLE)
        for mesh in grid.meshes if self.averages else ():
            position, power = grid.survey(field, mesh).poles
            weak = power < INTEGRABLE
            self.poles = {**self.poles, mesh.name: [*self.poles[mesh.name], *position[weak]]}
            exits = np.isin(position, np.compress(mesh.axis.absorbing, mesh.axis.ends))
            for at in position[~weak & ~(exits & (power < 2 * INTEGRABLE))] if density else ():
                cause = f"is not finite at {mesh.name} = {at:.6g}, and has no finite integral there"
                raise InputError(field.key, cause)

    def __call__(self, time: float | None) -> Array:
        field = self._field
        samples = self._grid.evaluate(field, time, poles=self.poles)
        return self.averages.of(at_time(field, time), samples, time) if self.averages else samples
