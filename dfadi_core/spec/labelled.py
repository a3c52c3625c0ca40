"""Arrays with labels (xarray's and pandas's), put on the nodes of a problem's axes."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import at_points
from dfadi_core.spec.expression import plain_name
from dfadi_core.spec.reals import reals

if TYPE_CHECKING:
    import xarray as xr

    from dfadi_core.spec.axis import Axis


def as_labelled(value: Any, keep_counters: bool = False) -> "xr.DataArray | None":
    """A DataArray, a Series or a DataFrame as a DataArray of its own; None for anything else."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    if not libraries & {"xarray", "pandas"}:
        return None
    import pandas as pd
    import xarray as xr

    if isinstance(value, pd.Series) and isinstance(value.index, pd.MultiIndex):
        value = value.to_xarray()
    if not isinstance(value, xr.DataArray | xr.Variable | pd.Series | pd.DataFrame):
        return None
    array = xr.DataArray(value).copy()
    # The index that pandas makes up counts the rows, and is no coordinate.
    counters = [
        dim
        for dim, index in array.indexes.items()
        if _is_unnamed(dim) and index.dtype.kind == "i" and index.equals(pd.RangeIndex(index.size))
    ]
    return array if keep_counters else array.drop_vars(counters)


def entries(array: "xr.DataArray", names: Sequence[str]) -> "list[xr.DataArray]":
    """The entries of a vector, or the rows of a matrix, in the order of the axes."""
    for dim in array.dims:
        if array.sizes[dim] == len(names) and _axis_of(array, dim, names) is None:
            labels = array[dim].values.tolist()
            order = map(labels.index, names) if set(labels) == set(names) else range(len(names))
            return [array.isel({dim: k}, drop=True) for k in order]
    return [array]


def on_nodes(array: "xr.DataArray", axes: Mapping[str, "Axis"]) -> Array:
    """The values over the axes' own points, in the order of the axes.

    Dimensions go by name, and those with other names by position. Along an axis that it lacks,
    the array is constant.
    """
    names = list(axes)
    array = array.squeeze(drop=True)
    found = {dim: _axis_of(array, dim, names) for dim in array.dims}
    foreign = [dim for dim, name in found.items() if name is None]
    free = [name for name in names if name not in found.values()]
    timed = [dim for dim in foreign if dim in ("t", "time")]
    if timed or len(found) - len(foreign) + len(free) > len(names):
        raise ValueError(
            f"the array has dimensions {array.dims}, and the axes are {', '.join(names)}: "
            "select one value of the others, as in .isel(time=-1)"
        )
    if foreign and len(foreign) != len(free):
        raise ValueError(
            f"the array's dimension {foreign[0]!r} is not an axis ({', '.join(names)}): "
            "rename it, or select one value of it"
        )
    dims = {name: dim for dim, name in found.items() if name}
    dims |= dict(zip(free, foreign, strict=False))
    values = reals(array.transpose(*(dims[name] for name in names if name in dims)).values)
    values = np.expand_dims(values, [k for k, name in enumerate(names) if name not in dims])
    for k, (name, axis) in enumerate(axes.items()):
        if name in dims:
            dim = dims[name]
            label = name if name in array.coords and array[name].dims == (dim,) else dim
            certain = dim not in foreign or (len(names) == 1 and _is_unnamed(dim))
            given = array[label].values if label in array.coords else None
            lines = _along(np.moveaxis(values, k, 0), given, name, axis, None if certain else dim)
            values = np.moveaxis(lines, 0, k)
    return np.array(np.broadcast_to(values, [axis.size for axis in axes.values()]), order="C")


def in_states(
    array: "xr.DataArray", axes: Mapping[str, "Axis"], states: Mapping[str, Sequence[Any]]
) -> Array:
    """``on_nodes`` in each state, if the array has the dimension of a discrete variable."""
    for name, labels in states.items():
        if name in array.dims:
            given = array[name].values.tolist()
            order = labels if set(given) == set(labels) else range(len(labels))
            if len(given) != len(labels) or set(given) != set(order):
                raise ValueError(f"the array has {name} {given}, and not {list(labels)}")
            return np.array([on_nodes(array.sel({name: k}, drop=True), axes) for k in order])
    return on_nodes(array, axes)


