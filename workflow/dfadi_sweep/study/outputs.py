"""The figures and tables that a study asks for."""

import re
from collections.abc import Collection
from typing import Annotated, Any, Literal

import pydantic
from pydantic import BeforeValidator

from dfadi_core import InputError
from dfadi_core.surface import Model, as_list, one_of, unknown
from dfadi_sweep.study.dimensions import Sweep
from dfadi_sweep.study.exclusion import chosen

Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, int | float) else v)]
_Texts = Annotated[tuple[Text, ...], BeforeValidator(as_list), pydantic.Field(max_length=16)]


def _file_part(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,59}", name):
        raise ValueError("use up to 60 letters, digits, - and _")
    return name


def _rates(given: Any) -> Any:
    if not (isinstance(given, bool) or given == "last"):
        raise ValueError("expected true, false or last")
    return given


_Digits = Annotated[int, pydantic.Field(ge=1, le=17)]
_FilePart = Annotated[Text, pydantic.AfterValidator(_file_part)]


class Plot(Model):
    """A figure of the report. ``x`` and ``y`` are expressions of results and parameters."""

    name: _FilePart
    """The name of the figure's files, of up to 60 letters, digits, `-` and `_`.
    Example: undershoot
    """
    title: Text = ""
    """The title of the figure. Example: Undershoot against correlation"""
    kind: Annotated[str, one_of("line", "history", "windows")] = "line"
    """`line` draws results over the sweep. `history` draws them over `t`. `windows` draws the steps
    for which each factor is nonnegative, and needs the measure `thresholds`.
    Example: history
    """
    x: Text | None = None
    """The expression on the horizontal axis.
    Default: none; a `line` plot needs it.
    Example: rho
    """
    y: Annotated[tuple[Text, ...], BeforeValidator(as_list), pydantic.Field(max_length=6)] = ()
    """One to six expressions to draw. Those of a `history` plot may use expectations, and
    `flux` for each absorbing wall in turn, or a name such as `flux_x_max` for one. With the
    solver's `history` they may also use `mass`, `minimum` and `lowest_so_far`.
    Default: none; a `line` or `history` plot needs it.
    Example: [-min_density, error_l2]
    """
    along: Text | None = None
    """The swept name whose cases a curve of a `line` plot joins.
    Default: the dimension that changes `x`. For a cost or an error, one that sets the resolution.
    Example: level
    """
    hue: Text | None = None
    """The swept name that gives the curves their colours. Other dimensions get panels.
    Default: the largest of the other dimensions.
    Example: scheme
    """
    log: Annotated[str, one_of("none", "x", "y", "xy")] = "none"
    """The axes that are logarithmic. Example: xy"""
    guide: Text | None = None
    """An expression that is drawn as a dashed line, such as a known answer. Example: exp(-t)"""

    @pydantic.model_validator(mode="after")
    def _complete(self) -> "Plot":
        if self.kind != "windows" and not self.y:
            raise InputError("y", "this key is required")
        if self.kind == "line" and self.x is None:
            raise InputError("x", "this key is required")
        if self.kind != "line" and self.along:
            raise InputError("along", "only a line plot has this key")
        if self.kind == "windows" and self.hue:
            raise InputError("hue", "a windows plot is coloured by its factors")
        if self.along and self.along == self.hue:
            raise InputError("hue", "a curve has one colour, so this cannot be its `along` too")
        return self


class Table(Model):
    """A table of rows by columns. Each dimension that it does not name divides it into blocks."""

    name: _FilePart
    """The table is written to `tables/STUDY.NAME.csv`, `.md` and `.tex`.
    Example: errors
    """
    title: Text = ""
    """The caption of the table in the report. Example: Errors under joint refinement"""
    rows: _Texts
    """The swept names that make the rows. Each is a dimension, or a parameter that moves along one.
    An expression in the list, such as `mesh_size`, is shown beside them.
    Example: [n, mesh_size]
    """
    columns: _Texts = ()
    """The swept names that make the columns.
    Default: none, which gives one column for each of `values`.
    Example: scheme
    """
    values: _Texts = ()
    """The expressions of results and parameters that fill the cells.
    Default: none; a table needs it, unless it has `finest`.
    Example: [error_l2, wall_time]
    """
    rates: Annotated[bool | Literal["last"], BeforeValidator(_rates)] = False
    """With `true`, a convergence rate stands beside each of `values` that holds the word `error`,
    or beside all if none does. With `last`, only the rate between the two finest cases is given.
    Example: last
    """
    finest: _Texts = ()
    """Further expressions that are given only for the finest case, after it. A name in `rows` or
    `columns` must set the nodes, the steps or the tolerance.
    Example: min_density
    """
    where: Text | None = None
    """A condition for the cases to show, written as for `exclude`. Example: rho == 0.95"""
    digits: Annotated[
        tuple[_Digits, ...], BeforeValidator(as_list), pydantic.Field(min_length=1)
    ] = (4,)
    """The significant digits of a value. A list gives them for each of `values` and `finest` in
    turn, and its last item serves the rest. The CSV file always has all digits.
    Default: `4`.
    Example: [5, 3]
    """
    titles: dict[str, Text] = pydantic.Field(default_factory=dict)
    """Headings for this table alone, in the form of the study's `titles`.
    Example: {mesh_size: h}
    """

    @pydantic.model_validator(mode="after")
    def _complete(self) -> "Table":
        if self.name.lower() in ("rates", "published"):
            raise InputError("name", f"{self.name!r} is a table that is written anyway")
        if not self.rows or not (self.values or self.finest):
            raise InputError("values" if self.rows else "rows", "this key is required")
        return self

    def digits_of(self, expression: str) -> int:
        """An expression beside the rows takes the digits of the first value."""
        listed = (*self.values, *self.finest)
        place = listed.index(expression) if expression in listed else 0
        return self.digits[min(place, len(self.digits) - 1)]

    def refined_along(self, sweep: Sweep, resolving: Collection[str]) -> str | None:
        """Return the dimension of the rows or columns that sets the resolution, innermost first.

        If there is none, a dimension with one label will do, since its only case is its finest.
        """
        names = (*self.rows[::-1], *self.columns[::-1])
        dims = [sweep.owners[name] for name in names if name in sweep.owners]
        single = [dimension.name for dimension in sweep.dimensions if len(dimension.labels) == 1]
        return next((dim for fit in (resolving, single) for dim in dims if dim in fit), None)

    def check_against(self, sweep: Sweep, resolving: Collection[str]) -> None:
        """Refuse a layout that this sweep cannot fill."""
        for name in self.columns:
            if name not in sweep.owners:
                raise InputError("columns", unknown("swept name", name, sweep.owners))
            if name in self.rows:
                raise InputError("columns", f"{name!r} makes the rows already")
        if not sweep.owners.keys() & set(self.rows):
            raise InputError("rows", unknown("swept name", self.rows[0], sweep.owners))
        if self.finest and not self.refined_along(sweep, resolving):
            cause = "no name in `rows` or `columns` sets the nodes, the steps or the tolerance"
            raise InputError("finest", f"{cause}, so no case is the finest")
        try:
            chosen(self.where, sweep)
        except ValueError as error:
            raise InputError("where", str(error)) from None
