"""Separate small runs of one axis, whose steps are taken together in lanes.

Each run is planned, assembled, started and judged as ``solve`` would do it, so the runs need have
nothing in common. Whether a run uses the lanes depends on itself alone, and so do its numbers.
"""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels import cases as kernel
from dfadi_core.kernels.lanes import WIDTH
from dfadi_core.mesh.timeline import Span, Step, Timeline
from dfadi_core.prepared.lanes.densities import integral, observed
from dfadi_core.prepared.lanes.formulas import KEYS
from dfadi_core.prepared.lanes.stepping import Run, cells_of, unobserved
from dfadi_core.prepared.resolution import Resolution
from dfadi_core.runs.accuracy.differences import Probes
from dfadi_core.runs.loop.density import Density
from dfadi_core.runs.loop.density_observers import PointValues
from dfadi_core.runs.loop.observers import Clipping
from dfadi_core.runs.loop.value import Value
from dfadi_core.runs.run import Solved, Standard, standardised, with_tolerance
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.line import Line
from dfadi_core.schemes.splitting import longest_split_step
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import L_STABLE, Settings

# A run has at most so many nodes times steps, since one that is alone pays for all the lanes.
_MOST_WORK = 2**19


class Started:
    """A run that is ready for its steps. It is a ``solver`` for ``run``, before or after them."""

    def __init__(self, case: Standard) -> None:
        self._shown, self._attempt, self._notes = Resolution().attempt(case)
        # Given the output times, this returns the lanes' solution, or None if it is in doubt.
        self.result: Callable[[Array], Solution | None] = lambda times: None
        self.state = self._first_state()

    @classmethod
    def of(cls, problem: Problem, settings: Settings, probes: Probes) -> "Started | None":
        """Return None for a run that is plainly not of the kind that the lanes take."""
        keys = {key for key, value in vars(problem).items() if value is not None}
        if not settings.steps or settings.check or with_tolerance(problem, settings):
            return None
        axis, *others = problem.axes.values()
        if others or keys - KEYS or axis.size * settings.steps > _MOST_WORK:
            return None
        return cls(standardised(problem, settings, probes))

    def __call__(self, case: Standard) -> Solved:
        solution = self.result(self.timeline.outputs) or self._attempt.solve()
        return Solved(self._shown, case.settings, self._attempt, solution, None, self._notes)

    @property
    def timeline(self) -> Timeline:
        assert self._attempt.timeline
        return self._attempt.timeline

    def _first_state(self) -> Density | Value | None:
        """Return None unless the steps need no more than one constant matrix."""
        system, settings = self._attempt.system(), self._attempt.settings
        problem = system.problem
        changing = *problem.coefficients, *problem.on_walls("value"), *settings.weights.values()
        if (
            not (settings.usual and settings.runs == 1 and Line.suits(system, settings))
            or len(settings.weights) < len(settings.expectations)
            or problem.depends_on_time(*changing)
            or problem.exchanges
            or problem.on_walls("flux")
            or system.grid is not system.grid.real
            or system.grid.meshes[0].periodic
            or self.timeline.longest >= longest_split_step(system.equation, 0.0)
        ):
            return None
        if problem.backward:
            return Value(system, settings, self.timeline)
        state = Density(system, settings)
        for name in settings.expectations:  # A fault must show now, and not in the common steps.
            state.expectations.weight(name, 0.0)
        return state


def step_together(runs: Iterable[Started]) -> None:
    """Take the steps of those runs that suit the lanes. The others take theirs when called."""
    groups: dict[tuple[Any, ...], list[Started]] = defaultdict(list)
    for run in runs:
        if state := run.state:
            (mesh,), settings = state.grid.meshes, state.settings
            steps = *_in_shares(run.timeline), settings.damping or 0, state.problem.backward
            cells = mesh.size if state.problem.backward else mesh.widths.tobytes()
            observing = settings.limiter, *settings.expectations
            groups[steps, cells, tuple(mesh.absorbing), observing].append(run)
    with np.errstate(all="ignore"):
        for (steps, *_), group in groups.items():
            (_step_values if steps[-1] else _step_densities)(group, _schedule(*steps))


def _in_shares(timeline: Timeline) -> tuple[tuple[Span, ...], tuple[float, ...], float | None]:
    """Return the spans, the outputs and the usual step as shares of the horizon.

    Runs with different horizons can then share one schedule.
    """

    def share(time: float) -> float:
        return float(f"{time / timeline.outputs.item(-1):.14g}")

    spans = (span._replace(start=share(span.start), end=share(span.end)) for span in timeline.spans)
    outputs = map(share, timeline.outputs.tolist())
    return tuple(spans), tuple(outputs), timeline.usual and share(timeline.usual)


