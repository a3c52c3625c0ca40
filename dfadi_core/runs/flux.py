"""The flux through the absorbing walls, from the mass that they have taken."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import derivative_weights
from dfadi_core.runs.solution import Solution


def wall_fluxes(solution: Solution) -> tuple[Array, Array]:
    """Return the middles of the steps, and the flux through each wall at those times.

    It is the mean over the step, which is as accurate as a second-order run. After extrapolation
    in time it is the slope of the cubic through the four nearest times, if no jump lies among them.
    """
    times, absorbed = solution.series["step_time"], solution.series["absorbed"]
    middles = (times[1:] + times[:-1]) / 2
    means = (absorbed[1:] - absorbed[:-1]) / (times[1:] - times[:-1])[:, None]
    if not solution.extrapolated or times.size < 4:
        return middles, means
    used = np.clip(np.arange(middles.size) - 1, 0, times.size - 4) + np.arange(4)[:, None]
    weights = derivative_weights(times[used] - middles)[0]
    slopes = np.einsum("ks,ksw->sw", weights, absorbed[used] - absorbed[:-1])
    smooth = ~np.isin(times[used[:-1]], [times[0], *solution.jumps]).any(axis=0)
    # The cubic must not change the sign.
    return middles, np.where(np.reshape(smooth, (-1, 1)) & (slopes * means > 0), slopes, means)
