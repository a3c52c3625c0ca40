"""Taking the step that a controller proposes, by the scheme of its kind."""

import itertools
from collections.abc import Callable

from dfadi_core import schemes
from dfadi_core.algebra.tally import Tally
from dfadi_core.mesh.timeline import Step
from dfadi_core.runs.loop.state import AnyState
from dfadi_core.schemes.line import Line
from dfadi_core.schemes.unsplit import Unsplit
from dfadi_core.spec.settings import Settings
from dfadi_core.system.system import System


class SingleSteps:
    """Advances a state in place. It holds the usual scheme, the damped one and the unsplit one."""

    def __init__(self, system: System, settings: Settings) -> None:
        self._system, self._settings, self.tally = system, settings, Tally()
        self._schemes: dict[Callable[..., schemes.Scheme], schemes.Scheme] = {}

    def scheme(self, build: Callable[..., schemes.Scheme] = schemes.build) -> schemes.Scheme:
        if build not in self._schemes:
            self._schemes[build] = build(self._system, self._settings, self.tally)
        return self._schemes[build]

    def step(self, state: AnyState, step: Step) -> tuple[AnyState, float]:
        for scheme in self._schemes.values() if state.before_event else ():
            scheme.restart()
        if step.batch:
            line = self.scheme()
            assert isinstance(line, Line)
            state.advance_batch(line, step.batch)
        elif step.pieces:
            scheme = self.scheme(Unsplit if step.unsplit else schemes.damped)
            for start, end in itertools.pairwise(step.cut(step.pieces)):
                state.advance(scheme, start, end, step.length / step.pieces)
        else:
            self._schemes.pop(schemes.damped, None)  # This frees its factors.
            scheme = self.scheme(Unsplit if step.unsplit else schemes.build)
            state.advance(scheme, step.start, step.end, step.length)
        return state, 0.0
