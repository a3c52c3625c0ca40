"""The rates of switching between discrete states, on a grid."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.averages import OnNodes
from dfadi_core.equation.rows import rows_of
from dfadi_core.errors import InputError
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.states import WRONG_DIAGONAL

_ROUNDING = 1e-6  # A diagonal may differ from minus the rest of its row by this share.


class Rates:
    """Calling it gives the generator of a density at one time, as ``(to, from, *nodes)``.

    With ``averaged``, the nodes beside a step or a narrow feature of a rate get its mean.
    """

    def __init__(self, problem: Problem, grid: Grid, averaged: bool) -> None:
        assert problem.states
        self._grid, (states,) = grid, problem.states.values()
        self._constant = np.zeros((*grid.states * 2, *grid.point[1:]))
        self._varying: list[tuple[int, int, Field, OnNodes]] = []
        self._diagonal: list[tuple[int, Field]] = []
        self._entries = states.entries
        for i, j, field in self._entries:
            if i == j:
                self._diagonal.append((i, field))
            elif isinstance(field.source, float):
                self._constant[j, i] = self._in_state(i, field, 0.0)
            else:
                self._varying.append((i, j, field, OnNodes(field, grid.real, averaged, False)))

    def __call__(self, time: float) -> Array:
        found = {}
        for i, j, field, on_nodes in self._varying:
            found[j, i] = _of_state(i, self._grid.with_ghosts(rates := on_nodes(time)))
            rates = _of_state(i, rates)[None]
            negative = rates < -1e-14 * rates.max()
            self._grid.real.refuse(negative, field.key, "is negative", {"t": time})
        shape = np.broadcast_shapes(self._constant.shape, *map(np.shape, found.values()))
        matrices = np.broadcast_to(self._constant, shape).copy()
        for entry, rates in found.items():
            matrices[entry] = np.maximum(rates, 0.0)
        for i, field in self._diagonal:
            self._check_diagonal(i, field, time)
        return _with_diagonal(matrices)

    def rows(self, times: Array) -> Array:
        """With one axis, the matrices at many times, as ``(states, states, times, nodes)``."""
        if self._diagonal:  # It is checked at each time.
            return np.stack(np.broadcast_arrays(*map(self, times.tolist())), axis=2)
        first, found = self(times.item(0)), {}
        for i, j, field, on_nodes in self._varying:

            def single(time: float, entry: tuple[int, int] = (j, i)) -> Array:
                return np.asarray(self(time)[entry])

            rates = rows_of(self._grid, field, single, times, on_nodes.averages, signed=False)
            found[j, i] = _of_state(i, rates.swapaxes(0, 1))
        # A user's function may be constant in space at the first time, and vary at a later one.
        shape = np.broadcast_shapes((times.size, first.shape[2]), *map(np.shape, found.values()))
        matrices = np.broadcast_to(first[:, :, None], first.shape[:2] + shape).copy()
        for entry, rates in found.items():
            matrices[entry] = rates
        return _with_diagonal(matrices)

    def _in_state(self, state: int, field: Field, time: float) -> Array:
        return _of_state(state, self._grid.real.evaluate(field, time))

    def _check_diagonal(self, state: int, field: Field, time: float) -> None:
        row = [self._in_state(state, one, time) for i, _, one in self._entries if i == state]
        given = self._in_state(state, field, time)
        excess = abs(sum(row, 0 * given)) > _ROUNDING * abs(given)
        if (excess & (given != 0)).any():
            raise InputError(field.key, WRONG_DIAGONAL)


def _with_diagonal(matrices: Array) -> Array:
    """Set the diagonal in place, so that each column adds up to zero."""
    states = np.arange(len(matrices))
    matrices[states, states] = 0.0
    matrices[states, states] = -matrices.sum(axis=0)
    return matrices


def _of_state(state: int, values: Array) -> Array:
    """A rate that uses the variable of the states is read in the state that it leaves."""
    return np.asarray(values[state if len(values) > 1 else 0])
