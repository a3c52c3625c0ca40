"""The solutions of many cases as one lazy dataset, with one Dask chunk for each case."""

import functools
import uuid
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dfadi_sweep.store.lazy import Slot
from dfadi_sweep.store.selection import is_single, positions
from dfadi_sweep.study.reserved import DOUBTFUL

# Cases that differ in these are joined. Any other dimension of a solution is an axis of its mesh.
_OUTPUTS = ("time", "wall")  # too far apart to interpolate between
_STEPS = ("step_time", "flux_time")
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class _Target:
    """The coordinate that all cases share along one dimension."""

    points: np.ndarray
    # How a case's values along the last axis get from its own coordinate onto the points.
    move: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def stack(
    index: xr.Dataset,
    slots: Sequence[Slot | None],
    onto: Mapping[str, Any],
    swept: Collection[str],
    pad: bool = False,
) -> xr.Dataset:
    """``slots`` are in C order over ``index``. ``onto`` gives coordinates of the solutions.

    With ``pad``, cases keep their own nodes and steps, along dimensions such as ``x_index``.
    """
    present = [slot for slot in slots if slot]
    own = {name for slot in present for name in (*slot.coordinates, *slot.pack.arrays)}
    # A fixed parameter gives way to a variable of its name.
    index = index.drop_vars(own & set(index.coords) - set(swept))
    sweep, shape = index["status"].dims, index["status"].shape
    targets = {}
    for dim in dict.fromkeys(dim for slot in present for dim in slot.coordinates):
        if dim in index.coords:
            raise ValueError(f"{dim!r} names both a dimension of the sweep and an axis")
        lines = {
            slot.coordinates[dim].tobytes(): slot for slot in present if dim in slot.coordinates
        }
        distinct = [slot.coordinates[dim] for slot in lines.values()]
        if pad and len(distinct) > 1 and dim not in onto and not _is_listed(dim, distinct):
            targets[dim] = _Target(np.arange(max(map(len, distinct))), _pad)
        else:
            targets[dim] = _target(dim, distinct, onto.get(dim))
    variables: dict[str, Any] = {"status": index["status"].variable}
    variables["warnings"] = index["warnings"].variable
    variables[DOUBTFUL] = index["warnings"].variable != ""
    for name in dict.fromkeys(name for slot in present for name in slot.pack.arrays):
        dims, *others = {slot.dims(name) for slot in present if name in slot.pack.arrays}
        if others:
            raise ValueError(
                f"{name} has the dimensions {dims} and {others[0]}: select fewer cases"
            )
        variables[name] = (*sweep, *dims), _lazy(name, slots, shape, [targets[d] for d in dims])
    scalars = [slot.scalars if slot else {} for slot in slots]
    for name in dict.fromkeys(name for own in scalars for name in own):
        variables[name] = sweep, np.reshape([own.get(name, np.nan) for own in scalars], shape)
    variables = {name: item for name, item in variables.items() if name not in index.coords}
    coordinates = {dim: target.points for dim, target in targets.items()}
    stacked = xr.Dataset(variables, index.coords).assign_coords(coordinates)
    for dim in (dim for dim, target in targets.items() if target.move is _pad):
        nodes = (np.array(slot.coordinates.get(dim, []) if slot else []) for slot in slots)
        padded = [_pad(line, line, targets[dim].points) for line in nodes]
        each = (*sweep, f"{dim}_index"), np.reshape(padded, (*shape, -1))
        stacked = stacked.rename({dim: f"{dim}_index"}).assign_coords({dim: each})
    return stacked.isel({dim: 0 for dim, wanted in onto.items() if is_single(wanted)})


def _is_listed(dim: str, lines: list[np.ndarray]) -> bool:
    """Whether its entries are picked by their labels, as those of discrete states are."""
    return dim in _OUTPUTS or (dim != "mode" and lines[0].dtype.kind != "f")


