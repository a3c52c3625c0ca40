"""Which dimensions of a sweep set the resolution, as opposed to the problem or the method."""

import re
from typing import Any

from dfadi_core.surface import plain_name
from dfadi_sweep.study.model import StudyFile

_KEYS = ("nodes", "steps", "tolerance")


def words(expression: str) -> set[str]:
    """All that may be names in it."""
    return {plain_name(word) for word in re.findall(r"(?<![\w.])[^\W\d]\w*", expression)}


def _uses(file: StudyFile) -> set[tuple[str, bool]]:
    """Each name that the cases use, with whether that use is for the resolution."""
    grid, found = file.grid, set[tuple[str, bool]]()
    settings = [grid.defaults, *(s for dimension in grid.dimensions for s in dimension.settings)]

    def visit(content: Any, resolves: bool) -> bool:
        """Whether it holds one of the keys."""
        if isinstance(content, list):
            return sum(visit(item, resolves) for item in content) > 0
        if isinstance(content, dict):
            inner = sum(visit(item, resolves or key in _KEYS) for key, item in content.items())
            return inner > 0 or any(key in _KEYS for key in content)
        for name in words(content) if isinstance(content, str) else ():
            if (name, resolves) not in found and (name in grid.defaults or name in grid.owners):
                found.add((name, resolves))
                if visit([s[name] for s in settings if name in s], resolves):
                    found.add((name, True))
        return False

    visit([file.problem, file.solver, file.measure], False)
    return found


def resolving(file: StudyFile) -> dict[str, bool]:
    """The dimensions that set nodes, steps or a tolerance, and whether that is all they do."""
    uses, found = _uses(file), {}
    for dimension in file.grid.dimensions:
        roles = {resolves for name, resolves in uses if name in dimension.keys}
        if True in roles and len(dimension.labels) > 1:
            found[dimension.name] = False not in roles
    return found
