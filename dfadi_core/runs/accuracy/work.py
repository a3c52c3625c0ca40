"""What a solve will cost, in node-steps: one node through one split step, about 10 ns."""

import math

from dfadi_core.runs.attempt import Attempt

OVERHEAD = 4000  # of a step, whatever its grid
MOST_NODES = {1: 2**22, 2: 2**22, 3: 2**24}  # by the number of axes
_MOST_FACTORED = 2**19  # nodes of a 2D grid that is solved by sparse factors


def work(attempt: Attempt) -> float:
    """Infinite if the grid would take more than a few gigabytes."""
    problem, timeline = attempt.problem, attempt.timeline
    sizes = [axis.size for axis in problem.axes.values()]
    nodes, flat = math.prod(sizes), len(sizes) == 1
    split, unsplit = (2.0, 8.0) if flat else (1.0, 50.0)
    factors = 100 if flat else 15 * math.sqrt(nodes)
    if len(sizes) == 3:  # an unsplit solve is an iteration of some thirty cycles
        split, unsplit, factors = 2.0, 600.0, 0.0
    if problem.depends_on_time():
        split, unsplit = (2 if flat else 4) * split, unsplit + min(factors, 300)
    if problem.jumps:
        dense = sum(axis.size for axis in problem.axes.values() if not axis.is_uniform)
        jumps = 30 + dense * (0.5 if flat else 0.1)
        split, unsplit, factors = split + jumps, 10 * (unsplit + jumps), factors + 10 * dense * flat
    if timeline is None:
        steps, unsplit_steps, lengths = 0, 4, 2
    else:
        long = [
            span
            for span in timeline.spans
            if span.unsplit or timeline.length(span) >= (attempt.unsplit_from or math.inf)
        ]
        steps, unsplit_steps, lengths = timeline.count, sum(span.steps for span in long), len(long)
    if nodes > (_MOST_FACTORED if lengths and len(sizes) == 2 else MOST_NODES[len(sizes)]):
        return math.inf
    total = steps * OVERHEAD + nodes * (steps * split + unsplit_steps * unsplit + lengths * factors)
    return total * (1.6 if attempt.extrapolate else 1)
