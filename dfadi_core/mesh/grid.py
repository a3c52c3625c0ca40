"""The product of a problem's meshes, and fields on it."""

import functools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.interpolation import interpolate
from dfadi_core.mesh.cells import SHARED, Ghosts, Index, Mesh, meshes_of
from dfadi_core.mesh.limits import Poles, with_limits
from dfadi_core.mesh.links import Surface
from dfadi_core.mesh.regions import Regions
from dfadi_core.recent import Built, Recent
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.survey.features import survey
from dfadi_core.survey.places import Features

if TYPE_CHECKING:
    import xarray as xr


_SMALL = 2**15  # Data on a grid of up to so many nodes are kept for later problems.
_on_grids = Recent(32)


class Grid:
    """The tensor product of the meshes. A grid array has one dimension for each.

    Discrete states take one more dimension before those, which has no mesh. Each is a copy of the
    domain, so an integral over the grid is also a sum over the states.

    An array that *broadcasts* may have length one along axes that it ignores. Work along one axis
    takes arrays as ``(nodes, lines)``, with one line if all are alike.

    A node on an absorbing wall is a state that nothing leaves. During a forward step it collects
    the absorbed mass; in a backward step, by transposition, it holds its value. So is a node in a
    region.
    """

    def __init__(
        self, problem: Problem, stencil: str | None = None, ghosts: Sequence[Ghosts] = ()
    ) -> None:
        full_end_cells = stencil in ("df-face", "df-nodal")  # as in the paper's tables
        extended = any(map(any, ghosts))
        shared = all(axis.size <= SHARED for axis in problem.axes.values())
        build = meshes_of if shared else meshes_of.__wrapped__
        self.discrete = problem.discrete
        self.states = tuple(map(len, self.discrete.values()))  # the shape of their dimension
        axes = tuple(problem.axes.items())
        self.meshes = build(axes, full_end_cells, tuple(ghosts) * extended, self.states)
        self._real = Grid(problem, stencil) if extended else None
        self.extents = problem.extents
        # A point is shared among so many nodes of an axis. More would reach into a nearby region.
        self.point_order = 8 if stencil == "central8" and not problem.regions else 4
        self.shape = self.meshes[0].grid_shape
        self.point = (1,) * len(self.shape)  # the shape of a constant
        self.coordinates = {mesh.name: mesh.lift(mesh.nodes) for mesh in self.meshes}
        for name, count in zip(self.discrete, self.states, strict=True):
            self.coordinates[name] = np.arange(float(count)).reshape(-1, *self.point[1:])
        self.walls = [(mesh, node) for mesh in self.meshes for node in mesh.absorbing]
        self._problem = problem

    @functools.cached_property
    def regions(self) -> Regions | None:
        return Regions(self._problem, self.meshes) if self._problem.regions else None

    @functools.cached_property
    def surface(self) -> Surface:
        assert self.regions
        return Surface(self.regions)

    @functools.cached_property
    def exits(self) -> list[Index]:
        """The nodes of each absorbing wall, and then of each region."""
        planes = [mesh.plane(node) for mesh, node in self.walls]
        return planes + self.regions.nodes if self.regions else planes

    def exit_values(self, time: float) -> list[Array]:
        """What each of the ``exits`` holds. Where they meet, the later one counts."""
        values = [self.on_wall(mesh, int(node > 0), "value", time) for mesh, node in self.walls]
        return values + self.regions.held(time) if self.regions else values

    def wall_values(self, time: float) -> Array:
        """The same as one grid array, which is zero elsewhere."""
        values = np.zeros(self.shape)
        for nodes, held in zip(self.exits, self.exit_values(time), strict=True):
            values[nodes] = held
        return values

    @property
    def real(self) -> "Grid":
        """The grid without its ghosts, on which fields are evaluated."""
        return self._real or self

    def kept(self, key: Hashable | None, build: Callable[..., Built], *arguments: Any) -> Built:
        """``Mesh.kept`` for the whole grid. Without a key nothing is kept."""
        small = key is not None and math.prod(self.shape) <= _SMALL
        return _on_grids((self.meshes[0], build, key) if small else None, build, *arguments)

    def survey(self, field: Field, mesh: Mesh, time: float | None = None) -> Features:
        """The features of a field that a mesh may not resolve, at one time or over the run."""
        extents = self.extents if time is None else self.extents | {"t": (time, time)}
        return survey(field, mesh.name, extents, mesh.widest)

    @property
    def on_walls(self) -> Poles:
        """The positions of the walls, as places at which a field may be infinite."""
        return {mesh.name: () if mesh.periodic else mesh.axis.ends for mesh in self.meshes}

    @property
    def wall_names(self) -> list[str]:
        walls = [f"{mesh.name}_{'max' if node else 'min'}" for mesh, node in self.walls]
        return [*walls, *(self._problem.regions or ())]

    def with_ghosts(self, values: Any, repeat: bool = True) -> Array:
        """Values on the real grid, continued by those on the wall, or else by zeros."""
        for mesh in self.meshes if self._real else ():
            if any(mesh.ghosts) and values.shape[mesh.dim] > 1:
                source = np.clip(np.arange(mesh.size), mesh.real.start, mesh.real.stop - 1)
                values = values.take(source - mesh.real.start, mesh.dim)
                if not repeat:
                    values *= mesh.lift(source == np.arange(mesh.size))
        return values

    def without_ghosts(self, values: Array) -> Array:
        window: Any = (..., *(mesh.real for mesh in self.meshes))
        return values[window] if self._real else values

    def lifted(self, values: Array) -> Array:
        """With as many dimensions as a grid array, as broadcasting would give it."""
        return values.reshape(self.point[values.ndim :] + values.shape)

    def volumes(self) -> Array:
        last = self.meshes[-1]
        return last.across * last.widths

    @functools.cached_property
    def sections(self) -> Array:
        """The cross-section of each line along the last axis, in order."""
        return self.meshes[-1].across.ravel()

    def integral(self, values: Array) -> float:
        # Not by BLAS, whose rounding changes with its thread count.
        rows = np.einsum("...j,j->...", values, self.meshes[-1].widths)
        return float((self.sections * rows.ravel()).sum())

    def marginal(self, values: Array, mesh: Mesh) -> Array:
        """The integral of grid arrays over the other axes, as ``(..., nodes)``."""
        dims = "ijkl"[: len(self.shape)]
        return np.asarray(np.einsum(f"...{dims},{dims}->...{dims[mesh.dim]}", values, mesh.across))

    def off_walls(self, values: Array) -> Array:
        """A copy of ``values`` that is zero on absorbing walls and in regions."""
        for mesh, node in self.walls:
            values = values * mesh.lift(np.where(np.arange(mesh.size) == node, 0.0, 1.0))
        return values * self.regions.free if self.regions else values

    def off_regions(self, faulty: Any) -> Any:
        """The marks that matter. A coefficient need have no meaning inside a region."""
        at_nodes = all(n in (1, m) for n, m in zip(faulty.shape, self.shape, strict=True))
        if not (self.regions and at_nodes):
            return faulty
        unused = tuple(dim for dim, n in enumerate(faulty.shape) if n == 1)
        return faulty & self.regions.free.any(axis=unused, keepdims=True)

    def evaluate(
        self,
        field: Field,
        time: float | None = None,
        points: dict[str, Array] | None = None,
        poles: Poles | None = None,
    ) -> Array:
        """A field at the nodes, or at other ``points``; of length one along axes it ignores.

        Where its formula is undefined it has its limit. It may be infinite only at ``poles``.
        """
        if isinstance(field.source, float) and math.isfinite(field.source):
            return np.full(self.point, field.source)
        variables: dict[str, Any] = self.coordinates | (points or {})
        if time is not None:
            variables["t"] = np.float64(time)
        values = field(variables)
        if field.is_sampled:
            if points:
                cause = "is needed between the nodes: give an expression or a callable"
                raise InputError(field.key, cause)
            return np.ascontiguousarray(self.lifted(self.from_points(values)))
        values = self.lifted(values)
        if callable(field.source):
            shape = np.broadcast_shapes(*(np.shape(nodes) for nodes in variables.values()))
            if values.ndim > len(shape) or any(
                n not in (1, m) for n, m in zip(values.shape, shape, strict=True)
            ):
                cause = f"returned shape {values.shape}, which does not fit the grid"
                raise InputError(field.key, cause)
        if np.count_nonzero(np.isfinite(values)) < values.size:
            values = with_limits(self, field, values, variables, poles or {})
            faulty = self.off_regions(~np.isfinite(values))
            self.refuse(faulty, field.key, "is not finite", variables)
            values = np.nan_to_num(values, posinf=0.0, neginf=0.0)
        return np.ascontiguousarray(values)

    def off_ghosts(self, values: Array, wall: Mesh) -> Array:
        """Values on a wall of one axis, made zero at the ghosts of the others."""
        for mesh in self.meshes:
            if mesh is not wall and any(mesh.ghosts):
                real = np.zeros(mesh.size)
                real[mesh.real] = 1.0
                values = values * mesh.lift(real)
        return values

    def on_wall(self, mesh: Mesh, side: int, key: str, time: float) -> Array:
        """The ``value``, ``rate`` or ``flux`` that a wall was given, or zero. It broadcasts."""
        if (field := mesh.axis.condition(side, key)) is None:
            return np.zeros(self.point)
        where = {mesh.name: np.full(self.point, mesh.axis.ends[side])}
        values = self.real.evaluate(field, time, where)
        if key == "rate" and values.min() < 0:
            raise InputError(field.key, f"is negative at t = {time:g}")
        return self.with_ghosts(values)

    def along(self, field: Field, mesh: Mesh, positions: Array, time: float) -> Array:
        """A field at other positions of one axis, as ``(positions, lines)``; it may be undefined.

        ``lines`` is one if the field ignores the other axes. Each line may have its own positions.
        """
        if isinstance(field.source, float) and math.isfinite(field.source):
            return np.full((len(positions), 1), field.source)
        if field.is_sampled:
            own = tuple(slice(None) if m is mesh else slice(m.size) for m in self.meshes)
            lines = mesh.as_lines(self.lifted(field({})[(..., *own)]))
            return interpolate(lines.T, [mesh.points], [positions.clip(*mesh.axis.ends)], 2).T
        lifted = mesh.lift(positions) if positions.ndim == 1 else mesh.from_lines(positions)
        where = self.coordinates | {mesh.name: lifted, "t": np.float64(time)}
        values = self.lifted(field(where))
        if positions.ndim == 1 and not np.isfinite(values).all():
            values = with_limits(self, field, values, where, self.on_walls)
        values = mesh.as_lines(values)
        return values if len(values) == len(positions) else values.repeat(len(positions), axis=0)

    def refuse(
        self, faulty: Any, key: str, cause: str, variables: dict[str, Any], remedy: str = ""
    ) -> None:
        """Raise InputError if any node is ``faulty``, and say where: ``at x = 1, t = 0``.

        The ``variables`` hold any time, and any points that stand in place of the nodes.
        """
        if not faulty.any():
            return
        index, points = np.argwhere(faulty)[0], self.coordinates | variables
        dims = {mesh.name: mesh.dim for mesh in self.meshes} | dict.fromkeys(self.discrete, 0)
        where = {k: points[k].flat[index[dim]] for k, dim in dims.items() if faulty.shape[dim] > 1}
        where |= {"t": points["t"]} if "t" in points else {}
        place = ", ".join(f"{name} = {x:.6g}" for name, x in where.items()) or "any node"
        raise InputError(key, f"{cause} at {place}{remedy}")

    def to_points(self, values: Array) -> Array:
        """Grid arrays over the axes' own points: with periodic ends repeated."""
        for mesh in self.meshes:
            if mesh.periodic:
                dim = mesh.dim - len(self.shape)
                values = values.take(np.arange(mesh.size + 1), dim, mode="wrap")
        return values

    def from_points(self, values: Array) -> Array:
        """Undo ``to_points``."""
        window: Any = (..., *(slice(mesh.size) for mesh in self.meshes))
        return np.asarray(values[window])

    def labels(self) -> dict[str, Any]:
        """The coordinates of a grid array as the user sees it, in the order of its dimensions."""
        states = {str(name): np.array(labels) for name, labels in self.discrete.items()}
        return states | {mesh.name: mesh.points.copy() for mesh in self.meshes}

    def labelled(self, values: Array, name: str) -> "xr.DataArray":
        """One grid array as the user sees it."""
        import xarray as xr

        coordinates = self.labels()
        return xr.DataArray(self.to_points(values), coordinates, list(coordinates), name)
