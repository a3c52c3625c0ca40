"""Values on a grid, as a function that expressions can call."""

import contextlib
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError, unknown
from dfadi_core.spec import expression
from dfadi_core.spec.expression import Tree, plain_name
from dfadi_core.spec.labelled import as_labelled
from dfadi_core.spec.reals import NotReal, reals
from dfadi_core.spec.splines import EVERYWHERE, Spline, Staircase, covered

MOST_ARGUMENTS = 4
_STEPWISE = "previous", "next", "nearest"
_METHODS = "cubic", "linear", *_STEPWISE
_OUTSIDE = "constant", "linear"
_OVERSHOOT = 0.05  # By this share of their range, a cubic may go beyond the data unremarked.


class Table:
    """A function that is given by ``values`` at all combinations of ``points``.

    The keys of ``points`` name the arguments. The choices are as for ``interpolate``.
    """

    def __init__(
        self, points: Mapping[str, Any], values: Any, method: Any = None, outside: Any = None
    ) -> None:
        self.arguments = [plain_name(name) for name in points]
        if not 1 <= len(points) <= MOST_ARGUMENTS:
            raise ValueError(f"a table has 1 to {MOST_ARGUMENTS} arguments, not {len(points)}")
        self._methods = self._for_each("method", method, _METHODS)
        self._outside = self._for_each("outside", outside, _OUTSIDE)
        self._points, self._values = _ordered(points, values)
        self._built: dict[str, tuple[Spline, dict[int, Staircase]]] = {}

    def _for_each(self, key: str, given: Any, words: Sequence[str]) -> list[Any]:
        """Return an option's value for each argument."""
        if isinstance(given, Mapping):
            for name in given.keys() - set(self.arguments):
                raise InputError(key, unknown("argument", name, self.arguments))
            given = [given.get(name) for name in self.arguments]
        each = list(given) if isinstance(given, list | tuple) else [given] * len(self.arguments)
        if len(each) != len(self.arguments):
            raise InputError(key, f"expected one choice, or one each for {self._listed}")
        for k, choice in enumerate(each):
            if key == "outside" and isinstance(choice, numbers.Real) and math.isfinite(choice):
                each[k] = float(choice)
            elif choice is not None and not (isinstance(choice, str) and choice in words):
                raise InputError(key, unknown("choice", choice, words))
            elif (key, choice) == ("outside", "linear") and self._methods[k] in _STEPWISE:
                raise InputError(key, "steps have no slope to go on with")
        return each

    @property
    def _listed(self) -> str:
        return f"({', '.join(self.arguments)})"

    def _operations(self, name: str) -> tuple[Spline, dict[int, Staircase]]:
        """Return the spline, and for each stepwise argument what makes it a step's number."""
        if name not in self._built:
            points, stairs = list(self._points), {}
            pairs = zip(points, self._outside, strict=True)
            limits = [covered(x) if outside is None else EVERYWHERE for x, outside in pairs]
            for k, (x, method) in enumerate(zip(self._points, self._methods, strict=True)):
                if method in _STEPWISE:
                    edges = {"previous": x[1:], "next": x[:-1], "nearest": (x[1:] + x[:-1]) / 2}
                    side = "left" if method == "next" else "right"
                    stairs[k] = Staircase(name, edges[method], side, limits[k])
                    points[k], limits[k] = np.arange(float(x.size)), EVERYWHERE
            degrees = [3 if method in (None, "cubic") else 1 for method in self._methods]
            spline = Spline.through(points, self._values, degrees, name, limits)
            if None in self._methods:
                _refuse_overshoot(spline, points, self._values)
            self._built[name] = spline, stairs
        return self._built[name]

    def applied(self, name: str, operands: Sequence[Tree]) -> Tree:
        """Return the tree of a call of it, under this name."""
        if len(operands) != len(self.arguments):
            raise ValueError(f"{name} takes {self._listed}, not {len(operands)} argument(s)")
        meant = [{"time": "t"}.get(own.lower(), own.lower()) for own in self.arguments]
        for own, operand in zip(meant, operands, strict=True):
            if isinstance(operand, str) and own != operand.lower() and operand.lower() in meant:
                cause = f"{name} takes {self._listed} in that order, but {operand} stands elsewhere"
                raise ValueError(f"{cause}; if that is meant, write 1*{operand}")
        spline, stairs = self._operations(name)
        inner = [(stairs[k], x) if k in stairs else x for k, x in enumerate(operands)]
        sloping = [k for k, outside in enumerate(self._outside) if outside == "linear"]
        tree = self._continued(spline, inner, sloping)
        for points, x, outside in zip(self._points, operands, self._outside, strict=True):
            if isinstance(outside, float):
                lower, upper = covered(points)
                tree = "where", ("or", ("<", x, lower), (">", x, upper)), outside, tree
        return tree

    def _continued(self, spline: Spline, operands: list[Tree], axes: list[int]) -> Tree:
        """Return the spline, continued by its tangents along these axes."""
        if not axes:
            return spline, *operands
        k, *others = axes
        x, (lower, upper) = operands[k], covered(self._points[k])
        first, last = self._points[k][[0, -1]].tolist()
        above = "where", (">", x, upper), ("-", x, last), 0.0
        beyond = "where", ("<", x, lower), ("-", x, first), above
        slope = spline.derivative(k, held=True)
        assert slope is not None
        tangent = "*", beyond, self._continued(slope, operands, others)
        return "+", self._continued(spline, operands, others), tangent

    def __call__(self, *points: Any) -> Array:
        """Return its values at points that broadcast together."""
        values = {str(k): np.asarray(x, dtype=float) for k, x in enumerate(points)}
        return np.asarray(expression.evaluator(self.applied("the table", list(values)))(values))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_built": {}}

    def __repr__(self) -> str:
        return f"<table over {self._listed} of shape {self._values.shape}>"


