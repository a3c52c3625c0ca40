"""The generators of many cases, and their steps."""

from collections.abc import Callable, Iterator

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array, recycling
from dfadi_core.equation.fitted import fitted_fluxes
from dfadi_core.kernels.cases import Cells, Densities, Schedule, advance_cases
from dfadi_core.kernels.lanes import WIDTH
from dfadi_core.kernels.transfers import new_pool
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.prepared.arguments import Columns
from dfadi_core.prepared.lanes.formulas import Formulas, Unsuited, separated
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.loop.given_steps import GivenSteps
from dfadi_core.spec.settings import L_STABLE, RUNS

_AT_ONCE = 2**15  # nodes times matrices that are assembled together, and stay in the cache
_AHEAD = 64  # The parts that ignore the axis are evaluated for so many of those assemblies.


class Run:
    """The steps of one timeline, as the general controller proposes them.

    There is a snapshot for each output time, and one more from before the last step.
    """

    def __init__(self, timeline: Timeline, damping: int, backward: bool) -> None:
        steps = timeline.steps(backward)
        controller, pieces = GivenSteps(timeline, steps, damping, 0, None), []
        while step := controller.propose(None):  # type: ignore[arg-type]
            edges, count = step.cut(step.pieces or 1), step.pieces or 1
            before_last = timeline.outputs.size if step.number == steps.count - 1 else -1
            ending = step.number, before_last if step.output is None else step.output
            for k in range(count):
                marks = (*ending, step.output is not None) if k == count - 1 else (-1, -1, False)
                pieces.append(((edges[k] + edges[k + 1]) / 2, step.length / count, *marks))
        self.middles, *others = map(np.array, zip(*pieces, strict=True))
        self.schedule, self.count = Schedule(*others), steps.count
        # Where the last step starts at an output time, that output's snapshot is the one before it.
        self.before_last = -1 if timeline.outputs.size in self.schedule.outputs else -3
        self.shown = np.flatnonzero(np.append(True, steps.shown))


def cells_of(mesh: Mesh, limits: bool) -> Cells:
    """The limiter's scratch space is new, since threads must not share it."""
    walls = np.array(mesh.absorbing, dtype=np.int64)
    return Cells(mesh.widths, walls, limits, new_pool((1, 1, mesh.size)))


def unobserved(mesh: Mesh) -> Densities:
    """The kernel takes what observes densities, which is left empty for values."""
    none, nothing = np.empty(0), np.empty((1, 0, 0))
    return Densities(cells_of(mesh, False), none, nothing, np.empty(0, bool), none, nothing)


