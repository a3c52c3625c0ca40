"""The default's step on one axis, in compiled code that can take many steps in a row.

With theta = 1 - sqrt(1/2), MCS on one axis is Alexander's method, which is also the unsplit step.
In that form a step is two substitutions. Jumps take half a step on either side, as in MCS.
"""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.batches import blocks_at, discounts_at
from dfadi_core.kernels import line
from dfadi_core.mesh.timeline import Batch, Steps
from dfadi_core.schemes.base import Drive, Scheme
from dfadi_core.spec.settings import L_STABLE, Settings
from dfadi_core.system.system import System

if TYPE_CHECKING:
    from dfadi_core.equation.jumps.generator import JumpGenerator

_BATCH = 2**14  # This many nodes times matrices stay in the cache.
_DENSE_JUMPS = 500  # On more nodes, an FFT applies the jumps sooner than a matrix does.
_MOST_STEPS = 512  # A batch takes at most so many steps between two looks at an interrupt.
_MOST_VALUES = 2**22  # A batch may hold a source for each step and node, but no more than so many.
_MOST_STIFFNESS = 2e4  # A sum of dt |A| up to this loses about 1e-12 of the mass to round-off.
_NO_ROWS = np.empty((0, 0))


class Line(Scheme):
    keeps_steady_states = True

    @staticmethod
    def suits(system: System, settings: Settings) -> bool:
        """Say whether compiled code can take the steps. It cannot change a stage in between."""
        problem, (mesh, *others) = system.problem, system.grid.meshes
        usual = settings.default and settings.theta == L_STABLE and settings.stage == "resolvent"
        if others or not usual or settings.stage_minima or settings.wide:
            return False
        if problem.states and (
            problem.jumps or problem.depends_on_time(*problem.coefficients, problem.source)
        ):
            return False
        values = problem.on_walls("value")
        staged = problem.obstacle or problem.reentry or (values and not problem.backward)
        moving = problem.depends_on_time(None, *values, *problem.on_walls("flux"))
        jumps = problem.jumps and (mesh.size > _DENSE_JUMPS or system.equation.moves("jumps"))
        uncounted = "killed" in problem.accounts and not system.equation.conserves_mass
        return not (staged or moving or jumps or uncounted or problem.regions)

    @staticmethod
    def longest_batch(system: System, steps: Steps) -> int:
        """Return how many steps compiled code may take at once.

        Round-off is put back only between batches, and shows in any account that is recorded.
        """
        most = min(_MOST_STEPS, _MOST_VALUES / system.grid.shape[-1])
        if system.problem.exchanges:
            stiffness = system.equation.stiffness(float(steps.edges[:2].mean()), switching=False)
            most /= max(most * steps.lengths.max() * stiffness / _MOST_STIFFNESS, 1.0)
        return max(int(most), 1)

    @property
    def order(self) -> int:
        return 1 if self._jumps and self.settings.jump_factor == "backward-euler" else 2

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        supply = None if drive is None else drive.push[None] / dt
        self.killed += float(self.steps(values, np.array([time]), np.array([dt]), supply)[0])

    def steps(self, values: Array, times: Array, lengths: Array, supply: Array | None) -> Array:
        """Take steps whose middles are at these times, and return the mass that each killed.

        ``supply`` is the rate of the sources, with a row for each step or one for all.
        """
        killed = np.zeros(times.size)
        for _, terms in self._terms(times, lengths, supply, killed):
            line.advance(terms, L_STABLE, values)
        return killed

    def density_steps(
        self, density: Array, batch: Batch, supply: Array | None, cells: line.Cells, spreading: bool
    ) -> tuple[Array, Array, bool]:
        """Take a batch of ``steps``, and limit, drain and record after each but the last.

        Returns that record, the mass that each step killed, and whether the start still spreads.
        """
        record = np.zeros((batch.ends.size, line.EXPECTED + len(cells.weights)))
        killed = np.zeros(batch.lengths.size)
        for first, terms in self._terms(batch.middles, batch.lengths, supply, killed):
            row = first - batch.recorded.start
            spreading = line.advance_density(
                terms, L_STABLE, density, cells, spreading, record, row
            )
        return record, killed, spreading

    def _terms(
        self, times: Array, lengths: Array, supply: Array | None, killed: Array
    ) -> Iterator[tuple[int, line.Terms]]:
        """Yield the terms of one run of steps after another, each with the place of its first."""
        system, (mesh,) = self.system, self.system.grid.meshes
        most = max(_BATCH // mesh.size, 1) if system.time_dependent else times.size
        cuts = [*range(0, times.size, most), times.size]
        if jumps := system.jumps(0.0):  # Their factor serves one length.
            cuts = sorted({*cuts, *(np.flatnonzero(np.diff(lengths)) + 1).tolist()})
        for first, stop in itertools.pairwise(cuts):
            part = slice(first, stop)
            rows = _NO_ROWS if supply is None else supply[part] if len(supply) > 1 else supply
            killing = self._killing(times[part]) if self.kills else _NO_ROWS
            equal = lengths[lengths == lengths[first]]
            factor = self._jump_factor(jumps, equal) if jumps else (_NO_ROWS, np.empty(0))
            local = self._bands(times[part]), mesh.periodic, rows, killing, killed[part]
            yield first, line.Terms(lengths[part], *local, *factor)

    def _bands(self, times: Array) -> Array:
        if not (self.system.time_dependent and times.size > 1):
            return self.system.block(0, times.item(0)).bands[:, None]
        blocks = blocks_at(self.equation, times)
        return (blocks.transposed if self.system.transposed else blocks).bands

    def _killing(self, times: Array) -> Array:
        grid = self.system.grid
        return discounts_at(self.equation, times) * grid.off_walls(grid.meshes[0].widths)

    def _jump_factor(self, jumps: "JumpGenerator", lengths: Array) -> tuple[Array, Array]:
        """Return half a step of jumps, as a matrix and the coefficients of a polynomial in it."""
        name, step = self.settings.jump_factor, lengths.item(0) / 2
        coefficients = self.latest("series", step, jumps.series, name, step)
        # A product of two matrices costs as much as a step does for every fifth node. So only a
        # long run of equal steps pays for evaluating the polynomial once and for all.
        if 5 * lengths.size < len(jumps.transitions):
            return jumps.transitions, coefficients
        matrix = self.latest("jumps", step, _polynomial, jumps.transitions, coefficients)
        return matrix, np.array([0.0, 1.0])


def _polynomial(matrix: Array, coefficients: Array) -> Array:
    total = coefficients[-1] * np.eye(len(matrix))
    for power, coefficient in enumerate(coefficients[-2::-1]):
        total = matrix @ total if power else coefficients[-1] * matrix
        total.flat[:: len(matrix) + 1] += coefficient
    return total
