"""The path of a density that may travel far, by the linear noise approximation.

The mean follows the drift, and the covariance follows the drift's linearisation around the mean.
See van Kampen, Stochastic Processes in Physics and Chemistry, chapter X.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dfadi_core.arrays import Array
from dfadi_core.equation.start import initial_density, moments
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.remesh import with_trial_nodes
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.start import Start

FAR = 30.0  # A frame pays once the density travels so many standard deviations.
_STEPS = 24  # The mean and the covariance are followed in so many steps.
_STIFFEST = 3.0  # Above this slope of the drift times the horizon, the density settles or explodes.
_ORIGINS = 64  # So many points of the domain show whether any start could travel far.
_START_NODES = 4096  # The moments of a start that is a function are taken on so many nodes.
_TAIL = 1e-10  # A start ends where it falls below this share of its peak.


class Path(NamedTuple):
    """The mean and the standard deviation along each axis, as ``(times, axes)``.

    ``tails`` is how far from its mean a start that is a function reaches along each axis.
    """

    times: Array
    mean: Array
    deviation: Array
    tails: Array


class _Linearised:
    """The drift, its Jacobian and the covariance of the noise, at each of ``(points, axes)``."""

    def __init__(self, problem: Problem, time: float, points: Array) -> None:
        size = len(problem.axes)
        gaps = 1e-6 * np.array([np.ptp(axis.ends) for axis in problem.axes.values()])
        around = points + np.vstack([np.zeros(size), np.diag(gaps)])[:, None]
        where = dict(zip(problem.axes, around.T, strict=True)) | {"t": time}
        drift, noise = (
            np.stack([field(where) + 0 * around.T[0] for field in fields], axis=1)
            for fields in (problem.drift, sum(problem.covariance, ()))
        )
        self.drift, self.jacobian = drift[..., 0], (drift[..., 1:] - drift[..., :1]) / gaps
        self.noise = noise[..., 0].reshape(-1, size, size)

    def is_gentle(self, horizon: float) -> NDArray[np.bool]:
        """Mark the points at which the drift is finite, and not stiff over the horizon."""
        finite = np.isfinite(self.jacobian)
        rates = abs(np.linalg.eigvals(np.where(finite, self.jacobian, 0.0))).max(axis=1)
        return np.asarray(finite.all(axis=(1, 2)) & (rates * horizon < _STIFFEST))


def _may_go_far(problem: Problem, horizon: float, origins: Array) -> bool:
    """Say whether the drift outruns the noise at any of these points."""
    local = _Linearised(problem, horizon / 2, origins)
    fast = local.drift**2 * horizon > (FAR / 4) ** 2 * local.noise.diagonal(axis1=1, axis2=2)
    return bool(fast.any() and (fast.any(axis=1) & local.is_gentle(horizon)).any())


def _lattice(problem: Problem) -> Array:
    """Return points all over the domain, and clear of its walls."""
    count = round(_ORIGINS ** (1 / len(problem.axes)))
    lines = (np.linspace(*axis.ends, 2 * count + 1)[1::2] for axis in problem.axes.values())
    return np.column_stack([x.ravel() for x in np.meshgrid(*lines)])


def _start_shape(problem: Problem) -> tuple[Array, Array, Array]:
    """Return the mean, the covariance and the tails of the start, as far as it lies on the axes."""
    assert problem.initial is not None
    if isinstance(problem.initial, Start):
        return *problem.initial.moments(), np.zeros(len(problem.axes))
    grid = Grid(with_trial_nodes(problem, round(_START_NODES ** (1 / len(problem.axes)))))
    density = initial_density(problem.initial, grid, average=True)[0]
    (mean, covariance), held = moments(density, grid), density > _TAIL * density.max()
    pairs = zip(grid.coordinates.values(), mean, strict=True)
    return mean, covariance, np.array([(abs(x - centre) * held).max() for x, centre in pairs])


def long_path(problem: Problem, horizon: float) -> Path | None:
    """Follow the density by Heun's method, unless it plainly stays near or meets a stiff drift."""
    if not (isinstance(problem.initial, Start) or _may_go_far(problem, horizon, _lattice(problem))):
        return None
    mean, covariance, tails = _start_shape(problem)
    state = np.vstack([mean, covariance])
    if not _may_go_far(problem, horizon, state[:1]):
        return None

    def slope(time: float, state: Array) -> tuple[Array, bool]:
        local = _Linearised(problem, time, state[:1])
        spreading = local.jacobian[0] @ state[1:]
        growth = spreading + spreading.T + local.noise[0]
        return np.vstack([local.drift, growth]), local.is_gentle(horizon)[0]

    times, step, states = np.linspace(0, horizon, _STEPS + 1), horizon / _STEPS, [state]
    for time in times[:-1]:
        first, gentle = slope(time, state)
        second, gentle = slope(time + step, state + step * first) if gentle else (first, False)
        if not gentle:
            return None
        states.append(state := state + step * (first + second) / 2)
    means, variances = np.array([(each[0], np.diag(each[1:])) for each in states]).swapaxes(0, 1)
    return Path(times, means, np.sqrt(abs(variances)), tails)
