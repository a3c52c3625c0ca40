"""What the process does at a wall, read off its coefficients, and the closure that suits it.

At a distance x from a wall where the noise vanishes, or a coefficient is infinite, let
``D = variance/2 ~ x^power``, and call ``ratio = x (inward drift)/D`` the Feller ratio. The local
steady density is ``x^(ratio - power)``. By Feller's test the noise can carry the process to the
wall only if ``ratio < 1`` and ``power < 2``. Failing that, it leaves exactly where the drift points
outward (Fichera).
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.survey.parts import outline
from dfadi_core.survey.times import extreme_times

FITTED_CELLS = 24  # beyond them, central4 has a power law to 1e-7
_TIE = 300
_CLOSE = 1e-6  # of the first gap: the distance at which a power law is read
_FAINT = 0.05  # of its value one node in: a coefficient this small on the wall nearly vanishes


@dataclass(frozen=True)
class End:
    """How one end of an axis is made discrete."""

    closure: str = "density"  # of the stencil
    ghost: bool = False  # absorbing, yet the solution is not fixed on the wall
    fitted: int = 0  # how many faces next to it have fitted fluxes
    natural: bool = False  # the process would not pass it, were it not there
    singular: bool = False  # the wall node holds a mass, rather than a value of the density


class Behaviour:
    """The coefficients next to one wall at one time. Arrays have one entry for each grid line."""

    def __init__(self, problem: Problem, grid: Grid, axis: int, side: int, time: float) -> None:
        mesh = grid.meshes[axis]
        wall, first = mesh.points[[-1, -2] if side else [0, 1]]
        self.gap = abs(first - wall)
        self.close = max(_CLOSE, 1e-9 * abs(wall) / self.gap)
        positions = wall + (first - wall) * np.array([0, self.close, 2 * self.close, 0.5, 1])
        drift = grid.along(problem.drift[axis], mesh, positions, time) * (-1 if side else 1)
        noise = grid.along(problem.covariance[axis][axis], mesh, positions, time) / 2
        drift, noise = np.broadcast_arrays(drift, np.maximum(noise, 0.0))
        self.vanishes = bool((noise[0] <= 1e-14 * noise[4]).all())
        self.faint = bool((noise[0] <= _FAINT * noise[4]).all())
        self.silent = noise[0] <= 1e-14 * noise[4]
        # Whether the noise reaches the wall in only some of the discrete states.
        self.mixed = bool(grid.states and self.silent.any() and not self.faint)
        self.infinite = any(
            ((abs(f[1]) > 1.01 * abs(f[2])) & (abs(f[1]) > 3 * abs(f[3:]).max(axis=0))).any()
            for f in (drift, noise)
        )
        # Whether the coefficients are powers of the distance, right up to the wall.
        self.scales = self.vanishes or self.infinite
        near, far = (1, 2) if self.scales else (3, 4)
        distance = abs(positions[near] - wall)
        self.noisy = noise[far] > 0
        self.inward = np.where(abs(drift[0]) > 1e-12 * abs(drift).max(), drift[0], 0.0)
        self.pushed = self.inward > (0.0 if self.vanishes else _FAINT) * abs(drift[4])
        with np.errstate(all="ignore"):
            self.power = np.where(noise[near] > 0, np.log2(noise[far] / noise[near]), np.inf)
            self.ratio = np.where(noise[near] > 0, distance * drift[near] / noise[near], np.inf)
            # This is the power of the steady density. Without noise there is none.
            self.exponent = np.nan_to_num(self.ratio - self.power, nan=-np.inf)
        self.mixing = noise[3] / (self.gap / 2)
        self.growth = np.maximum(drift[4] + 2 * noise[4] / self.gap, 0.0) / self.gap
        # A drift like 1/x, cut off just short of its pole.
        self.steep = (abs(drift[0]) > 3 * abs(drift[3])) & (abs(drift[0]) * self.gap > 2 * noise[0])
        self.steep &= abs(drift[3]) > 1.5 * abs(drift[4])

    @property
    def diffuses_out(self) -> Any:
        """Where the noise takes the process to the wall."""
        return np.asarray((self.ratio < 1 - 1e-4) & (self.power < 1.99))

    @property
    def square_root(self) -> Any:
        """Where the variance is linear, and the drift pushes off the wall."""
        return np.asarray(self.pushed & (abs(self.power - 1) < 0.1))


def treatment(problem: Problem, grid: Grid, axis: int, side: int, horizon: float) -> End:
    """The closure of one end, for a run of this length."""
    if grid.meshes[axis].axis.condition(side, "rate"):  # it reflects, but for a flux to its ghost
        return replace(_treatment(problem, grid, axis, side, horizon, False), ghost=True)
    return _treatment(problem, grid, axis, side, horizon, grid.meshes[axis].axis.absorbing[side])


def _treatment(
    problem: Problem, grid: Grid, axis: int, side: int, horizon: float, absorbs: bool
) -> End:
    mesh, plain = grid.meshes[axis], "value" if problem.backward else "density"
    fields = problem.drift[axis], problem.covariance[axis][axis]
    if mesh.periodic or _is_regular(*fields, grid, mesh, side):
        return End(plain)
    beside = mesh.points[-2:] if side else mesh.points[:2]
    times = extreme_times(fields, grid.extents, {mesh.name: (beside[0], beside[1])})
    seen = [Behaviour(problem, grid, axis, side, time) for time in times]
    cells = min(FITTED_CELLS, (mesh.size - 2) // 3)
    if not all(wall.noisy.all() for wall in seen) or any(field.is_sampled for field in fields):
        cells = 0
    if any(wall.infinite and not wall.vanishes for wall in seen):
        # An absorbing wall that the process cannot reach has the value from inside.
        unreached = absorbs and not all(wall.diffuses_out.all() for wall in seen)
        return End(plain, ghost=unreached, fitted=cells, natural=True, singular=not absorbs)
    if any(wall.mixed for wall in seen):
        if absorbs:  # Each state leaves for the ghost at its own speed.
            return End("one-sided" if problem.backward else plain, ghost=True)
        if not problem.backward and any((wall.silent & (wall.inward < 0)).any() for wall in seen):
            return End("atom", singular=True)
    if not all(wall.faint for wall in seen):
        return End(plain, fitted=cells * any(wall.steep.any() for wall in seen))

    def anywhere(name: str) -> Any:
        return np.concatenate([getattr(wall, name) for wall in seen])

    power, ratio = anywhere("power"), anywhere("ratio")
    natural = bool((anywhere("inward") >= 0).all())
    if absorbs and not seen[0].vanishes:
        return End(plain, fitted=cells * bool((abs(ratio) > 1e-3).any() and (power < 1.5).all()))
    if absorbs and anywhere("diffuses_out").any():
        # The value is x^(1 - ratio), which only a fitted flux follows. The density is not zero on
        # the wall, so the wall's node keeps the mass that is on its way out.
        return End(plain, ghost=True, fitted=cells, singular=True) if cells else End(plain)
    end = End("one-sided" if absorbs and problem.backward else plain, absorbs, natural=natural)
    if not (absorbs or natural) and all(wall.vanishes for wall in seen):
        # Mass that drifts into the wall stays on it, where the density then has an atom.
        return replace(end, closure=plain if problem.backward else "atom", singular=True)
    if anywhere("square_root").any():
        # Values are smooth here, so their closure is right for the density's integrals too.
        weak = bool((ratio[anywhere("square_root")] < 2 - 1e-3).any())
        closure = "one-sided" if absorbs or anywhere("pushed").all() else "value"
        return replace(end, closure=closure if weak or problem.backward else plain, singular=weak)
    # The wall node, with neither noise nor drift, would keep whatever comes. That is wrong if the
    # process is reflected at once, or if it has the time to grow back from inside the first cell.
    leaves = ~anywhere("pushed") & (anywhere("inward") >= 0) & (anywhere("exponent") > -0.99)
    returns = anywhere("growth") * horizon > math.log(mesh.size / 4) if horizon < math.inf else True
    if (leaves & ((power < 1) | returns)).any() or (anywhere("pushed") & (power < 1)).any():
        steep = anywhere("exponent").min() > 3  # hardly any mass is near, so few faces will do
        return replace(end, fitted=min(cells, 3) if steep else cells, singular=True)
    # A state that comes to rest on the wall gathers there for as long as it lasts, as a power law.
    gathers = problem.rates and not problem.backward and (anywhere("inward") == 0).any()
    return replace(end, singular=bool((anywhere("noisy").any() or gathers) and not absorbs))


def _is_regular(drift: Field, variance: Field, grid: Grid, mesh: Mesh, side: int) -> bool:
    """Whether the noise reaches a wall that has no pole near it. This spares most walls a probe."""
    if not (_is_tame(drift, grid, mesh) and _is_tame(variance, grid, mesh)):
        return False
    if isinstance(variance.source, float):
        return variance.source > 0
    if grid.states:  # The noise may reach the wall in only some of them.
        return False
    nodes = mesh.points[:-3:-1] if side else mesh.points[:2]
    on_wall, inside = grid.along(variance, mesh, nodes, grid.extents["t"][0])
    return bool((on_wall > _FAINT * inside).any())


def _is_tame(field: Field, grid: Grid, mesh: Mesh) -> bool:
    """Whether the survey rules out a pole, and a front that is narrower than a gap at a wall."""
    if field.is_sampled or (field.formula is None and outline(field, grid.extents).opaque):
        return False
    if not (found := grid.survey(field, mesh)):
        return True
    widths = np.append(found.fronts.size, found.oblique.size)
    return not (found.poles.position.size or (widths < mesh.gaps[[0, -1]].max()).any())


def exit_speed(wall: Behaviour, backward: bool = False) -> Array:
    """The flux into a ghost over the density on the wall, for each line.

    For a value it only ties the wall to the ghost, and is made large so that the wall does not lag.
    """
    with np.errstate(all="ignore"):  # a constant flux J has the density J x/((1 - ratio) D)
        diffusing = (1 - wall.ratio) * (2 - wall.power) * wall.mixing
    diffusing = np.where(wall.mixed & ~wall.silent, _TIE * wall.mixing, diffusing)
    drifting = np.maximum(-wall.inward, 0.0) * (_TIE if backward else 1)
    return np.where(wall.diffuses_out, diffusing, drifting)
