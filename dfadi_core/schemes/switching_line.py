"""The default's step on one axis with discrete states, for many steps in compiled code."""

import itertools
from collections.abc import Iterator

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels import line, states
from dfadi_core.mesh.timeline import Batch
from dfadi_core.schemes.line import Line
from dfadi_core.spec.settings import L_STABLE

_NO_ROWS = np.empty((0, 0))


class SwitchingLine(Line):
    """It is MCS with the switching as the first direction. Nothing in it may depend on the time."""

    def steps(self, values: Array, times: Array, lengths: Array, supply: Array | None) -> Array:
        killed = np.zeros(times.size)
        for part, terms in self._runs(lengths, supply):
            states.advance(terms, L_STABLE, values, killed[part])
        return killed

    def density_steps(
        self, density: Array, batch: Batch, supply: Array | None, cells: line.Cells, spreading: bool
    ) -> tuple[Array, Array, bool]:
        record = np.zeros((batch.ends.size, line.EXPECTED + len(cells.weights)))
        killed = np.zeros(batch.lengths.size)
        for part, terms in self._runs(batch.lengths, supply):
            row = part.start - batch.recorded.start
            spreading = states.advance_density(
                terms, L_STABLE, density, killed[part], cells, spreading, record, row
            )
        return record, killed, spreading

    def _runs(self, lengths: Array, supply: Array | None) -> Iterator[tuple[slice, states.Terms]]:
        """Yield each run of equal steps, with its terms."""
        system, (mesh,) = self.system, self.system.grid.meshes
        bands, walls = system.block(0, 0.0).bands, np.array(mesh.absorbing, dtype=np.int64)
        rows, killing = _NO_ROWS if supply is None else supply[0], _NO_ROWS
        if self.kills:
            killing = system.grid.off_walls(self.equation.coefficients.discount(0.0)) * mesh.widths
        cuts = [0, *(np.flatnonzero(np.diff(lengths)) + 1).tolist(), lengths.size]
        for first, stop in itertools.pairwise(cuts):
            dt, mixing = lengths.item(first), _NO_ROWS[None]
            if part := system.switching(0.0):
                mixing = self.latest("switching", dt, part.resolvent, L_STABLE * dt).matrices
            terms = states.Terms(dt, bands, mesh.periodic, mixing, walls, rows, killing)
            yield slice(first, stop), terms
