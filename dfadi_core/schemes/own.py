"""A user's step function as a scheme."""

from typing import Any

import numpy as np

from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Array
from dfadi_core.equation.frame import Frame
from dfadi_core.errors import InputError
from dfadi_core.schemes.base import Drive, Scheme
from dfadi_core.spec.settings import Settings
from dfadi_core.system.discrete import DiscreteSystem
from dfadi_core.system.system import System

_FORCING = "the source and the walls' data, which are in `system.forcing(t)`"


class _SystemInRun(DiscreteSystem):
    """It notes what the step has asked for. Its forcing suits the values on the run's walls."""

    def __init__(self, system: System, settings: Settings, frame: Frame) -> None:
        super().__init__(system, settings, frame)
        self.walls, self.used = np.zeros(self.shape), set[str]()

    def _named(self, part: str | None) -> tuple[str, ...]:
        self.used.update(names := super()._named(part))
        return names

    def forcing(self, t: float | None = None, part: str | None = None) -> Array:
        self.used.add(_FORCING)
        return self._forcing(t, super()._named(part), self.walls)


class OwnScheme(Scheme):
    """The function takes the problem's forcing and re-entry from the system itself."""

    # The loop corrects nothing in a user's step, so that the user sees its true behaviour.
    keeps_steady_states = takes_reentry = True

    def __init__(self, system: System, settings: Settings, tally: Tally) -> None:
        super().__init__(system, settings, tally)
        self._step, self._frame = settings.scheme
        self.kills = False  # It cannot tell what it has killed.
        self.restart()
        problem = system.problem
        changing = problem.depends_on_time(None, *problem.on_walls("value"))
        given = [problem.source, *problem.on_walls("flux")]
        given += problem.on_walls("value") if changing or not system.transposed else []
        given += problem.in_regions * problem.forced_by_regions
        forced = any(field and not field.is_zero for field in given)
        self._needed = [*self._seen.parts, *[_FORCING] * forced]

    def restart(self) -> None:
        """A function that remembers its steps starts afresh when it gets another system."""
        self._seen = _SystemInRun(self.system, self.settings, self._frame)

    @property
    def order(self) -> int:
        return order if isinstance(order := getattr(self._step, "order", 0), int) else 0

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        """Half of an obstacle's impulse is added on either side of the user's step."""
        seen, backward = self._seen, self.system.transposed
        impulse = drive.contact.impulse(dt) if drive and drive.contact else 0.0
        u = values + impulse / 2
        if backward:
            u /= seen.volumes
            seen.walls = np.where(seen.inside, 0.0, u)
        elapsed = (self._frame.span - time if backward else time) - dt / 2
        after = _checked(self._step(seen, u, seen.span[0] + max(elapsed, 0.0), dt), seen.shape)
        values[:] = (after * seen.volumes if backward else after) + impulse / 2
        if self._needed:
            self._warn_of_omissions()

    def _warn_of_omissions(self) -> None:
        """A function that asks for no part at all has its operator from elsewhere."""
        seen, needed, self._needed = self._seen, self._needed, []
        unused = [name for name in needed if name not in seen.used]
        for name in unused if seen.used - {_FORCING} else set(unused) & {_FORCING}:
            what = name if name == _FORCING else f"the part `{name}`"
            self.tally.notes.append(f"the scheme's first step leaves out {what}")


def _checked(returned: Any, shape: tuple[int, ...]) -> Any:
    array = np.asarray(returned) if not isinstance(returned, tuple) else np.empty((), object)
    if array.dtype.kind not in "iuf":
        found = "complex numbers" if array.dtype.kind == "c" else f"{type(returned).__name__}"
        raise InputError("solver.scheme", f"the step must return a real array, not {found}")
    if array.shape != shape:
        cause = f"the step returned shape {array.shape}, and `u` has shape {shape}"
        raise InputError("solver.scheme", cause)
    return array
