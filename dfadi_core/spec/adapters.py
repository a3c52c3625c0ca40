"""NumPy's and SciPy's callables, as functions with one argument for each coordinate."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.spec.splines import Range, covered

# The classes that take whole points as the rows of one array, and the dimension of a point.
_DIMENSIONS: dict[str, Callable[[Any], int]] = {
    "RegularGridInterpolator": lambda owner: len(owner.grid),
    "NDInterpolatorBase": lambda owner: owner.points.shape[1],
    "RBFInterpolator": lambda owner: owner.y.shape[1],
    "NdBSpline": lambda owner: len(owner.t),
    "multivariate_normal_frozen": lambda owner: owner.dim,
    "multivariate_t_frozen": lambda owner: owner.dim,
    "gaussian_kde": lambda owner: owner.d,
}


def adapted(function: Callable[..., Any]) -> tuple[Callable[..., Any], bool]:
    """The function to call, and whether it must be given one point at a time."""
    if isinstance(function, functools.partial) and isinstance(function.func, np.vectorize):
        inner, scalar = adapted(function.func)
        return functools.partial(inner, *function.args, **function.keywords), scalar
    if isinstance(function, np.vectorize) and function.signature is None:
        # It takes its type from the first result, so a leading 0 would truncate all the others.
        return function.pyfunc, True
    owner: Any = getattr(function, "__self__", function)
    kinds = _kinds(owner)
    if "_BivariateSplineBase" in kinds and owner is function:
        return _of_points(lambda points: function(*points.T, grid=False), 2), False
    if "gaussian_kde" in kinds:  # whose points are columns
        return _of_points(lambda points: function(points.T), owner.d), False
    for kind in kinds:
        if kind in _DIMENSIONS:
            return _of_points(function, _DIMENSIONS[kind](owner)), False
    return function, False


def _of_points(function: Callable[..., Any], dimension: int) -> Callable[..., Any]:
    def call(*coordinates: Any) -> Any:
        points = np.stack(np.broadcast_arrays(*coordinates), axis=-1)
        values = np.asarray(function(points.reshape(-1, dimension)))
        if values.ndim > 1:  # a vector at each point, whose entries must come first
            return np.moveaxis(values, 0, -1).reshape(values.shape[1:] + points.shape[:-1])
        return values.reshape(points.shape[:-1])

    return with_arguments(call, [f"coordinate_{k + 1}" for k in range(dimension)])


def with_arguments(function: Callable[..., Any], names: list[str]) -> Callable[..., Any]:
    """Give a function of ``*values`` the signature of one that takes just these, by position."""
    arguments = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_ONLY) for name in names]
    vars(function)["__signature__"] = inspect.Signature(arguments)
    return function


def grid(function: Any) -> list[Array]:
    """The knots along each argument of one of SciPy's interpolators on a grid; or else none."""
    kinds = _kinds(function)
    if kinds & {"PPoly", "BPoly", "interp1d"}:
        found = [function.x]
    elif "BSpline" in kinds:
        found = [function.t[function.k : function.t.size - function.k]]
    elif "NdBSpline" in kinds:
        found = [t[k : t.size - k] for t, k in zip(function.t, function.k, strict=True)]
    elif kinds & {"UnivariateSpline", "_BivariateSplineBase"}:
        found = [function.get_knots()] if "UnivariateSpline" in kinds else function.get_knots()
    else:
        found = function.grid if "RegularGridInterpolator" in kinds else []
    return [np.unique(np.asarray(x, dtype=float)) for x in found]


def limits(function: Any) -> list[Range]:
    """The ranges of an interpolator's data, unless it was told what holds beyond them."""
    kinds, points = _kinds(function), grid(function)
    if kinds & {"RBFInterpolator", "NearestNDInterpolator"}:
        points = list((function.y if "RBFInterpolator" in kinds else function.points).T)
    elif kinds & {"BarycentricInterpolator", "KroghInterpolator"}:
        points = [function.xi]
    # The two older classes raise an error beyond their data, unless they were told otherwise.
    told = getattr(function, "ext", 0) or kinds & {"interp1d", "RegularGridInterpolator"}
    if not points or told or getattr(function, "extrapolate", None) == "periodic":
        return []
    return [covered(x) for x in points]


def _kinds(owner: Any) -> set[str]:
    return {kind.__name__ for kind in type(owner).__mro__ if kind.__module__.startswith("scipy.")}