class Stepping:
    def __init__(self, formulas: Formulas, attempt: Attempt) -> None:
        assert attempt.timeline
        self._system = attempt.system()
        self.mesh, settings = self._system.grid.meshes[0], attempt.settings
        self.counts = RUNS[settings.runs]
        timelines = [attempt.timeline.scaled(count / self.counts[0]) for count in self.counts[1:]]
        self.runs = [
            Run(timeline, settings.damping or 0, attempt.problem.backward)
            for timeline in (attempt.timeline, *timelines)
        ]
        names = {name for formula in formulas.coefficients or () for name in formula.names}
        self._moves, self._shared = "t" in names, None
        if self._system.time_dependent and not self._moves:
            raise Unsuited
        if not (self._moves or names & formulas.varied):
            block = self._system.block(0, 0.0).bands
            self._shared = block[:, None, None, :, None].repeat(WIDTH, axis=-1)
        self._parts, self._coefficients = separated(formulas.coefficients or (), self.mesh.name)

    def advance(
        self, columns: Columns, run: Run, states: Array, snapshots: Array, densities: Densities
    ) -> None:
        """Take the steps of a run. A case whose coefficients are not valid becomes NaN."""
        if self._shared is not None:
            advance_cases(self._shared, run.schedule, L_STABLE, states, snapshots, densities)
        else:
            with recycling():
                self._advance_own(columns, run, states, snapshots, densities)

    def _advance_own(
        self, columns: Columns, run: Run, states: Array, snapshots: Array, densities: Densities
    ) -> None:
        """Advance cases that have generators of their own, a few at a time."""
        room = max(_AT_ONCE // (self.mesh.size * WIDTH), 1)
        cases = WIDTH if self._moves else WIDTH * room
        for first in range(0, len(states), cases):
            own = slice(first, first + cases)
            groups = -(-len(states[own]) // WIDTH)
            lanes = np.minimum(first + np.arange(groups * WIDTH), len(states) - 1)
            weights = densities.weights[own] if len(densities.weights) > 1 else densities.weights
            part = Densities(
                densities.cells, densities.peaks[own], weights, *(a[own] for a in densities[3:])
            )
            for steps, bands in self._blocks({k: v[lanes] for k, v in columns.items()}, run, room):
                schedule = Schedule(*(array[steps] for array in run.schedule))
                bands = bands.reshape(5, groups, -1, self.mesh.size, WIDTH)
                advance_cases(bands, schedule, L_STABLE, states[own], snapshots[own], part)

    def _blocks(self, columns: Columns, run: Run, room: int) -> Iterator[tuple[slice, Array]]:
        """Yield some steps at a time, with their bands. A line is one case at one time."""
        if not self._moves:
            count = len(next(iter(columns.values())))
            yield slice(None), self._bands({k: f(columns) for k, f in self._parts.items()}, count)
            return
        for start in range(0, run.middles.size, _AHEAD * room):
            times = run.middles[start : start + _AHEAD * room]
            lines = {name: np.tile(column, times.size) for name, column in columns.items()}
            lines["t"] = times.repeat(WIDTH)
            parts = {name: formula(lines) for name, formula in self._parts.items()}
            for first in range(0, times.size, room):
                stop = min(first + room, times.size)
                own = {name: values[first * WIDTH : stop * WIDTH] for name, values in parts.items()}
                yield slice(start + first, start + stop), self._bands(own, (stop - first) * WIDTH)

    def _bands(self, parts: Columns, count: int) -> Array:
        """Return ``(5, count/WIDTH, nodes, WIDTH)``, from the coefficients' parts on each line."""
        equation, mesh = self._system.equation, self.mesh
        shape = count // WIDTH, mesh.size, WIDTH

        def at(positions: Array) -> list[Array]:
            """NumPy is quickest with the lines last, since there are many."""
            where = parts | {mesh.name: positions[:, None]}
            return [np.array(formula(where), ndmin=2, copy=None) for formula in self._coefficients]

        drift, variance, rate = at(mesh.nodes)
        if equation.plan.fitted:
            block = Banded(_in_lanes(self._fitted(at, count), shape), 1, shape, False)
        else:
            variance = variance if variance.min() >= 0 else np.where(variance < 0, np.nan, variance)
            fields = _in_lanes(drift, shape), _in_lanes(variance, shape)
            block = equation.stencils[0].on_lines(*fields, 1, shape)
        discount = _in_lanes(rate, shape) if equation.problem.discount else None
        block = equation.stencils[0].completed(block, discount)
        return (block.transposed if self._system.transposed else block).bands

    def _fitted(self, at: Callable[[Array], list[Array]], count: int) -> Array:
        """Return the bands of fitted fluxes, as ``(5, nodes, lines)``."""

        def sample(positions: Array) -> tuple[Array, Array]:
            (drift, variance, _), zero = at(positions), np.zeros((positions.size, count))
            return drift + zero, variance / 2 + zero

        system, n = self._system, self.mesh.size
        fluxes = fitted_fluxes(system.problem, system.grid, 0, 0.0, slice(0, n - 1), sample)
        bands = np.zeros((5, n, count))
        bands[1:, :-1] -= fluxes
        bands[:-1, 1:] += fluxes
        return bands / self.mesh.widths[:, None]


def _in_lanes(values: Array, shape: tuple[int, int, int]) -> Array:
    """From ``(..., nodes, lines)``, which broadcasts, to ``(..., lines/WIDTH, nodes, WIDTH)``."""
    if values.shape[-1] == 1:
        values = values.repeat(shape[0] * WIDTH, axis=-1)
    return np.ascontiguousarray(values.reshape(*values.shape[:-1], -1, WIDTH).swapaxes(-2, -3))
