"""Evaluating a user's callable at arrays of points, whatever kind of argument it was made for."""

import contextlib
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError, place_of
from dfadi_core.spec.adapters import adapted
from dfadi_core.spec.discrete import DiscreteName
from dfadi_core.spec.reals import NotReal, reals
from dfadi_core.spec.signature import Binding, Signature

_FEW = 1000  # points


class Function:
    """A callable, or one ``entry`` of the vector or matrix of ``size`` rows that it returns.

    It is tried on arrays that broadcast, then on flat arrays of equal length, then line by line,
    then point by point. It works on copies, and its result is copied, so it may write into either.
    """

    def __init__(self, source: Callable[..., Any], entry: tuple[int, ...], size: int) -> None:
        function, self._scalar_only = adapted(source)
        self.signature = Signature(function)
        self._entry, self._size = entry, size
        self._declared: Binding | None = None
        self._discrete: list[str] = []

    def declare(self, variables: Sequence[str]) -> None:
        """Settle what its arguments mean, so that the order of later values does not count."""
        self._declared = self.signature.bind(variables)
        self._discrete = [name for name in variables if isinstance(name, DiscreteName)]

    def binding(self, variables: Collection[str]) -> Binding:
        if self._declared and all(name in variables for name in self._declared.variables):
            return self._declared
        return self.signature.bind(list(variables))

    def on_symbols(self, variables: Collection[str]) -> Binding:
        """Its entry as a plain function, with none of the care that arrays need."""
        binding = self.binding(variables)
        return Binding(binding.variables, lambda *symbols: self._pick(binding.call(*symbols)))

    def __call__(self, values: Mapping[str, Any]) -> Array:
        binding = self.binding(values)
        for name in (name for name in self._discrete if name in values):
            values = {**values, name: np.rint(values[name]).astype(int)}
        arguments = [values[name] for name in binding.variables]
        if len(arguments) > 1 and "t" in binding.variables and np.ndim(values["t"]):
            return self._time_by_time(binding, arguments)
        failure = None
        try:
            if not self._scalar_only:
                try:
                    return self._on_arrays(binding, arguments, values)
                except (NotReal, MemoryError):
                    raise
                except Exception as error:
                    failure = error
                with contextlib.suppress(Exception):
                    if not any(map(np.ndim, arguments)):
                        return self._on_vectors(binding, arguments)
                    return self._on_flat_arrays(binding, arguments)
                with contextlib.suppress(Exception):
                    if isinstance(failure, _Misfit) and len(arguments) > 1:
                        return self._line_by_line(binding, arguments)
            return self._point_by_point(binding, arguments, failure)
        except NotReal as found:
            raise InputError("", f"the callable returned {found}") from None

    def _time_by_time(self, binding: Binding, arguments: list[Any]) -> Array:
        """Beside arrays of points, a callable is only ever given one time."""
        shape, place = np.broadcast(*arguments).shape, binding.variables.index("t")
        times, size = np.asarray(arguments[place]), math.prod(shape)
        spread = [np.broadcast_to(one, shape) for one in arguments]
        order: Any = slice(None)
        if size and times.ndim == len(shape) and times.size == shape[0] == len(times):
            edges = list(range(0, size + 1, size // times.size))  # Each row has its own time.
        else:
            order = np.argsort(times := spread[place].ravel(), kind="stable")
            edges = [*np.flatnonzero(np.diff(times[order], prepend=np.nan)).tolist(), size]
        copies, results = [one.flatten()[order] for one in spread], np.empty(size)
        intact = None  # The arguments, once the callable has needed more care than a plain call.
        for start, stop in itertools.pairwise(edges):
            points = [one[start:stop] for one in copies]
            found: Any = None
            time = points[place] = points[place][0]
            if intact is None and not self._scalar_only:
                try:  # noqa: SIM105 (This loop is too short to pay for a context manager.)
                    found = self._pick(binding.call(*points))
                except Exception:
                    pass
            fits = type(found) is np.ndarray and found.shape == (stop - start,)
            if not (fits and found.dtype == float):
                intact = intact or [one.ravel()[order] for one in spread]
                named = zip(binding.variables, (one[start:stop] for one in intact), strict=True)
                found = self(dict(named) | {"t": time})
            results[start:stop] = found
        results[order] = results.copy()
        return results.reshape(shape)

    def _pick(self, result: Any) -> Any:
        for index in self._entry:
            if result is None:
                break
            count = len(result) if isinstance(result, list | tuple) or np.ndim(result) else 1
            if count != self._size:
                raise _Misfit(f"returned {count} entries, not {self._size}, one for each axis")
            result = result[index]
        return result

    def _on_arrays(
        self, binding: Binding, arguments: list[Any], values: Mapping[str, Any]
    ) -> Array:
        copies = [one.copy() if isinstance(one, np.ndarray) else one for one in arguments]
        returned = self._pick(binding.call(*copies))
        if set(getattr(returned, "dims", ("",))) <= set(values):  # a DataArray over the axes
            returned = returned.transpose(*(name for name in values if name in returned.dims))
        result = reals(returned)
        shape = np.broadcast(*arguments).shape if arguments else ()
        if result.shape == shape:
            return result
        while result.ndim > len(shape) and len(result) == 1:
            result = result[0, ...]
        if result.size == 1:
            return self._constant(result, binding, arguments)
        if result.ndim < len(shape):
            if result.size == math.prod(shape) == max(shape):
                return result.reshape(shape)
            # It flattened an argument, and the result no longer says along which axis it lies.
            with contextlib.suppress(Exception):
                return self._on_flat_arrays(binding, arguments)
        whole = np.broadcast(*values.values()).shape
        pairs = zip(result.shape[::-1], whole[::-1], strict=False)
        if result.ndim > len(whole) or any(n not in (1, m) for n, m in pairs):
            raise _Misfit(f"returned shape {result.shape} for points of shape {whole}")
        return result

    def _on_flat_arrays(self, binding: Binding, arguments: list[Any]) -> Array:
        shape = np.broadcast(*arguments).shape
        flat = [np.broadcast_to(one, shape).flatten() if np.ndim(one) else one for one in arguments]
        if math.prod(shape) > _FEW and len(flat) > 1:
            # One that forms a grid from its arguments would make a huge one, so a few go first.
            self._on_flat_arrays(binding, [one[:3] if np.ndim(one) else one for one in flat])
        result = reals(self._pick(binding.call(*flat)))
        if result.size == 1:
            return self._constant(result.reshape(()), binding, arguments)
        if result.squeeze().ndim > 1:
            raise _Misfit(f"returned shape {result.shape} for a list of points")
        return result.reshape(shape)

    def _line_by_line(self, binding: Binding, arguments: list[Any]) -> Array:
        """For a callable that takes only the axes of a grid, which a line of points also has."""
        shape = np.broadcast(*arguments).shape
        flat = np.array([np.broadcast_to(one, shape).ravel() for one in arguments])
        along = int(np.argmax([np.unique(row).size for row in flat]))
        lines = np.unique(np.delete(flat, along, 0), axis=1, return_inverse=True)[1].ravel()
        results = np.empty(lines.size)
        for line in range(lines.max() + 1):
            on_line = np.flatnonzero(lines == line)
            axes = [row[on_line if k == along else on_line[:1]] for k, row in enumerate(flat)]
            named: dict[str, Any] = dict(zip(binding.variables, np.ix_(*axes), strict=True))
            named |= {"t": named["t"].flat[0]} if "t" in named else {}
            results[on_line] = self._on_arrays(binding, list(named.values()), named).ravel()
        return results.reshape(shape)

    def _constant(self, result: Array, binding: Binding, arguments: list[Any]) -> Array:
        """One number for many points is a constant, unless single points give other numbers.

        ``np.linalg.norm([x, y])`` is meant for one point, and would sum over all of them.
        """
        points = np.broadcast(*arguments, 0.0)
        if points.size > 1:
            number = result.item()
            for place in (0, points.size * 3 // 7, points.size - 1):
                index = np.unravel_index(place, points.shape)
                point = [float(one[index]) for one in np.broadcast_arrays(*arguments)]
                try:
                    single = float(self._pick(binding.call(*point)))
                except Exception as error:
                    if "not subscriptable" in str(error):
                        return self._on_vectors(binding, arguments)
                    break  # it needs arrays, so the reduction is meant
                if math.isfinite(single) and not math.isclose(single, number, rel_tol=1e-9):
                    return self._point_by_point(binding, arguments, None)
        return result

    def _on_vectors(self, binding: Binding, arguments: list[Any]) -> Array:
        """For a callable that reads ``x[0]``, taking its argument for a vector of coordinates."""
        with contextlib.suppress(Exception):
            pairs = zip(binding.variables, arguments, strict=True)
            vectors = [one if name == "t" else np.array([one]) for name, one in pairs]
            result = reals(self._pick(binding.call(*vectors)))
            if result.shape == np.broadcast(*arguments).shape:
                return result
        raise _Misfit("indexes into an argument: let it take one argument for each axis")

    def _point_by_point(
        self, binding: Binding, arguments: list[Any], failure: Exception | None
    ) -> Array:
        """``failure`` is what arrays led to, which may be the more telling error."""
        points = np.broadcast(*arguments, 0.0)  # the 0 is for a callable of no arguments
        results: list[float] = []
        for *point, _ in points:
            try:
                result = self._pick(binding.call(*point))
                if not isinstance(result, float):
                    result = reals(result)
                    if result.size != 1:
                        raise _Misfit(f"returned shape {result.shape} for one point")
                    result = result.item()
            except (NotReal, MemoryError):
                raise
            except Exception as error:
                pairs = zip(binding.variables, point, strict=True)
                where = ", ".join(f"{name} = {value:.6g}" for name, value in pairs)
                cause = f"the callable {_account(error)}" + (f" at {where}" if where else "")
                cause += place_of(error)
                if failure and not results and _account(failure) != _account(error):
                    cause += f"; given arrays, it {_account(failure)}"
                raise InputError("", cause) from error
            results.append(result)
        return np.array(results, dtype=float).reshape(points.shape)


class _Misfit(ValueError):
    """A result of the wrong shape."""


def _account(error: Exception) -> str:
    return str(error) if isinstance(error, _Misfit) else f"raised {type(error).__name__} ({error})"
