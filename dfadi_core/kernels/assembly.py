"""The bands of a one-dimensional Fokker-Planck operator in flux form."""

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import kernel

_LINES_TOGETHER = 16


@kernel
def assemble_fluxes(
    weights: Array,
    spacing: Array,
    widths: Array,
    nodal: bool,
    by_peclet: bool,
    axis: int,
    grid_drift: Array,
    grid_variance: Array,
    grid_bands: Array,
) -> None:
    """Add ``-(J[i+1/2] - J[i-1/2]) / width[i]`` to the bands of an operator along ``axis``.

    Face f follows node f, and its flux draws on nodes f-1 to f+2. ``weights[f]`` holds four rows
    over those nodes: the centred face value, what upwinding adds to it for a positive and for a
    negative drift, and the gradient. The drift is given at the nodes if ``nodal``, else at the
    faces. With ``by_peclet`` upwinding is scaled by ``max(0, 1 - 2/Pe)``.
    Drift and variance may have length one in either dimension.
    """
    # Views indexed by node, then line.
    drift = grid_drift.T if axis else grid_drift
    variance = grid_variance.T if axis else grid_variance
    bands = grid_bands.transpose(0, 2, 1) if axis else grid_bands
    _, n, lines = bands.shape
    # A dimension of length one is indexed by zero.
    drift_i, drift_j = int(drift.shape[0] > 1), int(drift.shape[1] > 1)
    noise_i, noise_j = int(variance.shape[0] > 1), int(variance.shape[1] > 1)
    for start in range(0, lines, _LINES_TOGETHER):
        for f in range(n):
            nodes = (f - 1 if f else n - 1), f, (f + 1) % n, (f + 2) % n
            after = nodes[2]
            out_of, into = 1.0 / widths[f], 1.0 / widths[after]
            for j in range(start, min(start + _LINES_TOGETHER, lines)):
                speed = drift[f * drift_i, j * drift_j]
                if nodal:
                    speed = 0.5 * (speed + drift[after * drift_i, j * drift_j])
                side, downwind = (1, after) if speed > 0.0 else (2, f)
                lean = 1.0
                if by_peclet:
                    advection = max(abs(speed), abs(drift[downwind * drift_i, j * drift_j]))
                    advection *= spacing[f]
                    noise = variance[downwind * noise_i, j * noise_j]
                    lean = 1.0 - noise / advection if advection > noise and speed != 0.0 else 0.0
                for k in range(4):
                    velocity = drift[nodes[k] * drift_i, j * drift_j] if nodal else speed
                    flux = (weights[f, 0, k] + lean * weights[f, side, k]) * velocity
                    flux -= weights[f, 3, k] * 0.5 * variance[nodes[k] * noise_i, j * noise_j]
                    bands[k + 1, f, j] -= flux * out_of
                    bands[k, after, j] += flux * into
