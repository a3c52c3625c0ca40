"""Payoffs and weights at the nodes, such that their steps, kinks and spikes cost no order."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.averages import Averages
from dfadi_core.equation.smoothing import FineGrid, at_time
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.survey.features import is_smooth, may_step


def smoothed_terminal(
    terminal: Field,
    samples: Array,
    grid: Grid,
    exact_steps: bool,
    per_cell: int = 8,
    like: Field | None = None,
) -> tuple[Array, list[float]]:
    """``samples`` corrected for what lies between the nodes, and the range of the whole field.

    Each node receives its share of what a cubic through the samples misses, so smooth data change
    by O(h^4). A field that holds a solution has the narrow features of the one that it is ``like``.
    """
    extremes = [float(samples.min()), float(samples.max())]
    if terminal.is_sampled or not (axes := sum(samples.shape[m.dim] > 1 for m in grid.meshes)):
        return samples, extremes
    corrected = samples
    # In three dimensions, smooth data are not worth 27 samples a cell.
    if axes < 3 or not is_smooth(terminal, grid.extents):
        fine = FineGrid(grid, samples, per_cell)
        missed = fine.mean(terminal, exact_steps and may_step(terminal, grid.extents), samples)
        extremes = [min(extremes[0], fine.range[0]), max(extremes[1], fine.range[1])]
        corrected = samples + np.where(np.isfinite(missed), missed, 0.0)
    if exact_steps and (narrow := Averages([like or terminal], grid, narrow_only=True)):
        corrected = narrow.of(terminal, corrected, None)
        extremes = [min(extremes[0], corrected.min()), max(extremes[1], corrected.max())]
    return corrected, extremes


def sharpened(field: Field, samples: Array, grid: Grid, time: float) -> tuple[Array, list[float]]:
    """Weights whose sum against a smooth density is its integral with a field that is not.

    They overshoot beside a step, so the range of the field itself is returned too.
    """
    function, extremes = at_time(field, time), [samples.min(), samples.max()]
    if samples.size > 1 and any(grid.survey(field, mesh).steps for mesh in grid.meshes):
        fine = FineGrid(grid, samples, 4)
        samples = samples + np.nan_to_num(fine.mean(function, True, samples))
        extremes = [min(extremes[0], fine.range[0]), max(extremes[1], fine.range[1])]
    if narrow := Averages([field], grid, narrow_only=True, cubic=True):
        samples = narrow.of(function, samples, time)
        extremes = [min(extremes[0], samples.min()), max(extremes[1], samples.max())]
    return samples, extremes
