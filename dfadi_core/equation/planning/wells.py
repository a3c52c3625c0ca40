"""Whether a run depends on crossing a barrier, whose rate is exponential in the stencil's error."""

import itertools
import math

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.fitted import pieces, sampler
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.problem import Problem
from dfadi_core.survey.times import typical_time

_DEEP = 3.0  # in units of kT
_SLIDES = 10.0  # a run is long if the drift could cross the domain this often
UNRESOLVED = 2.0  # the cell Peclet number above which central4 does not follow a barrier


def barrier_peclet(problem: Problem, grid: Grid, axis: int, horizon: float) -> float:
    """The largest cell Peclet number on a barrier along this axis that the mesh might cross.

    It is zero if there is none, or if the run is too short for that.
    """
    mesh = grid.meshes[axis]
    middles = (mesh.points[1:] + mesh.points[:-1]) / 2
    time = typical_time([problem.drift[axis], problem.covariance[axis][axis]], grid.extents)
    some = grid.along(problem.drift[axis], mesh, middles[:: max(1, middles.size // 16)], time)
    speed = float(abs(some).sum()) / some.size
    slides = horizon * speed / mesh.length if speed else 0.0
    if not slides > _SLIDES:
        return 0.0
    drift, noise = sampler(problem, grid, axis, time)(middles)
    if not (noise > 0).all():
        return 0.0
    climbs = -drift / noise * np.diff(mesh.points)[:, None]
    climbs = np.tile(climbs, (1 + mesh.periodic, 1))
    highest = math.log(slides) + 10
    lower, upper = mesh.axis.absorbing
    return max(_steepest(climbs, upper, highest), _steepest(-climbs[::-1], lower, highest))


def _steepest(climbs: Array, exits: bool, highest: float) -> float:
    """Of the slopes that lead up out of a well, to another well or to an absorbing end."""

    def heights(steps: Array) -> Array:
        level = np.cumsum(np.concatenate([0 * steps[:1], steps]), axis=0)
        return np.asarray(level - np.minimum.accumulate(level, axis=0))

    height = heights(climbs)
    beyond = heights(-climbs[::-1])[::-1]
    beyond[-1] += np.inf if exits else 0.0
    top = np.ones(height.shape, dtype=bool)
    top[:-1] = climbs <= 0
    top[1:] &= climbs > 0
    # What a stencil that is not fitted sees of the barrier, at the least.
    seen = heights(np.clip(climbs, -np.inf, UNRESOLVED))
    top &= (height > _DEEP) & (beyond > 1) & (seen < highest)
    steepest = 0.0
    for node, line in np.argwhere(top)[:200]:
        foot = np.flatnonzero(height[:node, line] == 0)[-1]
        steepest = max(steepest, float(climbs[foot:node, line].max()))
    return steepest


def can_be_fitted(problem: Problem, grid: Grid) -> bool:
    """Whether the steady solution of each line is that of the whole problem (detailed balance)."""
    fields = [*problem.drift, *(problem.covariance[k][k] for k in range(len(grid.meshes)))]
    if problem.crossed or problem.jumps or any(field.is_sampled for field in fields):
        return False
    if problem.rates and any(field.uses(list(problem.discrete)) for field in fields):
        return False
    if any(grid.survey(field, mesh).steps for field in fields for mesh in grid.meshes):
        return False
    with np.errstate(all="ignore"):
        for axis, mesh in enumerate(grid.meshes):
            sample = sampler(problem, grid, axis, 0.0)
            rise, noise = pieces(mesh.points, sample)[0], sample(mesh.points)[1]
            if not (np.isfinite(rise).all() and (noise[1:-1] > 0).all()):
                return False
        return len(grid.meshes) == 1 or _has_potential(problem, grid)


def _has_potential(problem: Problem, grid: Grid) -> bool:
    """Whether the logarithm of the lines' steady density comes back to itself around tiny cells."""
    axes = {}
    for mesh in grid.meshes:
        corners = np.linspace(0.6, mesh.points.size - 1.6, 48 // len(grid.meshes))
        index = np.add.outer(corners, [0, 1e-3]).ravel()
        points = np.interp(index, np.arange(mesh.points.size), mesh.points)
        axes[mesh.name] = mesh.axis.with_points(points, boundary=("reflecting",) * 2)
    cells, rises = Grid(problem.model_copy(update={"axes": axes})), []
    for axis, mesh in enumerate(cells.meshes):
        sample = sampler(problem, cells, axis, 0.0)
        rise = pieces(mesh.points, sample)[0] - np.diff(np.log(sample(mesh.points)[1]), axis=0)
        rises.append(np.broadcast_to(mesh.from_lines(rise[::2].repeat(2, axis=0)), cells.shape))
    corner = (slice(None),) * len(grid.states) + (slice(None, None, 2),) * len(rises)
    for i, j in itertools.combinations(range(-len(rises), 0), 2):
        one, other = np.diff(rises[i], axis=j)[corner], np.diff(rises[j], axis=i)[corner]
        size = abs(rises[i]).max() + abs(rises[j]).max()
        if not abs(one - other).max() <= 1e-4 * abs(one).max() + 1e-11 * size:
            return False
    return True