def _target(dim: str, lines: list[np.ndarray], wanted: Any) -> _Target:
    if wanted is not None and not _is_listed(dim, lines) and not isinstance(wanted, slice):
        try:
            points = np.atleast_1d(np.asarray(wanted, dtype=float))
        except (TypeError, ValueError):
            points = np.empty(0)
        if points.ndim > 1 or not points.size or not np.isfinite(points).all():
            raise ValueError(f"{dim}: expected a finite number, or a list of them")
        return _Target(points, _interpolate)
    if len(lines) == 1:
        points = lines[0]
    elif dim in _STEPS or _is_listed(dim, lines):
        points = np.unique(np.concatenate(lines))
        if points.dtype.kind == "f":
            points = points[np.diff(points, prepend=-np.inf) > _ROUND_OFF * abs(points)]
    else:
        low, high = max(line[0] for line in lines), min(line[-1] for line in lines)
        raise ValueError(
            f"the meshes differ along {dim}: give coordinates to interpolate onto, "
            f"as in solutions({dim}=numpy.linspace({low:g}, {high:g}, 101))"
        )
    return _Target(points if wanted is None else points[positions(dim, points, wanted)], _pick)


def _lazy(
    name: str, slots: Sequence[Slot | None], shape: tuple[int, ...], targets: list[_Target]
) -> Any:
    import dask.array as da

    sizes = tuple(target.points.size for target in targets)
    block, key = (1,) * len(shape) + sizes, f"{name}-{uuid.uuid4().hex}"
    graph: dict[Any, Any] = {}
    for position, slot in zip(np.ndindex(shape), slots, strict=True):
        task = functools.partial(np.full, block, np.nan)
        if slot and name in slot.pack.arrays:
            lines = [slot.coordinates[dim] for dim in slot.dims(name)]
            source = slot.pack.arrays[name], slot.window(name), lines
            task = functools.partial(_read, *source, targets, block)
        graph[key, *position, *(0,) * len(sizes)] = (task,)
    chunks = [(1,) * size for size in shape] + [(size,) for size in sizes]
    return da.Array(graph, key, chunks, meta=np.empty((0,) * len(block)))


def _read(
    array: Any,
    window: tuple[Any, ...],
    lines: list[np.ndarray],
    targets: list[_Target],
    block: tuple[int, ...],
) -> np.ndarray:
    values = np.asarray(array[window])
    if not values.size:
        return np.full(block, np.nan)
    for axis, (line, target) in enumerate(zip(lines, targets, strict=True)):
        if not np.array_equal(line, target.points):
            moved = target.move(np.moveaxis(values, axis, -1), line, target.points)
            values = np.moveaxis(moved, -1, axis)
    return values.reshape(block)


def _pad(values: np.ndarray, line: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Along the last axis, append NaN up to the length of ``points``."""
    gap = np.full((*values.shape[:-1], points.size - line.size), np.nan)
    return np.concatenate([values, gap], axis=-1)


def _pick(values: np.ndarray, line: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Along the last axis: the values at those of ``points`` that are in ``line``; else NaN."""
    if line.dtype.kind == "f":
        at = np.searchsorted(line, points - _ROUND_OFF * abs(points)).clip(max=line.size - 1)
        found = np.isclose(line[at], points, 2 * _ROUND_OFF, 0)
    else:
        at = (points[:, None] == line).argmax(axis=1)
        found = line[at] == points
    return np.where(found, values[..., at], np.nan)


def _interpolate(values: np.ndarray, line: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Along the last axis, by local cubics. NaN outside ``line``; nonnegative data stay so."""
    from dfadi_core.surface import interpolate

    slack = _ROUND_OFF * abs(line).max()
    inside = (line[0] - slack <= points) & (points <= line[-1] + slack)
    with np.errstate(all="ignore"):  # a case that diverged holds infinities
        result = interpolate(values, [line], [points.clip(line[0], line[-1])])
    floor = np.where((values < 0).any(axis=-1, keepdims=True), -np.inf, 0)
    return np.where(inside, np.maximum(result, floor), np.nan)
