"""The time loop. Every run goes through it, and differs only in the parts that it hands over."""

from collections.abc import Callable, Sequence
from typing import Generic, Protocol

import numpy as np

from dfadi_core.arrays import recycling
from dfadi_core.mesh.timeline import Step
from dfadi_core.runs.loop.state import AnyState, State
from dfadi_core.runs.solution import Solution


class Stepper(Protocol):
    def step(self, state: AnyState, step: Step) -> tuple[AnyState, float]:
        """Return the state after a step, and the step's error if it measures one.

        A stepper whose steps may be rejected must leave ``state`` as it is.
        """


class Controller(Protocol):
    def propose(self, state: State) -> Step | None:
        """Return the next step, or None to end the run."""

    def accepts(self, step: Step, error: float) -> bool:
        """Say whether a step with this error stands."""


class Observer(Generic[AnyState]):
    """An observer records a run without changing it. It overrides the hooks that it needs."""

    def start(self, state: AnyState) -> None:
        """See the state before the first step."""

    def before_step(self, state: AnyState, step: Step) -> None:
        """See the state from which a step will be tried."""

    def after_step(self, state: AnyState, step: Step) -> None:
        """See the state after a step and its constraints."""

    def finish(self, state: AnyState, result: Solution) -> None:
        """Add what was recorded to the result."""


def integrate(
    state: AnyState,
    stepper: Stepper,
    controller: Controller,
    constraints: Sequence[Callable[[AnyState, Step], None]],
    observers: Sequence[Observer[AnyState]] = (),
) -> AnyState:
    """Take steps until the controller has no more, or the state is no longer finite."""
    for observer in observers:
        observer.start(state)
    # A blow-up is reported once, as the status of the run.
    with np.errstate(all="ignore"), recycling():
        while step := controller.propose(state):
            for observer in observers:
                observer.before_step(state, step)
            trial, error = stepper.step(state, step)
            if not controller.accepts(step, error):
                continue
            state = trial
            if not state.arrive(step.end):
                break
            for constraint in constraints:
                constraint(state, step)
            for observer in observers:
                observer.after_step(state, step)
    return state