def _ordered(points: Mapping[str, Any], values: Any) -> tuple[list[Array], Array]:
    """Return the checked points in rising order, and the values in theirs."""
    try:
        grid, values = [], reals(values)
    except NotReal as found:
        raise ValueError(f"the table holds {found}") from None
    for k, (name, given) in enumerate(points.items()):
        x = np.asarray(given)
        with contextlib.suppress(ValueError, TypeError):  # pandas reads a file's header as text.
            x = x.astype(float) if x.dtype.kind in "OU" else x
        if x.dtype.kind not in "iuf" or not np.isfinite(x).all():
            hint = ": turn dates into times from the start" * (x.dtype.kind in "mM")
            hint += ": put the arguments into its index, by set_index" * (x.dtype.kind in "OU")
            raise ValueError(f"the table's points along {name} are not finite numbers{hint}")
        x, order = np.unique(x.astype(float), return_index=True)
        if x.size < max(values.shape[k], 2):
            raise ValueError(f"the table needs two or more points along {name}, and each only once")
        grid.append(x)
        values = values.take(order, k)
    for index in np.argwhere(~np.isfinite(values))[:1]:
        where = (f"{name} = {x[i]:.10g}" for name, x, i in zip(points, grid, index, strict=True))
        raise ValueError(f"the table has no finite value at {', '.join(where)}: fill in its grid")
    return grid, values


def _refuse_overshoot(spline: Spline, points: Sequence[Array], values: Array) -> None:
    """Cubics ring beside a step in the data, so they are the default only for smooth data."""
    lowest, highest = values.min(), values.max()
    margin = _OVERSHOOT * (highest - lowest) + 1e-12 * max(highest, -lowest)
    for k, x in enumerate(points):
        between = spline(*np.ix_(*points[:k], (x[1:] + x[:-1]) / 2, *points[k + 1 :]))
        for reached in between[(between < lowest - margin) | (between > highest + margin)][:1]:
            raise ValueError(
                f"a cubic through {spline.name} reaches {reached:.4g}, though its values lie in "
                f'[{lowest:.4g}, {highest:.4g}]: give interpolate(...) a method, such as "linear"'
            )


def as_table(data: Any, method: Any = None, outside: Any = None) -> Table | None:
    """Return a Series, a DataFrame or a DataArray as a table, and None for anything else."""
    if (array := as_labelled(data, keep_counters=True)) is None:
        return None
    if hasattr(data, "columns") and data.shape[1] == 1:  # This DataFrame is as good as a Series.
        return as_table(data.iloc[:, 0], method, outside)
    for dim in array.dims:
        if dim not in array.coords:
            raise ValueError(f"the table has no coordinates along {dim}")
    return Table({str(dim): array[dim].values for dim in array.dims}, array.values, method, outside)


def interpolate(data: Any, method: Any = None, outside: Any = None) -> Table:
    """Make a function of tabulated values, to be given in ``parameters`` and called by its name.

    A Series or a DataArray can stand in ``parameters`` by itself. This function adds the choices.

    Parameters
    ----------
    data : Series, DataFrame or DataArray
        Values on a full grid of one to four dimensions. The arguments are the dimensions in their
        order: the levels of a Series's index, or the rows and then the columns of a DataFrame.
    method : str, list or mapping, optional
        cubic (a spline) or linear; or previous, next or nearest for steps. A list or a mapping
        gives one for each argument. The default is cubic, and refuses data that a cubic overshoots.
    outside : str, float, list or mapping, optional
        What holds beyond the data: constant, linear, or a number. By default it is constant, and a
        solve that goes there draws a warning.

    Returns
    -------
    callable
        It takes one array for each argument.

    Raises
    ------
    InputError
        For data that are no full grid of numbers, or an unknown choice.

    Examples
    --------
    >>> import pandas as pd
    >>> from dfadi_core import interpolate
    >>> rate = interpolate(pd.Series({0: 0.03, 1: 0.04}), "linear", outside="constant")
    >>> rate([0.5, 2]).round(3).tolist()
    [0.035, 0.04]
    """
    try:
        if (table := as_table(data, method, outside)) is None:
            raise ValueError("expected a Series, a DataFrame or a DataArray")
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError("data", str(error)) from None
    return table
