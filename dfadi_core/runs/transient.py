"""One run through time: choosing the parts for the loop, and collecting what they recorded."""

import math
from typing import Any

from dfadi_core.mesh.timeline import Timeline
from dfadi_core.runs.loop import density_observers, observers
from dfadi_core.runs.loop.constraints import constraints_for
from dfadi_core.runs.loop.density import Density
from dfadi_core.runs.loop.given_steps import GivenSteps
from dfadi_core.runs.loop.integrate import Observer, integrate
from dfadi_core.runs.loop.state import State
from dfadi_core.runs.loop.steppers import SingleSteps
from dfadi_core.runs.loop.value import Value
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.line import Line
from dfadi_core.spec.settings import Settings
from dfadi_core.system.system import System


def first_state(system: System, settings: Settings, timeline: Timeline) -> State:
    return Value(system, settings, timeline) if system.transposed else Density(system, settings)


def transient(
    system: System,
    settings: Settings,
    timeline: Timeline,
    unsplit_from: float = math.inf,
    monitor: observers.SplittingMonitor | None = None,
) -> Solution:
    """Take the steps of a timeline. Those at least as long as ``unsplit_from`` are not split."""
    state, stepper = first_state(system, settings, timeline), SingleSteps(system, settings)
    steps = timeline.steps(system.transposed)
    steps.unsplit |= steps.lengths >= unsplit_from
    # Compiled code can record an expectation only if its weights do not use the density.
    scheme, linear = stepper.scheme(), len(settings.weights) == len(settings.expectations)
    batch = scheme.longest_batch(steps) if isinstance(scheme, Line) and linear else 0
    controller = GivenSteps(
        timeline, steps, settings.damping or 0, batch, monitor, not system.splits
    )

    snapshots = observers.Snapshots(timeline.outputs, system.grid.shape)
    watching = _observers(state, snapshots, steps.count) + ([monitor] if monitor else [])
    if system.time_dependent and not batch:
        watching.append(observers.AssemblyAhead(steps, max(system.grid.shape)))

    state = integrate(state, stepper, controller, constraints_for(state, timeline), watching)

    values = system.grid.without_ghosts(snapshots.values)
    result = Solution(system.equation, timeline.outputs, values, state.diverged)
    result.jumps, result.extrapolated = timeline.jumps, settings.runs > 1
    for observer in watching:
        observer.finish(state, result)
    result.scalars |= stepper.tally.summary()
    result.notes += stepper.tally.notes
    return result


def _observers(state: State, snapshots: observers.Snapshots, count: int) -> list[Observer[Any]]:
    problem, settings = state.problem, state.settings
    progress = observers.Progress(count, [axis.size for axis in problem.axes.values()])
    if isinstance(state, Value):
        return [snapshots, observers.Clipping(snapshots.values), progress]
    last_change = density_observers.LastChange(count, snapshots.values)
    found: list[Observer[Any]] = [density_observers.Health(), last_change, snapshots, progress]
    if settings.check:
        found.append(density_observers.WallDensity(count, state.system.axes))
    if problem.absorbs or problem.exchanges or settings.history or settings.expectations:
        found.append(density_observers.Series())
    return [*found, density_observers.PointValues()]
