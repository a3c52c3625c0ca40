"""The nodes and cells of a problem."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.spec.axis import Axis, GivenValue
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem

if TYPE_CHECKING:
    import xarray as xr


Ghosts = tuple[bool, bool]  # at the lower and the upper end


class Mesh:
    """The unknowns of one axis. On a periodic axis the last point repeats the first and is not one.

    Face f lies midway between nodes f and f+1. ``dim`` is the axis's place in a grid array.
    A ghost is a further node beyond an absorbing wall, which then absorbs in the wall's stead.
    """

    def __init__(
        self, name: str, axis: Axis, dim: int, full_end_cells: bool, ghosts: Ghosts = (False, False)
    ) -> None:
        self.name, self.axis, self.dim, self.ghosts = name, axis, dim, ghosts
        self.periodic = axis.periodic
        if not axis.nodes:
            raise InputError(f"problem.axes.{name}.nodes", "this key is required, except to solve")
        self.points = axis.points()
        gaps = self.points[1:] - self.points[:-1]
        if not 1e-100 < gaps.min() <= gaps.max() < 1e100:
            cause = "must increase strictly, by gaps between 1e-100 and 1e100"
            raise InputError(f"problem.axes.{name}.nodes", cause)
        self.real = slice(int(ghosts[0]), ghosts[0] + self.points.size - self.periodic)
        if any(ghosts):
            self.points = np.pad(self.points, np.array(ghosts, int), "reflect", reflect_type="odd")
            gaps = self.points[1:] - self.points[:-1]
        self.uniform = bool(gaps.max() - gaps.min() <= 1e-9 * gaps[0])
        if self.uniform:
            gaps[:] = (self.points[-1] - self.points[0]) / gaps.size
        self.nodes = self.points[:-1] if self.periodic else self.points
        self.size = self.nodes.size
        # A bounded axis has no face after its last node; its gap only fills the array.
        self.gaps = gaps if self.periodic else np.append(gaps, gaps[-1])
        self.widths = (self.gaps + self.gaps[np.arange(self.size) - 1]) / 2
        if not self.periodic:
            end = 1.0 if full_end_cells and self.uniform else 0.5
            self.widths[: 1 + ghosts[0]] = end * gaps[0]
            self.widths[-1 - ghosts[1] :] = end * gaps[-1]
        ends = zip((0, self.size - 1), axis.absorbing, strict=True)
        self.absorbing = [node for node, absorbs in ends if absorbs]
        self.inside = slice(int(0 in self.absorbing), self.size - (self.size - 1 in self.absorbing))

    @property
    def ghost_sides(self) -> list[int]:
        return [side for side in (0, 1) if self.ghosts[side]]

    @functools.cached_property
    def faces(self) -> Array:
        return np.minimum(self.nodes + self.gaps / 2, self.points[-1])

    def lift(self, values: Array) -> Array:
        """Values along this axis, shaped to broadcast over the grid."""
        return values[..., :, None] if self.dim == 0 else values[..., None, :]

    def line(self, node: int) -> tuple[Any, ...]:
        """The index of all grid nodes at one node of this axis."""
        return (node, slice(None)) if self.dim == 0 else (slice(None), node)


class Grid:
    """The tensor product of the meshes. Its arrays have two dimensions: in 1D, a single row.

    A node on an absorbing wall is a state that nothing leaves. During a forward step it collects
    the absorbed mass; in a backward step, by transposition, it holds its value.
    """

    def __init__(
        self, problem: Problem, stencil: str | None = None, ghosts: Sequence[Ghosts] = ()
    ) -> None:
        first = 2 - len(problem.axes)
        full_end_cells = stencil in ("df-face", "df-nodal")  # as in the paper's tables
        self.meshes = [
            Mesh(name, axis, first + k, full_end_cells, *ghosts[k : k + 1])
            for k, (name, axis) in enumerate(problem.axes.items())
        ]
        self._real = Grid(problem, stencil) if any(map(any, ghosts)) else None
        self.heights = self.meshes[0].widths if first == 0 else np.ones(1)
        self.widths = self.meshes[-1].widths
        self.shape = (self.heights.size, self.widths.size)
        self.coordinates = {mesh.name: mesh.lift(mesh.nodes) for mesh in self.meshes}
        self.walls = [(mesh, node) for mesh in self.meshes for node in mesh.absorbing]

    @property
    def real(self) -> "Grid":
        """The grid without its ghosts, on which fields are evaluated."""
        return self._real or self

    @property
    def wall_names(self) -> list[str]:
        return [f"{mesh.name}_{'max' if node else 'min'}" for mesh, node in self.walls]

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

    def volumes(self) -> Array:
        return np.outer(self.heights, self.widths)

    def integral(self, values: Array) -> float:
        # Not by BLAS, whose rounding changes with its thread count.
        return float((self.heights * np.einsum("ij,j->i", values, self.widths)).sum())

    def across(self, mesh: Mesh) -> Array:
        """The cell widths of the other axis."""
        return self.widths if mesh.dim == 0 else self.heights

    def marginal(self, values: Array, mesh: Mesh) -> Array:
        """The integral over the other axis."""
        if mesh.dim == 0:
            return np.einsum("ij,j->i", values, self.widths)
        return np.einsum("ij,i->j", values, self.heights)

    def off_walls(self, values: Array) -> Array:
        """A copy of ``values`` that is zero on absorbing walls."""
        for mesh, node in self.walls:
            values = values * mesh.lift(np.where(np.arange(mesh.size) == node, 0.0, 1.0))
        return values

    def evaluate(
        self,
        field: Field,
        key: str,
        time: float | None = None,
        points: dict[str, Array] | None = None,
    ) -> Array:
        """A field at the nodes, or at other ``points``; of length one along axes it ignores."""
        if isinstance(field.source, float) and math.isfinite(field.source):
            return np.array([[field.source]])
        variables: dict[str, Any] = self.coordinates | (points or {})
        if time is not None:
            variables["t"] = np.float64(time)
        values = field(variables)
        if field.is_sampled:
            return self._from_array(values, key, bool(points))
        if values.ndim < 2:
            values = values.reshape(1, -1)
        if callable(field.source):
            shape = np.broadcast_shapes(*(np.shape(nodes) for nodes in variables.values()))
            if values.ndim > 2 or any(
                n not in (1, m) for n, m in zip(values.shape, shape, strict=True)
            ):
                raise InputError(key, f"returned shape {values.shape}, which does not fit the grid")
        if np.count_nonzero(finite := np.isfinite(values)) < values.size:
            raise InputError(key, f"is not finite {self.locate(~finite, variables)}")
        return np.ascontiguousarray(values)

    def wall_values(self, mesh: Mesh, node: int, time: float) -> Array:
        """A backward solution on an absorbing wall: the given value, or zero."""
        side = int(node > 0)
        end = mesh.axis.boundary[side]
        if not isinstance(end, GivenValue):
            return np.zeros(1)
        key = f"problem.axes.{mesh.name}.boundary[{side}].value"
        where = {mesh.name: np.full((1, 1), mesh.axis.ends[side])}
        return self.with_ghosts(self.real.evaluate(end.value, key, time, where)).ravel()

    def along(self, field: Field, mesh: Mesh, positions: Array, time: float) -> Array:
        """A field at other positions of one axis, as ``(positions, lines)``; it may be undefined.

        ``lines`` is one if the field ignores the other axis.
        """
        if field.is_sampled:
            values = np.moveaxis(np.atleast_2d(field({})), mesh.dim, 0)
            lines = values.T[: self.shape[1 - mesh.dim]]
            return np.array([np.interp(positions, mesh.points, line) for line in lines]).T
        values = field(self.coordinates | {mesh.name: mesh.lift(positions), "t": np.float64(time)})
        values = np.atleast_2d(values) if mesh.dim == 0 else np.atleast_2d(values).T
        return values if len(values) == len(positions) else values.repeat(len(positions), axis=0)

    def _from_array(self, values: Array, key: str, between_nodes: bool) -> Array:
        expected = tuple(mesh.points.size for mesh in self.meshes)
        if between_nodes:
            raise InputError(key, "is needed between the nodes: give an expression or a callable")
        if values.shape != expected or not np.isfinite(values).all():
            raise InputError(key, f"expected finite values of shape {expected}, got {values.shape}")
        return np.ascontiguousarray(np.atleast_2d(values)[: self.shape[0], : self.shape[1]])

    def locate(self, faulty: Any, variables: dict[str, Any]) -> str:
        """``at x = 1, t = 0``, for the first true entry of ``faulty``."""
        index = np.argwhere(faulty)[0]
        where = {
            mesh.name: variables[mesh.name].flat[index[mesh.dim]]
            for mesh in self.meshes
            if faulty.shape[mesh.dim] > 1
        }
        if "t" in variables:
            where["t"] = variables["t"]
        return "at " + (", ".join(f"{k} = {v:.6g}" for k, v in where.items()) or "any node")

    def to_points(self, values: Array) -> Array:
        """Grid arrays over the axes' own points: periodic ends repeated, and no dummy row."""
        for mesh in self.meshes:
            if mesh.periodic:
                values = np.take(values, np.arange(mesh.size + 1), mesh.dim - 2, mode="wrap")
        return values if len(self.meshes) == 2 else values[..., 0, :]

    def labelled(self, values: Array, name: str) -> "xr.DataArray":
        """One grid array as the user sees it."""
        import xarray as xr

        coordinates = {mesh.name: mesh.points for mesh in self.meshes}
        return xr.DataArray(self.to_points(values), coordinates, list(coordinates), name)
