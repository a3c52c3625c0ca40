"""Fields on one axis at many times at once, for its compiled steps.

Rows have the shape ``(times, states, nodes)``, and broadcast. Where one evaluation cannot serve
all the times, or finds a fault, each time is taken by itself. That also says where the fault is.
"""

import functools
from collections.abc import Callable

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.averages import Averages
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.field import Field

AtOneTime = Callable[[float], Array]


def one_by_one(single: AtOneTime, times: Array) -> Array:
    """Stack what a function gives at each time, with a dimension for the states."""
    found = [single(time) for time in times.tolist()]
    rows = np.array(np.broadcast_arrays(*found) if len(found) > 1 else found)
    return rows.reshape(len(rows), -1, rows.shape[-1])


def rows_of(
    grid: Grid,
    field: Field | None,
    single: AtOneTime,
    times: Array,
    averages: Averages | None = None,
    signed: bool = True,
    points: Array | None = None,
) -> Array:
    """Return the rows of ``single``, which is a field at the nodes, or at these ``points``.

    With ``averages``, the nodes beside a narrow feature get its cell means. Unless the field is
    ``signed``, a negative value is a fault.
    """
    if not (field and field.uses_time(grid.coordinates) and times.size > 1):
        return one_by_one(single, times[:1])
    (mesh,), (real,) = grid.meshes, grid.real.meshes
    if not averages or averages.fixed_rules:
        rule = averages.fixed_rules[mesh.dim] if averages else None
        x = rule.points if rule else real.nodes if points is None else points
        rows = field(grid.coordinates | {mesh.name: real.lift(x), "t": times[:, None, None]})
        if rule:
            rows = rows + np.zeros((1, 1, x.size))
            rows = rule(rows.reshape(-1, x.size).T).T.reshape(*rows.shape[:2], -1)
        if rows.ndim == 3 and np.isfinite(rows).all() and (signed or rows.min() >= 0):
            whole = rows.shape[2] in (1, mesh.size)
            nearest = np.arange(mesh.size) - mesh.real.start  # A ghost repeats its wall.
            return rows if whole else rows.take(nearest, axis=2, mode="clip")
    return one_by_one(single, times)


def full(rows: Array, grid: Grid) -> Array:
    """Return rows as the kernels take them: contiguous, and with all the nodes."""
    nodes = grid.shape[-1]
    return np.ascontiguousarray(rows) if rows.shape[-1] == nodes else rows.repeat(nodes, axis=-1)


def on_wall(grid: Grid, side: int, key: str, times: Array) -> Array:
    """Return the ``value``, ``rate`` or ``flux`` of a wall."""
    (mesh,) = grid.meshes
    field, single = mesh.axis.condition(side, key), functools.partial(grid.on_wall, mesh, side, key)
    wall = np.array([mesh.axis.ends[side]], dtype=float)
    return rows_of(grid, field, single, times, signed=key != "rate", points=wall)


def wall_values(grid: Grid, times: Array) -> Array:
    """Return the values of the absorbing walls, as ``(times, states, walls)`` for every time."""
    values = [on_wall(grid, int(node > 0), "value", times) for _, node in grid.walls]
    return np.concatenate(np.broadcast_arrays(*values, times[:, None, None])[:-1], axis=2)
