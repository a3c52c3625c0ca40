"""What a solve will cost, in node-steps: one node through one split step, about 10 ns."""

import math
from collections.abc import Sequence

import numpy as np

from dfadi_core.runs.attempt import Attempt
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import RUNS

OVERHEAD = 4e3  # of a step, whatever its grid
_MOST_NODES = {1: 2**22, 2: 2**22, 3: 2**24}  # by the number of axes
_MOST_FACTORED = 2**19  # nodes of a 2D grid that is solved by sparse factors


def _assembly(problem: Problem) -> float:
    """Of the operators that each step builds anew, with a matrix for every line."""
    cost = 0.0
    for k in range(len(problem.axes)):
        fields = [problem.drift[k], problem.covariance[k][k], *filter(None, [problem.discount])]
        used = {name for field in fields for name in field.uses(problem.variables)}
        if "t" in used and (len(problem.axes) == 1 or used - {"t", problem.names[k]}):
            cost += 5 if problem.backward else 3
    return cost


def work(attempt: Attempt, sizes: Sequence[float] = ()) -> float:
    """Of an attempt, or of the like with other ``sizes``. Infinite if the grid is too large."""
    problem, timeline = attempt.problem, attempt.timeline
    sizes = sizes or [axis.size for axis in problem.axes.values()]
    nodes, count = math.prod(sizes) * (len(problem.labels) or 1), len(sizes)
    # In 3D an unsplit solve is an iteration of some thirty cycles.
    costs: list[tuple[float, ...]] = [(2, 8, 100), (1, 50, 12 * math.sqrt(nodes)), (2, 600, 0)]
    split, unsplit, factors = costs[count - 1]
    if problem.rates:  # The factors fill in between the states.
        unsplit, factors = (cost * len(problem.labels) ** 0.5 for cost in (unsplit, factors))
    overhead = OVERHEAD * (1 + bool(problem.jumps) + problem.depends_on_time())
    if problem.depends_on_time():
        split, unsplit = split + _assembly(problem), unsplit + min(factors, 300)
    if attempt.settings.wide:
        split, unsplit, factors, overhead = 1.5 * split, 3 * unsplit, 4 * factors, 1.5 * overhead
    setup = 0.0
    if problem.jumps:
        gaps = (np.diff(axis.points()) for axis in problem.axes.values())
        dense = [n for n, gap in zip(sizes, gaps, strict=True) if np.ptp(gap) > 1e-9 * gap[0]]
        jumps = 40 + sum(dense) * (0.6 if count == 1 else 0.1)
        setup = sum(20 * n * n for n in dense)
        split, unsplit = split + jumps, 10 * (unsplit + jumps)
    if timeline is None:
        steps, unsplit_steps, lengths = 0, 4, 2
    else:
        least = attempt.unsplit_from or math.inf
        long = [span for span in timeline.spans if span.unsplit or timeline.length(span) >= least]
        steps, unsplit_steps, lengths = timeline.count, sum(span.steps for span in long), len(long)
    if nodes > (_MOST_FACTORED if lengths and count == 2 else _MOST_NODES[count]):
        return math.inf
    total = steps * overhead + nodes * (steps * split + unsplit_steps * unsplit + lengths * factors)
    return setup + total * sum(RUNS[attempt.settings.runs]) / attempt.settings.unit
