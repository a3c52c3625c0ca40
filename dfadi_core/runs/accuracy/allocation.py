"""Sharing an error out among the axes of a candidate, so that the work is least."""

import math

from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.accuracy.candidate import Candidate
from dfadi_core.runs.accuracy.error_model import Level, predicted
from dfadi_core.runs.accuracy.measurement import Measurer
from dfadi_core.runs.accuracy.work import OVERHEAD
from dfadi_core.runs.attempt import TIME


def cheapest_level(candidate: Candidate, aim: float) -> Level:
    """The level at which the modelled errors add up to ``aim``."""
    models = candidate.models
    fixed, level = predicted(models, candidate.given), candidate.base | candidate.given
    # If the given axes take most of the aim, the others still get enough to matter little.
    aim = max(aim - fixed, min(aim, fixed) / 3, fixed / 10)
    free = [axis for axis in models if axis not in candidate.given]
    for _ in range(3):
        nodes = math.prod(level[name] for name in candidate.problem.axes)
        # The share of an axis is its effect on the work, over its order.
        effect = nodes / (nodes + OVERHEAD / 2)
        weights = {axis: (1 if axis == TIME else effect) / models[axis].order for axis in free}
        for axis in free:
            wanted = models[axis].level_for(aim * weights[axis] / sum(weights.values()))
            level[axis] = _rounded(candidate, axis, wanted)
    return level


def _rounded(candidate: Candidate, axis: str, wanted: float) -> float:
    model, dimension = candidate.models[axis], candidate.dimension
    # A model does not hold far below the level at which it was checked.
    wanted = max(wanted, candidate.base[axis], model.checked * model.at / 1.5)
    if axis == TIME:
        return min(wanted, 1e7)
    unit = 20 if dimension == 1 else 4
    return unit * math.ceil(min(max(wanted, tuning.FEWEST_GAPS[dimension]), 2**21) / unit)


def affordable_level(candidate: Candidate, measurer: Measurer, aim: float, share: float) -> Level:
    """The level for an error of ``aim``, or else the best that a share of the budget pays for."""
    while (
        not measurer.affords(candidate, level := cheapest_level(candidate, aim), share) and aim < 1
    ):
        aim *= 1.2
    return level
