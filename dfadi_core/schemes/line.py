"""The default's step on one axis, where nothing acts but the generator.

With theta = 1 - sqrt(1/2), MCS and the unsplit step are the same function of the generator A:
``R (I + (1/theta - 1) (R - I))``, with ``R = (I - theta dt A)^-1``. In that form a step is two
substitutions, and compiled code can take many in a row.
"""

from collections.abc import Iterator

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.equation import Equation
from dfadi_core.equation.history import blocks_at
from dfadi_core.kernels import line
from dfadi_core.kernels.lanes import WIDTH
from dfadi_core.kernels.layout import Bands
from dfadi_core.kernels.sweeps import Factors
from dfadi_core.schemes.base import Drive, Scheme
from dfadi_core.spec.settings import L_STABLE, Settings

_REACH = 1 / L_STABLE - 1
_BATCH = 2**14  # nodes times matrices, whose factors stay in cache
_FIRST = np.zeros(1, np.intp)


class Line(Scheme):
    @staticmethod
    def suits(equation: Equation, settings: Settings) -> bool:
        problem, (mesh, *others) = equation.problem, equation.grid.meshes
        usual = settings.default and settings.theta == L_STABLE and settings.stage == "resolvent"
        driven = problem.exchanges or problem.source or problem.on_walls("flux") or problem.obstacle
        moving = problem.depends_on_time(None, *problem.on_walls("value"))
        other = others or mesh.periodic or problem.jumps or settings.stage_minima
        return usual and not (driven or moving or other or equation.wide)

    @property
    def order(self) -> int:
        return 2

    def step(self, values: Array, time: float, dt: float, drive: Drive | None = None) -> None:
        assert drive is None
        factors = self.latest("factors", (dt, self.moving and time), self._factorise, [time], [dt])
        line.advance(factors, _FIRST, _REACH, values)

    def steps(self, values: Array, times: Array, lengths: Array) -> None:
        """Steps of these lengths, whose middles are at these times."""
        for _, factors, rows in self._batches(times, lengths):
            line.advance(factors, rows, _REACH, values)

    def watched_steps(
        self, density: Array, times: Array, lengths: Array, watch: line.Watch, spreading: bool
    ) -> tuple[Array, bool]:
        """The same for a density. Returns the record, and whether it is still spreading."""
        record = np.zeros((times.size, line.WEIGHED + len(watch.weights)))
        for part, factors, rows in self._batches(times, lengths):
            spreading = line.advance_density(
                factors, rows, _REACH, density, watch, spreading, record[part]
            )
        return record, spreading

    def _batches(self, times: Array, lengths: Array) -> Iterator[tuple[slice, Array, line.Rows]]:
        """Some of the steps, their factors, and which of those each takes."""
        fresh = np.ones(times.size, dtype=bool)
        if not self.moving:
            fresh[1:] = lengths[1:] != lengths[:-1]
        firsts, rows = np.flatnonzero(fresh), np.cumsum(fresh) - 1
        most = _BATCH // self.equation.grid.shape[0] // WIDTH * WIDTH or 1
        for k in range(0, firsts.size, most):
            own = firsts[k : k + most]
            part = slice(own[0], firsts[k + most] if k + most < firsts.size else None)
            if own.size > 1 or self.moving:
                factors = self._factorise(times[own], lengths[own])
            else:
                dt = float(lengths[own[0]])
                factors = self.latest("factors", (dt, False), self._factorise, times[own], [dt])
            yield part, factors, rows[part] - k

    def _factorise(self, times: Array | list[float], lengths: Array | list[float]) -> Array:
        if self.moving and len(times) > 1:
            blocks = blocks_at(self.equation, np.asarray(times))
            bands = (blocks.transposed if self.backward else blocks).bands
        else:
            bands = self.directional(0, float(times[0])).bands[:, None]
        bands = bands * (L_STABLE * np.asarray(lengths)[:, None])
        return Factors(Bands(bands, 1, bands.shape[1:], False), 1 + 0j, 1.0).table[0]
