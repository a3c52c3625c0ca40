"""The system as users see it: on the density or the value itself, and in their own time."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from dfadi_core.algebra.banded import BandedResolvent
from dfadi_core.arrays import Array
from dfadi_core.equation.frame import Frame
from dfadi_core.equation.singular import as_point_values
from dfadi_core.equation.sources import Sources
from dfadi_core.equation.start import start_on
from dfadi_core.equation.terminal import show_exits, terminal_on
from dfadi_core.errors import InputError, unknown
from dfadi_core.recent import Latest, Recent
from dfadi_core.spec.settings import MAX_DENSE, Settings
from dfadi_core.system.pivoted import pivoted_solver
from dfadi_core.system.reentry import Reentry
from dfadi_core.system.resolvent import Resolvent
from dfadi_core.system.sparse import block_matrix, cross_matrix, switching_matrix
from dfadi_core.system.system import System

if TYPE_CHECKING:
    import xarray as xr

# Above this product of the shift and the operator's norm, a solve is checked for being singular.
_STIFFEST = 1e12


class DiscreteSystem:
    """The equations ``u' = A(t) u + f(t)`` at the nodes, where A is a sum of parts.

    ``u`` is the density or the value. For a backward problem ``t`` is the time that is left to the
    horizon, so that it always grows as the solution advances.

    A node on an absorbing wall takes no part in the motion. In a forward problem it collects the
    mass that is absorbed there, and in a backward one it keeps its value.

    Attributes
    ----------
    parts : tuple of str
        The names of the axes, and then ``cross``, ``jumps``, ``switching`` and ``reentry`` where
        there are any.
    shape : tuple of int
        The shape of ``u``. Discrete states, if there are any, come before the axes.
    span : tuple of float
        The first and the last ``t``.
    volumes : ndarray
        The volume of each node's cell, so that the mass is ``(volumes * u).sum()``.
    inside : ndarray of bool
        False at the nodes on absorbing walls and in regions.
    """

    def __init__(self, system: System, settings: Settings, frame: Frame) -> None:
        problem, grid = system.problem, system.grid
        self._system, self._settings, self._frame = system, settings, frame
        self._sources, self._latest, self._solvers = Sources(system.equation), Latest(), Recent(8)
        self._changes = system.time_dependent or self._sources.reentry_moves
        self.shape, self.volumes = grid.shape, grid.volumes()
        self.inside = grid.off_walls(np.ones(grid.shape)) > 0
        first = 0.0 if system.transposed else frame.start
        self.span = first, first + frame.span
        others = {
            "cross": problem.crossed or system.equation.remainders,
            "jumps": problem.jumps,
            "switching": problem.rates,
            "reentry": problem.reentry,
        }
        self.parts = (*problem.axes, *(name for name, present in others.items() if present))
        for name in problem.axes:
            if name in others and (name != "switching" or problem.rates):
                raise InputError(f"problem.axes.{name}", "is the name of a part: rename the axis")

    def __repr__(self) -> str:
        return f"DiscreteSystem(shape={self.shape}, parts={self.parts})"

    @functools.cached_property
    def start(self) -> Array:
        """The ``u`` from which the solver itself would start, smoothed as it would smooth it."""
        system, problem, grid = self._system, self._system.problem, self._system.grid
        if problem.terminal:
            values = grid.with_ghosts(terminal_on(grid.real, problem, self._settings)[1])
            return np.where(self.inside, values, self._walls_at_first)
        if problem.initial is None:
            raise InputError("problem.initial", "this key is required (or `terminal`) for a start")
        density, sharp, _ = start_on(grid.real, problem.initial, system.equation.plan.averaged)
        return grid.with_ghosts(density if sharp is None else sharp, repeat=False).copy()

    def matrix(self, t: float | None = None, part: str | None = None) -> Any:
        """Return one part, or the sum of all, as a SciPy sparse array that acts on ``u.ravel()``.

        ``t`` is the first time by default. Jumps and re-entry are dense, so on more than 2,048
        nodes they make the result a ``LinearOperator``.
        """
        time = self._time(t)
        matrices = [self._matrix(name, time) for name in self._named(part)]
        if not all(map(sparse.issparse, matrices)):
            matrices = list(map(linalg.aslinearoperator, matrices))
            return sum(matrices[1:], matrices[0])
        return sum(matrices[1:], matrices[0].copy())

    def apply(self, u: Any, t: float | None = None, part: str | None = None) -> Array:
        """Return ``A u``, for one part or for the sum of all. ``u`` may be flattened."""
        time, names = self._time(t), self._named(part)
        return self._on_array(lambda v: self._product(names, v, time), u, "u")

    def solve(self, b: Any, shift: complex, t: float | None = None, part: str | None = None) -> Any:
        """Return ``(I - shift A)^-1 b``, for one part or for the sum of all.

        The factors of the last few shifts are kept. A shift may be negative or complex, which is
        slower. One that makes the matrix singular is an InputError.
        """
        if np.ndim(shift) or np.asarray(shift).dtype.kind not in "iufc" or not np.isfinite(shift):
            raise InputError("shift", f"expected a finite number, got {shift!r}")
        time, names = self._time(t), self._named(part)
        key = names, complex(shift), self._changes and (time,)
        return self._on_array(self._solvers(key, self._solver, names, shift, time), b, "b")

    def forcing(self, t: float | None = None, part: str | None = None) -> Array:
        """Return ``f``, which holds the source and what the walls' values and fluxes supply.

        With a ``part``, it is what the walls supply through that part. The source counts towards
        the first part, so that the parts add up to the whole.
        """
        return self._forcing(t, self._named(part), self._walls_at_first)

    def label(self, u: Any, t: float | None = None) -> "xr.DataArray":
        """Return ``u`` as a DataArray over the axes, with the walls' own values on the walls.

        Give ``t`` if those values change in time, since they are NaN without it, or if walls move.
        """
        system, frame, time = self._system, self._frame, self._time(t)
        problem, grid = system.problem, system.grid
        if frame.moving and t is None:
            raise InputError("t", "is needed, since the walls move")
        walls = grid.wall_values(time) if system.transposed else self._sources.held(time)
        if t is None and problem.depends_on_time(None, *problem.on_walls("value")):
            walls = np.full(self.shape, np.nan)
        values = np.where(self.inside, self._array(u, "u").reshape(self.shape), walls)
        if system.transposed:
            show_exits(system.equation, np.array([time]), values[None])
        values = grid.without_ghosts(values)
        if not system.transposed and not np.iscomplexobj(values):
            as_point_values(values, system.equation, time)
            values = values / frame.stretches(time).prod()
        array = grid.real.labelled(values, problem.unknown)
        moved = {f"{x}_at": (x, frame.to_user(x, array[x].values, time)) for x in frame.moving}
        return array.assign_coords(moved)

    def _time(self, t: float | None) -> float:
        """Return the solver's own time, which counts from the start of the problem."""
        if t is not None and (np.ndim(t) or np.asarray(t).dtype.kind not in "iuf" or t != t):
            raise InputError("t", f"expected a number, got {t!r}; a part is named by `part=`")
        span, elapsed = self._frame.span, 0.0 if t is None else float(t) - self.span[0]
        if span == math.inf:
            return 0.0 if self._system.transposed else elapsed
        if -1e-12 * span < elapsed < (1 + 1e-12) * span:  # Round-off must not leave the span.
            elapsed = min(max(elapsed, 0.0), span)
        return span - elapsed if self._system.transposed else elapsed

    def _named(self, part: str | None) -> tuple[str, ...]:
        if part is not None and part not in self.parts:
            raise InputError("part", unknown("part", part, self.parts))
        return self.parts if part is None else (part,)

    def _array(self, given: Any, name: str) -> Any:
        array = np.asarray(given)
        if array.dtype.kind not in "biufc" or array.shape not in (self.shape, (self.volumes.size,)):
            found = f"shape {array.shape}" if array.dtype.kind in "biufc" else type(given).__name__
            raise InputError(name, f"expected an array of shape {self.shape}, got {found}")
        return array

    def _on_array(self, linear: Callable[[Array], Any], given: Any, name: str) -> Any:
        """Apply a linear map to a user's array, which may be flat or complex."""
        array = self._array(given, name)
        if array.dtype.kind == "c":
            real, imaginary = (self._on_array(linear, x, name) for x in (array.real, array.imag))
            return real + 1j * imaginary
        values = np.ascontiguousarray(array, dtype=float).reshape(self.shape)
        return linear(values).reshape(array.shape)

    def _on_state(self, linear: Callable[[Array], Any], values: Array) -> Array:
        """Apply a map of the solver's state, which for a value is multiplied by the volumes."""
        if not self._system.transposed:
            return linear(values)
        return linear(values * self.volumes) / self.volumes

    def _product(self, names: tuple[str, ...], u: Array, time: float) -> Array:
        return self._on_state(lambda v: sum(self._apply(name, v, time) for name in names), u)

    def _reentry(self, time: float) -> Reentry:
        inputs = self._changes and (time,)
        return self._latest(Reentry, inputs, Reentry, self._system, self._sources, time)

    def _apply(self, name: str, state: Array, time: float, system: System | None = None) -> Array:
        system, axes = system or self._system, self._system.problem.names
        if name == "reentry":
            return self._reentry(time).apply(state, system.transposed)
        if name == "jumps" and (jumps := system.jumps(time)):
            return jumps.gain(state) - jumps.loss * state
        if name not in axes and name == "switching" and (part := system.switching(time)):
            return part.apply(state, np.empty(self.shape))
        local = system.block(axes.index(name), time) if name in axes else system.cross(time)
        return local.apply(state, np.empty(self.shape)) if local else np.zeros(self.shape)

    def _matrix(self, name: str, time: float) -> Any:
        return self._latest(name, self._changes and (time,), self._assemble, name, time)

    def _assemble(self, name: str, time: float) -> Any:
        system, axes = self._system, self._system.problem.names
        if name in ("jumps", "reentry"):
            return self._dense(name, time)
        if name in axes:
            matrix = block_matrix(system.equation.directional(axes.index(name), time))
        elif name == "switching" and (part := system.equation.switching(time)):
            matrix = switching_matrix(part, self.shape)
        else:
            matrix = cross_matrix(system.equation.cross(time), self.shape)
        if system.transposed:
            volumes = self.volumes.ravel()
            matrix = sparse.diags_array(1 / volumes) @ matrix.T @ sparse.diags_array(volumes)
        matrix = sparse.csr_array(matrix)
        matrix.eliminate_zeros()
        return matrix

    def _dense(self, name: str, time: float) -> Any:
        system, size = self._system, self.volumes.size
        opposite = System(system.equation, not system.transposed)
        scale = self.volumes if system.transposed else 1.0

        def product(x: Any) -> Any:
            return self._on_array(lambda v: self._product((name,), v, time), x.ravel(), "u")

        def transposed_product(x: Any) -> Any:
            def linear(v: Array) -> Array:
                return scale * self._apply(name, v / scale, time, opposite)

            return self._on_array(linear, x.ravel(), "u")

        if size <= MAX_DENSE:
            return sparse.csr_array(np.array([product(unit) for unit in np.eye(size)]).T)
        return linalg.LinearOperator((size, size), product, transposed_product, dtype=float)

    def _solver(self, names: tuple[str, ...], shift: Any, time: float) -> Callable[[Array], Any]:
        """The solver's kernels do not pivot, so they serve only where the matrix is regular."""
        system, equation, axes = self._system, self._system.equation, self._system.problem.names
        stable = not shift.imag and shift.real > 0 and equation.discount_range(time)[0] >= 0
        if stable and len(names) == 1 and names[0] in axes:
            block = system.block(axes.index(names[0]), time)
            if shift.real * block.norm() < _STIFFEST:
                sweeps = BandedResolvent(block, 1, shift.real)
                return lambda b: self._on_state(lambda v: sweeps.apply(v, np.empty_like(v)), b)
        whole = names == self.parts and "reentry" not in names
        if stable and whole and shift.real * equation.stiffness(time) < _STIFFEST:
            resolvent = Resolvent(system)
            return lambda b: self._on_state(lambda v: resolvent(v, time, shift.real), b)
        return pivoted_solver([self._matrix(name, time) for name in names], shift)

    @functools.cached_property
    def _walls_at_first(self) -> Array:
        return self._system.grid.wall_values(self._time(None))

    def _forcing(self, t: float | None, names: tuple[str, ...], walls: Array) -> Array:
        """``walls`` holds the values that a backward ``u`` has on its wall nodes."""
        system, sources, time = self._system, self._sources, self._time(t)
        if not system.problem.fed:
            return np.zeros(self.shape)
        by_block = sources.through_walls(time)
        by_block[0] += sources.supply(time) - by_block.sum(axis=0)
        if sources.has_values:
            by_block += sources.inflow_by_block(time, time)
            by_block[0] -= system.equation.coefficients.discount(time) * sources.counted(time)
        blocks = zip((*system.problem.axes, "cross"), by_block, strict=True)
        total = sum((values for name, values in blocks if name in names), np.zeros(self.shape))
        if system.transposed and (change := system.grid.wall_values(time) - walls).any():
            total += self._product(names, change, time)
        return total
