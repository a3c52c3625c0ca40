"""Refusing a grid that cannot fit in memory, before any of it is allocated."""

import math
from pathlib import Path

from dfadi_core.errors import InputError
from dfadi_core.spec.problem import Problem

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def available_bytes() -> int:
    """The machine's memory, or its container's limit."""
    import psutil

    texts = [Path(name).read_text().strip() for name in _CONTAINER_LIMITS if Path(name).exists()]
    return min([psutil.virtual_memory().total, *(int(text) for text in texts if text.isdigit())])


def grid_arrays(problem: Problem, outputs: int) -> int:
    """About how many a solve holds at once, at the least. A stationary one has no ``outputs``."""
    count = 6 + outputs if outputs else 40
    for k, name in enumerate(problem.axes):
        fields = problem.drift[k], problem.covariance[k][k]
        used = {variable for field in fields for variable in field.uses(problem.variables)}
        others = [other for other in problem.axes if other != name]
        # Lines that do not share a matrix have five bands and five factors each.
        count += 9 * (not others or any(other in used for other in others))
    return count + 6 * bool(problem.jumps) + 3 * problem.backward


def require_memory(problem: Problem, outputs: int) -> None:
    sizes = [*map(len, problem.discrete.values()), *(axis.size for axis in problem.axes.values())]
    needed = 8 * math.prod(sizes) * grid_arrays(problem, outputs)
    if needed > 2**28 and needed > (available := available_bytes()):
        needs = f"a grid of {' x '.join(map(str, sizes))} nodes needs {needed / 2**30:.1f} GiB"
        cause = f"{needs} or more, and there are {available / 2**30:.1f}"
        raise InputError("problem.axes", f"{cause}: use fewer nodes or output times")
