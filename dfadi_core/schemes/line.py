"""The default's step on one axis, in compiled code that can take many steps in a row.

With theta = 1 - sqrt(1/2), MCS on one axis is Alexander's method, which is also the unsplit step.
In that form a step is two substitutions. Jumps and switching enter it as they do in MCS.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.algebra.switching import Switching
from dfadi_core.arrays import Array
from dfadi_core.equation.operator_rows import discounts, transport
from dfadi_core.equation.rows import full
from dfadi_core.kernels.line import advance
from dfadi_core.kernels.line_density import EXPECTED, KILLED, PEAK, Cells
from dfadi_core.kernels.line_step import ABSENT, Drives, Operator
from dfadi_core.kernels.transfers import new_pool
from dfadi_core.mesh.timeline import Batch, Steps
from dfadi_core.schemes.base import Drive, Scheme
from dfadi_core.spec.settings import L_STABLE, Settings
from dfadi_core.system.system import System

if TYPE_CHECKING:
    from dfadi_core.schemes.line_jumps import LineJumps

_BATCH = 2**15  # Rows for so many nodes and steps stay in the cache.
_FIXED = 128  # A batch in which nothing changes may be so many times longer.
_DENSE_JUMPS = 900  # On more nodes, an FFT applies the jumps sooner than a matrix does.
_LONG_RUN = 8  # So many equal steps are worth a call of their own, in which they share factors.
_MOST_STEPS = 512  # A batch takes at most so many steps between two looks at an interrupt.
_MOST_STIFFNESS = 2e4  # A sum of dt |A| up to this loses about 1e-12 of the mass to round-off.
_NO_JUMPS, _NO_MIXING = (np.empty((0, 0)), np.empty((0, 0)), ABSENT), np.empty((0, 0, 0, 0))


class Line(Scheme):
    corrects_contact = keeps_steady_states = True

    @staticmethod
    def suits(system: System, settings: Settings) -> bool:
        """Say whether compiled code can take the steps."""
        problem, (mesh, *others) = system.problem, system.grid.meshes
        usual = settings.default and settings.theta == L_STABLE and settings.stage == "resolvent"
        if others or not usual or settings.stage_minima or settings.wide or problem.regions:
            return False
        uncounted = not system.equation.conserves_mass and "killed" in problem.accounts
        return not (uncounted or (problem.jumps and mesh.size > _DENSE_JUMPS))

    def longest_batch(self, steps: Steps) -> int:
        """Return how many steps compiled code may take at once.

        The mass lost to round-off is put back only between batches. So stiff steps get short
        batches if an account is recorded, in which that loss would show.
        """
        problem, most = self.system.problem, float(_MOST_STEPS)
        fields = *problem.coefficients, *problem.data, *self.settings.weights.values()
        has_rows = problem.varying_rates or problem.depends_on_time(*fields)
        # Discrete states get more room, since each batch costs them more Python too.
        size = self.system.grid.shape[-1] * max(self.system.grid.states, default=1) ** 0.5
        most = min(most, _BATCH / size * (1 if has_rows else _FIXED))
        if problem.exchanges:
            stiffness = self.equation.stiffness(float(steps.edges[:2].mean()), switching=False)
            most /= max(most * steps.lengths.max() * stiffness / _MOST_STIFFNESS, 1.0)
        return max(int(most), 1)

    @property
    def order(self) -> int:
        return 1 if self._jumps and self.settings.jump_factor == "backward-euler" else 2

    @functools.cached_property
    def cells(self) -> Cells:
        (mesh,) = self.system.grid.meshes
        walls = np.array(mesh.absorbing, dtype=np.int64)
        pool = np.empty(0) if self.system.transposed else new_pool((1, 1, mesh.size))
        return Cells(mesh.widths, walls, mesh.periodic, pool)

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        drives, shape = Drives(), (1, -1, values.shape[-1])
        if drive:
            push, ramp, contact = drive
            if contact:  # Compiled code adds the impulse itself.
                push, drives = push - contact.impulse(dt), contact.drives()
            ramps = ABSENT if ramp is None else ramp.sum(axis=0).reshape(shape)
            drives = drives._replace(supply=push.reshape(shape) / dt, ramp=ramps)
        record = np.zeros((1, EXPECTED))
        (_, operator), *_ = self._operators(np.array([time]), np.array([dt]))
        state = values.reshape(shape[1:], copy=False)
        advance(operator, drives, self.cells, state, record, 0, 0, False, state)
        self.killed += record.item(KILLED)

    def steps(
        self,
        values: Array,
        batch: Batch,
        drives: Drives,
        record: Array | None = None,
        cells: Cells | None = None,
        spreading: bool = False,
        earlier: Array | None = None,
    ) -> bool:
        """Take a batch of steps, and return whether the start still spreads.

        A density comes with its ``cells`` and a ``record``. It is limited, drained and recorded
        after each whole step but the last, before which it is copied to ``earlier``.
        """
        count = batch.lengths.size
        first, stop = (batch.recorded.start, count - 1) if cells else (0, 0)
        record = np.zeros((count, EXPECTED)) if record is None else record
        state = values.reshape(-1, values.shape[-1], copy=False)
        earlier = state if earlier is None else earlier.reshape(state.shape, copy=False)
        for part, operator in self._operators(batch.middles, batch.lengths):
            own = drives, cells or self.cells
            if operator.lengths.size < count:
                peak = float(record[: part.start, PEAK].max(initial=own[1].peak))
                own = Drives(*_during(drives, part)), Cells(*_during((*own[1][:-1], peak), part))
            rows, recorded = record[part], (first - part.start, stop - part.start)
            spreading = advance(operator, *own, state, rows, *recorded, spreading, earlier)
        return spreading

    def _operators(self, times: Array, lengths: Array) -> Iterator[tuple[slice, Operator]]:
        """Yield one part of some steps after another, each with its operator."""
        # Equal steps can share the factors of the jumps and of the switching.
        cuts = _around_long_runs(lengths) if self._jumps or self.system.splits else [0, times.size]
        for part in itertools.starmap(slice, itertools.pairwise(cuts)):
            at, own = times[part], lengths[part]
            jumps = self._line_jumps.during(at, own) if self._jumps else _NO_JUMPS
            yield part, Operator(own, *self._local(at), self._mixing(at, own), *jumps)

    def _local(self, times: Array) -> tuple[Array, bool, Array, Array]:
        """Return the ``bands``, ``transposed``, ``discount`` and ``killing`` of an operator."""
        equation, grid = self.equation, self.system.grid
        rates = discount = killing = ABSENT
        together = equation.moves(0) and times.size > 1
        if self.kills or (together and equation.problem.discount):
            rates = full(discounts(equation, times), grid)
        if together:
            bands, discount = transport(equation, times), rates
        else:
            bands = equation.directional(0, times.item(0)).bands.reshape(5, 1, -1, grid.shape[-1])
        if self.kills:
            killing = rates * grid.off_walls(self.cells.widths)
        return bands, self.system.transposed, discount, killing

    def _mixing(self, times: Array, lengths: Array) -> Array:
        """Return the resolvents of the switching, with a row for each step or one for all."""
        if not (rates := self.equation.rates):
            return _NO_MIXING
        moves = self.equation.moves("switching") and times.size > 1
        if not moves and (part := self.system.switching(times.item(0))) and not np.ptp(lengths):
            step = L_STABLE * lengths.item(0)
            return self.latest("switching", (part, step), part.resolvent, step).matrices[None]
        generators = rates.rows(times if moves else times[:1]) * lengths[:, None]
        matrices = Switching(generators, (), self.work).resolvent(L_STABLE).matrices
        order = (2, 1, 0, 3) if self.system.transposed else (2, 0, 1, 3)
        return np.ascontiguousarray(matrices.transpose(order))

    @functools.cached_property
    def _line_jumps(self) -> "LineJumps":
        from dfadi_core.schemes.line_jumps import LineJumps  # SciPy's FFT is slow to import.

        return LineJumps(self.system, self.settings.jump_factor)


def _around_long_runs(lengths: Array) -> list[int]:
    """Return where to cut some steps, so that each long run of equal ones stands alone."""
    edges = [0, *(np.flatnonzero(np.diff(lengths)) + 1).tolist(), lengths.size]
    runs = (run for run in itertools.pairwise(edges) if run[1] - run[0] >= _LONG_RUN)
    return sorted({0, lengths.size, *itertools.chain(*runs)})


def _during(entries: tuple[Any, ...], part: slice) -> Iterator[Any]:
    """Yield each entry with only the rows of some of the steps."""
    return (rows[part] if np.ndim(rows) == 3 and len(rows) > 1 else rows for rows in entries)
