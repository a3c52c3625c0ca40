"""A user's step function as a scheme."""

from typing import Any

import numpy as np

from dfadi_core.algebra.tally import Tally
from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.schemes.base import Drive, Scheme
from dfadi_core.spec.settings import Settings
from dfadi_core.system.discrete import DiscreteSystem
from dfadi_core.system.system import System

_UNFORCED = (
    "the problem has a source or data on a wall, but the scheme never asked for them: add "
    "`system.forcing(t)` to its step"
)


class _SystemInRun(DiscreteSystem):
    """Its forcing suits the values that the run holds on the walls, and can be turned off."""

    walls: Array
    unforced = asked_for_forcing = False

    def forcing(self, t: float | None = None, part: str | None = None) -> Array:
        self.asked_for_forcing = True
        return np.zeros(self.shape) if self.unforced else self._forcing(t, part, self.walls)


class OwnScheme(Scheme):
    """The function takes the problem's forcing from the system itself, at times of its choice."""

    keeps_steady_states = True  # If it does not, that is for its author to see.

    def __init__(self, system: System, settings: Settings, tally: Tally) -> None:
        super().__init__(system, settings, tally)
        self._step, self._frame = settings.scheme
        self._seen = _SystemInRun(system, settings, self._frame, reentry=False)
        self.kills = False  # It cannot tell what it has killed.
        problem = system.problem
        changing = problem.depends_on_time(None, *problem.on_walls("value"))
        given = [problem.source, *problem.on_walls("flux")]
        given += problem.on_walls("value") if changing or not system.transposed else []
        self._needs_forcing = any(field and not field.is_zero for field in given)

    @property
    def order(self) -> int:
        return int(getattr(self._step, "order", 0))

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        impulse = drive.contact.impulse(dt) if drive and drive.contact else None
        self._advance(values, time, dt, impulse)
        if self._needs_forcing and not self._seen.asked_for_forcing:
            self._needs_forcing = False
            self.tally.notes.append(_UNFORCED)

    def respond(self, values: Array, time: float, dt: float, push: Array) -> None:
        self._seen.unforced = True
        self._advance(values, time, dt, push)
        self._seen.unforced = False

    def _advance(self, values: Array, time: float, dt: float, push: Array | None) -> None:
        """Take the user's step, with half of a further ``push`` on either side of it."""
        seen, backward = self._seen, self.system.transposed
        if push is not None:
            values += push / 2
        u = values / seen.volumes if backward else values.copy()
        seen.walls = np.where(seen.inside, 0.0, u) if backward else u
        elapsed = (self._frame.span - time if backward else time) - dt / 2
        after = _checked(self._step(seen, u, seen.span[0] + max(elapsed, 0.0), dt), seen.shape)
        values[:] = after * seen.volumes if backward else after
        if push is not None:
            values += push / 2


def _checked(returned: Any, shape: tuple[int, ...]) -> Any:
    array = np.asarray(returned) if not isinstance(returned, tuple) else np.empty((), object)
    if array.dtype.kind not in "iuf":
        found = "complex numbers" if array.dtype.kind == "c" else f"{type(returned).__name__}"
        raise InputError("solver.scheme", f"the step must return a real array, not {found}")
    if array.shape != shape:
        cause = f"the step returned shape {array.shape}, and `u` has shape {shape}"
        raise InputError("solver.scheme", cause)
    return array