def interpolant(values: Array, axes: Mapping[str, "Axis"]) -> Callable[..., Array]:
    """The cubics through values at the nodes, as a function of the axes; constant past the ends.

    If the values have a further dimension, it takes the state before the axes.
    """
    nodes = [np.arange(float(len(values)))] * (values.ndim > len(axes))
    nodes += [axis.points() for axis in axes.values()]

    def function(*points: Any) -> Array:
        inside = [np.clip(x, own[0], own[-1]) for x, own in zip(points, nodes, strict=True)]
        return np.asarray(at_points(values, nodes, inside).clip(values.min(), values.max()))

    return function


def _is_unnamed(dim: Any) -> bool:
    return bool(re.fullmatch(r"dim_\d+", str(dim)))


def _axis_of(array: "xr.DataArray", dim: Any, names: Sequence[str]) -> str | None:
    """The axis that a dimension is named after, or else a coordinate along it."""
    own = plain_name(str(dim))
    along = [str(name) for name, values in array.coords.items() if values.dims == (dim,)]
    exact = [name for name in (own, *along) if name in names]
    alike = [name for name in names if name.lower() == own.lower() and name not in array.dims]
    return next(iter(exact + alike), None)


def _along(values: Array, given: Any, name: str, axis: "Axis", foreign: Any) -> Array:
    """``values``, whose rows lie at the coordinates ``given``, at the points of the axis.

    A ``foreign`` dimension has another name, so only its coordinates can show that it is this axis.
    """
    points = axis.points()
    if given is None:
        if len(values) not in (points.size, points.size - axis.periodic):
            raise ValueError(
                f"the array has {len(values)} values along {name}, which has {points.size} nodes: "
                "give it coordinates"
            )
        return values[np.arange(points.size) % len(values)]
    if given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise ValueError(f"the array's coordinates along {name} are not finite numbers")
    order = np.argsort(given)
    given, values = given[order].astype(float), values[order]
    if not np.diff(given).all():
        raise ValueError(f"the array's coordinates along {name} repeat a value")
    # Six decimals on both sides, or float32; but on a tiny axis, never a good part of a cell.
    rounding, gaps = 1e-6 + 2.4e-7 * abs(points).max(), abs(np.gradient(points))
    slack = np.minimum(rounding, gaps / 2)
    closing = given[0] + points[-1] - points[0]
    if axis.periodic and slack[-1] < closing - given[-1] <= 1.5 * np.diff(given).max():
        given = np.concatenate([given[-1:] - (closing - given[0]), given, [closing]])
        values = np.concatenate([values[-1:], values, values[:1]])
    nearest = np.searchsorted((given[1:] + given[:-1]) / 2, points)
    if (abs(given[nearest] - points) <= np.minimum(rounding, gaps / 20)).all():
        return values[nearest]
    if foreign is not None:
        raise ValueError(
            f"the array's dimension {foreign!r} is not an axis, and its coordinates are not the "
            f"nodes of {name}: rename it"
        )
    if given[0] > points[0] + slack[0] or given[-1] < points[-1] - slack[-1]:
        raise ValueError(
            f"the array covers {name} in [{given[0]:.7g}, {given[-1]:.7g}], but the axis is "
            f"[{points[0]:.7g}, {points[-1]:.7g}]: extend it, as by "
            f".interp({name}=nodes, kwargs={{'fill_value': 0}})"
        )
    if not np.isfinite(values).all():
        raise ValueError("the array holds values that are not finite")
    from scipy.interpolate import PchipInterpolator

    # Monotone cubics stay within the data, so a density stays nonnegative.
    with np.errstate(all="ignore"):
        cubic = PchipInterpolator(given, values)(np.clip(points, given[0], given[-1]))
    return np.asarray(np.clip(cubic, values.min(axis=0), values.max(axis=0)))
