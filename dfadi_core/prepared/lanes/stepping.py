"""The generators of many cases, and their steps."""

import numpy as np

from dfadi_core.algebra.banded import Banded
from dfadi_core.arrays import Array
from dfadi_core.equation.fitted import fitted_fluxes
from dfadi_core.kernels.cases import Cells, Densities, Schedule, advance_cases
from dfadi_core.kernels.lanes import WIDTH
from dfadi_core.kernels.transfers import new_pool
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.prepared.arguments import Columns
from dfadi_core.prepared.lanes.formulas import Formulas, Unsuited
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.loop.given_steps import GivenSteps
from dfadi_core.spec.settings import L_STABLE, RUNS

_AT_ONCE = 2**15  # nodes times matrices that are assembled together, and stay in the cache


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
        self.before_last = -1 if timeline.outputs.size in self.schedule.outputs else -3
        self.shown = np.flatnonzero(np.append(True, steps.shown))


class Stepping:
    def __init__(self, formulas: Formulas, attempt: Attempt) -> None:
        assert attempt.timeline
        self._formulas, self._system = formulas, attempt.system()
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
        self._walls = np.array(self.mesh.absorbing, dtype=np.int64)

    def cells(self, limits: bool) -> Cells:
        """The limiter's scratch space is new, since threads must not share it."""
        return Cells(self.mesh.widths, self._walls, limits, new_pool((1, 1, self.mesh.size)))

    def advance(
        self, columns: Columns, run: Run, states: Array, snapshots: Array, densities: Densities
    ) -> None:
        """Take the steps of a run. A case whose coefficients are not valid becomes NaN."""
        if self._shared is not None:
            advance_cases(self._shared, run.schedule, L_STABLE, states, snapshots, densities)
            return
        room = max(_AT_ONCE // (self.mesh.size * WIDTH), 1)
        cases, steps = (WIDTH, room) if self._moves else (WIDTH * room, run.middles.size)
        for first in range(0, len(states), cases):
            own = slice(first, first + cases)
            groups = -(-len(states[own]) // WIDTH)
            lanes = np.minimum(first + np.arange(groups * WIDTH), len(states) - 1)
            variables = {k: column[lanes].reshape(-1, 1, WIDTH) for k, column in columns.items()}
            weights = densities.weights[own] if len(densities.weights) > 1 else densities.weights
            part = Densities(
                densities.cells, densities.peaks[own], weights, *(a[own] for a in densities[3:])
            )
            for done in range(0, run.middles.size, steps):
                schedule = Schedule(*(array[done : done + steps] for array in run.schedule))
                times = run.middles[done : done + steps] if self._moves else run.middles[:1]
                bands = self._bands(variables | {"t": times[:, None, None]}, groups * times.size)
                bands = bands.reshape(5, groups, times.size, -1, WIDTH)
                advance_cases(bands, schedule, L_STABLE, states[own], snapshots[own], part)

    def _bands(self, variables: dict[str, Array], count: int) -> Array:
        """Return ``(5, count, nodes, WIDTH)``, for so many groups of cases or so many times."""
        assert self._formulas.coefficients
        equation, mesh = self._system.equation, self.mesh
        shape, where = (count, mesh.size, WIDTH), variables | {mesh.name: mesh.nodes[:, None]}
        drift, variance, rate = (formula(where) for formula in self._formulas.coefficients)
        if drift.shape != shape:
            drift = np.broadcast_to(drift, shape).copy()
        variance = np.array(np.where(variance >= 0, variance, np.nan), ndmin=3, copy=None)
        if equation.plan.fitted:
            block = Banded(self._fitted(variables, shape), 1, shape, False)
        else:
            block = equation.stencils[0].on_lines(drift, variance, 1, shape)
        discount = np.array(rate, ndmin=3) if equation.problem.discount else None
        block = equation.completed(block, 0, discount)
        return (block.transposed if self._system.transposed else block).bands

    def _fitted(self, variables: dict[str, Array], shape: tuple[int, int, int]) -> Array:
        """The bands of fitted fluxes, for which each case at each time is a line."""
        count, n, _ = shape
        lines = {k: np.broadcast_to(v, (count, 1, WIDTH)).ravel() for k, v in variables.items()}

        def sample(positions: Array) -> tuple[Array, Array]:
            assert self._formulas.coefficients
            where = lines | {self.mesh.name: positions[:, None]}
            drift, variance, _ = (formula(where) for formula in self._formulas.coefficients)
            zero = np.zeros((positions.size, count * WIDTH))
            return drift + zero, variance / 2 + zero

        system, bands = self._system, np.zeros((5, n, count * WIDTH))
        fluxes = fitted_fluxes(system.problem, system.grid, 0, 0.0, slice(0, n - 1), sample)
        bands[1:, :-1] -= fluxes
        bands[:-1, 1:] += fluxes
        return (bands / self.mesh.widths[:, None]).reshape(5, n, count, WIDTH).swapaxes(1, 2)
