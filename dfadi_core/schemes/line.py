"""The default's step on one axis, where nothing acts but the generator.

With theta = 1 - sqrt(1/2), MCS and the unsplit step are the same function of the generator A:
``R (I + (1/theta - 1) (R - I))``, with ``R = (I - theta dt A)^-1``. In that form a step is two
substitutions, and compiled code can take many in a row.
"""

from collections.abc import Iterator

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.batches import blocks_at
from dfadi_core.kernels import line
from dfadi_core.mesh.timeline import Batch
from dfadi_core.schemes.base import Drive, Scheme
from dfadi_core.spec.settings import L_STABLE, Settings
from dfadi_core.system.system import System

_BATCH = 2**14  # nodes times matrices, which stay in cache


class Line(Scheme):
    @staticmethod
    def suits(system: System, settings: Settings) -> bool:
        problem, (mesh, *others) = system.problem, system.grid.meshes
        usual = settings.default and settings.theta == L_STABLE and settings.stage == "resolvent"
        driven = problem.exchanges or problem.source or problem.on_walls("flux") or problem.obstacle
        moving = problem.depends_on_time(None, *problem.on_walls("value"))
        other = others or mesh.periodic or problem.jumps or settings.stage_minima
        return usual and not (driven or moving or other or settings.wide)

    @property
    def order(self) -> int:
        return 2

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        assert drive is None
        self.steps(values, np.array([time]), np.array([dt]))

    def steps(self, values: Array, times: Array, lengths: Array) -> None:
        """Steps of these lengths, whose middles are at these times."""
        for part, bands in self._batches(times):
            line.advance(bands, lengths[part], L_STABLE, values)

    def density_steps(
        self, density: Array, batch: Batch, cells: line.Cells, spreading: bool
    ) -> tuple[Array, bool]:
        """Take a batch of steps, and limit, drain and record after each but the last.

        Returns that record, and whether the start is still spreading.
        """
        record = np.zeros((batch.ends.size, line.EXPECTED + len(cells.weights)))
        unrecorded = batch.lengths.size - 1 - len(record)  # the first pieces of a damped step
        for part, bands in self._batches(batch.middles):
            lengths, row = batch.lengths[part], part.start - unrecorded
            spreading = line.advance_density(
                bands, lengths, L_STABLE, density, cells, spreading, record, row
            )
        return record, spreading

    def _batches(self, times: Array) -> Iterator[tuple[slice, Array]]:
        """Some of the steps, and their bands."""
        most = (
            max(_BATCH // self.equation.grid.shape[0], 1)
            if self.system.time_dependent
            else times.size
        )
        for k in range(0, times.size, most):
            part = slice(k, k + most)
            if self.system.time_dependent and times[part].size > 1:
                blocks = blocks_at(self.equation, times[part])
                yield part, (blocks.transposed if self.system.transposed else blocks).bands
            else:
                yield part, self.system.block(0, times.item(k)).bands[:, None]
