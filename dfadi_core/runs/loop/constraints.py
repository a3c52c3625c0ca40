"""What acts on the state between two steps. An obstacle acts inside them, and is no constraint."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.positivity import positivity_rule
from dfadi_core.mesh.timeline import Step, Timeline
from dfadi_core.runs.loop.density import Density
from dfadi_core.runs.loop.state import State
from dfadi_core.spec.problem import Problem

_DRIFT = 2e-13  # Round-off is put back once it exceeds this share of the mass.
_RESTORED = 5e-10  # No more than this share is put back in a whole run.


def _scratch_copy(state: Density, density: Array) -> Array:
    """The schemes' scratch arrays are free between two steps."""
    np.copyto(scratch := state.system.work["second"], density)
    return scratch


_positivity = positivity_rule(
    totals_of=lambda state, density: state.totals_of(density),
    limit=lambda state, density, negative: state.limiter.apply(density, negative, state.peak),
    drain=lambda state, density, leave_deficits: state.account.drain(density, leave_deficits),
    copy_of=_scratch_copy,
)


def limit_and_drain(state: Density, step: Step) -> None:
    """Fill the negative cells if the limiter is on, and book what the walls have absorbed."""
    spreading = state.spreading and step.output is None
    state.shown, state.totals, state.spreading, moved = _positivity(
        state, state.values, state.totals, spreading
    )
    # The ripples that place an event's discontinuity exactly are no sign of a coarse mesh.
    if moved and not state.before_event:
        state.count_limiting([moved / state.peak])


class RoundOff:
    """Puts back the mass that stiff steps lose to round-off, up to ``eps (dt |A|)^2`` in each.

    Any loss that round-off cannot explain stays visible in ``mass_defect``.
    """

    def __init__(self) -> None:
        self._excess = 0.0  # what was left unexplained after the step before

    def __call__(self, state: Density, step: Step) -> None:
        account, mass = state.account, state.totals[0]
        excess, earlier = account.excess(mass), self._excess
        self._excess = abs(excess)
        if state.spreading or abs(excess) <= _DRIFT * account.peak:
            return
        share = abs(excess) / account.turnover
        if not _DRIFT < share <= _RESTORED - account.restored:
            return
        stiffness = step.length * state.equation.stiffness((step.start + step.end) / 2)
        steps = step.batch.lengths.size if step.batch else 1
        if share - earlier / account.turnover > steps * 1e-15 * (4 + stiffness) ** 2:
            return
        # The mass that has left shares in the correction, or a small remainder would take it all.
        factor = 1 - excess / (abs(mass) + abs(account.absorbed).sum() + abs(account.killed))
        state.values *= factor if mass > 0 else 2 - factor
        account.absorbed += (factor - 1) * abs(account.absorbed)
        account.killed += (factor - 1) * abs(account.killed)
        account.restored += share
        state.totals, self._excess = state.totals_of(state.values), 0.0


class Events:
    """Applies the event on which a step lands, and after it the constraints in ``then``."""

    def __init__(
        self, problem: Problem, timeline: Timeline, then: Sequence[Callable[[Any, Step], None]]
    ) -> None:
        ends = np.array([0.0, *(span.end for span in timeline.spans)])
        self._events = {
            float(ends[abs(ends - event.at[0]).argmin()]): event for event in problem.events or ()
        }
        self._then = then

    def __call__(self, state: State, step: Step) -> None:
        if event := self._events.get(step.end):
            state.before_event = state.copy()
            state.undergo(event)
            for constraint in self._then:
                constraint(state, step)


def constraints_for(state: State, timeline: Timeline) -> list[Callable[[Any, Step], None]]:
    """Return the constraints of a run, in the order in which they act."""
    on_density = [limit_and_drain] if isinstance(state, Density) else []
    round_off = [RoundOff()] if on_density and state.settings.limiter else []
    events = [Events(state.problem, timeline, on_density)] if state.problem.events else []
    return [*on_density, *round_off, *events]