@functools.lru_cache(maxsize=16)
def _schedule(
    spans: tuple[Span, ...], outputs: tuple[float, ...], usual: float, damping: int, backward: bool
) -> Run:
    return Run(Timeline(spans, np.array(outputs), usual), damping, backward)


def _advance(group: list[Started], steps: Run, densities: kernel.Densities) -> Array:
    """Return the snapshots of each run, and one more from before the last step."""
    states = [run.state for run in group if run.state]
    horizons = np.array([run.timeline.outputs[-1] for run in group])
    blocks = np.array([state.system.block(0, 0.0).bands for state in states])
    lanes = np.minimum(np.arange(-(-len(group) // WIDTH) * WIDTH), len(group) - 1)
    bands = (blocks * horizons[:, None, None])[lanes].reshape(-1, WIDTH, 1, *blocks.shape[1:])
    bands = np.ascontiguousarray(bands.transpose(3, 0, 2, 4, 1))
    values = np.array([state.values for state in states])
    snapshots = np.empty((len(group), group[0].timeline.outputs.size + 1, values.shape[1]))
    snapshots[:, 0] = [state.shown for state in states]
    kernel.advance_cases(bands, steps.schedule, L_STABLE, values, snapshots, densities)
    return snapshots


def _step_densities(group: list[Started], steps: Run) -> None:
    states = [run.state for run in group if isinstance(run.state, Density)]
    settings, cells = states[0].settings, cells_of(states[0].grid.meshes[0], states[0].limits)
    names, count = list(settings.expectations), len(group)
    weights = np.empty((count, len(names), cells.widths.size))
    record = np.zeros((count, steps.count + 1, kernel.ABSORBED + cells.walls.size + len(names)))
    for state, rows, (first, *_) in zip(states, weights, record[:, :1], strict=True):
        for k, name in enumerate(names):
            rows[k] = state.expectations.weight(name, 0.0)
        expected = integral(rows * state.values, cells.widths) if names else ()
        first[:] = state.totals[0], state.totals[2], *state.account.absorbed, *expected
    peaks = np.array([state.peak for state in states])
    spreading = np.array([state.spreading for state in states])
    own = kernel.Densities(cells, peaks, weights * cells.widths, spreading, np.zeros(count), record)
    snapshots = _advance(group, steps, own)
    series, scalars, sound = observed(steps, own, snapshots, names)
    for k in np.flatnonzero(sound).tolist():
        recorded = {name: rows[k] for name, rows in series.items()}
        if cells.walls.size or names or states[k].settings.history:
            recorded["step_time"] = group[k].timeline.edges()[steps.shown]
        found = snapshots[k, :-1], recorded, {name: row.item(k) for name, row in scalars.items()}
        group[k].result = functools.partial(_density, states[k], *found)


def _density(
    state: Density, values: Array, series: dict[str, Array], scalars: dict[str, float], times: Array
) -> Solution:
    result = Solution(state.equation, times, values, notes=state.notes, scalars=scalars)
    wanted = ["absorbed"] * state.problem.absorbs + ["mass", "minimum"] * state.settings.history
    wanted += [f"expected_{name}" for name in state.settings.expectations]
    result.series = {name: series[name] for name in ["step_time"] * bool(wanted) + wanted}
    for name in state.settings.expectations if state.spreading and state.limits else ():
        # The ripples of a point must not carry a probability out of its range.
        row, ends = series[f"expected_{name}"], state.expectations.range(name)
        row.clip(ends[0] * state.peak, ends[1] * state.peak, row)
    PointValues().finish(state, result)
    return result


def _step_values(group: list[Started], steps: Run) -> None:
    states = [run.state for run in group if isinstance(run.state, Value)]
    snapshots = _advance(group, steps, unobserved(states[0].grid.meshes[0]))
    for run, state, own in zip(group, states, snapshots, strict=True):
        run.result = functools.partial(_value, state, own[:-1] / state.grid.meshes[0].widths)


def _value(state: Value, values: Array, times: Array) -> Solution | None:
    values[-1], clipping = state.solution(), Clipping(values)
    on_walls = [float(value.item()) for value in state.grid.exit_values(0.0)]
    for output in reversed(range(times.size - 1)):
        end, start = times[output : output + 2].tolist()
        bounds = state.bounds.discounted(state.equation.discount_range(0.0), start - end)
        state.bounds = bounds.including(on_walls)
        clipping.after_step(state, Step(start, end, start - end, output))
    clipping.finish(state, result := Solution(state.equation, times, values))
    return None if result.diverged else result
