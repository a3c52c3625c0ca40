"""One axis: its nodes and its two ends."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import PlainValidator, ValidationInfo

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError, unknown
from dfadi_core.spec import expression, schema
from dfadi_core.spec.field import Field, Moving, resolve
from dfadi_core.spec.schema import Coefficient, Model, Number, Positive

MAX_NODES = 2**28  # of a whole grid: 645^3, two gigabytes an array
MAX_AXIS_NODES = 2**22
CONDITIONS = "value", "rate", "flux"
_KINDS = ("reflecting", "absorbing", "periodic", "open")


class Cluster(Model):
    """Grade the nodes as ``at + width sinh(xi)``, with ``xi`` uniform."""

    at: Number
    """The point at which the nodes are closest together. Example: 100"""
    width: Positive
    """The distance from that point within which the gaps stay nearly equal. A smaller width grades
    more strongly.
    Example: 10
    """


class Condition(Model):
    """What holds on a wall, if it neither simply reflects nor simply absorbs.

    ``value`` alone fixes the solution there. Otherwise the outflow is
    ``rate (solution - value) - flux``.
    """

    value: Coefficient | None = None
    """The density or the value on the wall. Beside `rate`, it is the level outside the wall.
    Example: 1
    """
    rate: Coefficient | None = None
    """The outflow per unit of density, for a wall that absorbs only in part (a Robin condition).
    Example: 2
    """
    flux: Coefficient | None = None
    """The inflow through the wall (a Neumann condition). Example: 1 + sin(t)"""

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.value or self.rate or self.flux):
            raise ValueError("give `value`, `rate` or `flux`")
        if self.value and self.flux and not self.rate:
            raise InputError("flux", "cannot be given where `value` fixes the solution")
        return self


def _read_limit(value: Any, info: ValidationInfo) -> float:
    parameters = schema.parameters_of(info)
    if isinstance(value, Moving):
        return value
    if not callable(value):
        tree = resolve(value, parameters)
        if "t" not in expression.names(tree):
            return schema.number(value, parameters)
    path = Field.read(value, parameters)
    path.check_names(["t"], parameters)
    return Moving(path, math.nan)  # only the problem knows when it starts


def _read_nodes(value: Any, info: ValidationInfo) -> int | tuple[float, ...]:
    parameters = schema.parameters_of(info)
    count = len(value) if schema.is_list(value) else schema.whole_number(value, parameters)
    if not 3 <= count <= MAX_AXIS_NODES:
        raise ValueError(f"an axis needs 3 to {MAX_AXIS_NODES:,} nodes, got {count:.12g}")
    if schema.is_list(value):
        return tuple(schema.number(node, parameters) for node in getattr(value, "values", value))
    return count


def _read_ends(value: Any, info: ValidationInfo) -> tuple[str | Condition, ...]:
    ends = schema.as_list(value) if schema.is_list(value) else [value, value]
    if len(ends) != 2:
        raise ValueError(f"expected one boundary or a pair, got {len(ends)}")
    for side, end in enumerate(ends):
        if isinstance(end, Mapping | Condition):
            ends[side] = Condition.read(end, schema.parameters_of(info), f"[{side}]")
        elif not isinstance(end, str) or end not in _KINDS:
            raise ValueError(unknown("boundary", end, _KINDS))
    if ends.count("periodic") == 1:
        raise ValueError("both ends must be periodic, or neither")
    return tuple(ends)


class Axis(Model):
    """``nodes`` points from ``min`` to ``max``, both included, or a list of the points.

    Without ``nodes`` the solver chooses them. Ends that move stand where they are at the start.
    """

    min: Annotated[float, PlainValidator(_read_limit)] | None = None
    """The lower end of the axis. An expression of `t` makes the end move.
    Default: none; it is required unless `nodes` is a list.
    Example: -3
    """
    max: Annotated[float, PlainValidator(_read_limit)] | None = None
    """The upper end of the axis. An expression of `t` makes the end move.
    Default: none; it is required unless `nodes` is a list.
    Example: exp(-t)
    """
    nodes: Annotated[int | tuple[float, ...], PlainValidator(_read_nodes)] | None = None
    """The number of nodes, with both ends included, or a list of the nodes themselves.
    Default: the solver chooses them to meet `tolerance`.
    Example: 201
    """
    boundary: Annotated[tuple[Any, ...], PlainValidator(_read_ends)] = ("reflecting",) * 2
    """What happens at both ends, or a pair for the lower and the upper end. Each is `reflecting`,
    `absorbing`, `periodic`, `open`, or a mapping with `value`, `rate` or `flux`.
    Default: `reflecting`.
    Example: [absorbing, open]
    """
    cluster: Cluster | None = None
    """Gathers the nodes around one point. They lie at `at + width sinh(xi)`, for evenly spaced
    `xi`.
    Example: {at: 100, width: 10}
    """
    physical: bool = False
    """Declares that the reflecting ends are real walls, and not places where the domain was cut
    short. The solver then does not warn that they change the answer.
    Example: true
    """

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if isinstance(self.nodes, tuple):
            if self.cluster:
                raise InputError("cluster", "cannot grade nodes that are given as a list")
            for key, node in (("min", self.nodes[0]), ("max", self.nodes[-1])):
                given = getattr(self, key)
                if given is not None and not math.isnan(given) and given != node:
                    raise InputError(key, f"differs from the listed end node {node:g}")
        elif self.min is None or self.max is None:
            raise InputError("min" if self.min is None else "max", "this key is required")
        elif self.min >= self.max:
            raise InputError("max", f"the domain is empty: min is {self.min:g}, max {self.max:g}")
        if self.periodic and 0 < self.size < 4:
            raise InputError("nodes", "a periodic axis needs at least 4 nodes")
        return self

    def placed(self, start: float) -> "Axis":
        """With its moving ends where they stand at this time."""
        changes = {}
        for key in ("min", "max"):
            if isinstance(end := getattr(self, key), Moving):
                changes[key] = Moving(end.path, end.path({"t": np.float64(start)}).item())
                if not math.isfinite(changes[key]):
                    raise InputError(key, f"is not finite at t = {start:g}")
        return Axis.read(vars(self) | changes)

    @property
    def moves(self) -> bool:
        return isinstance(self.min, Moving) or isinstance(self.max, Moving)

    @property
    def size(self) -> int:
        """The number of points; zero if they are left to the solver."""
        return len(self.nodes) if isinstance(self.nodes, tuple) else self.nodes or 0

    @property
    def is_uniform(self) -> bool:
        """Whether it is so by its definition."""
        return not (self.cluster or isinstance(self.nodes, tuple) or "open" in self.boundary)

    @property
    def ends(self) -> tuple[float, float]:
        if isinstance(self.nodes, tuple):
            return self.nodes[0], self.nodes[-1]
        assert self.min is not None and self.max is not None
        return self.min, self.max

    @property
    def periodic(self) -> bool:
        return bool(self.boundary[0] == "periodic")

    def condition(self, side: int, key: str) -> Field | None:
        """The ``value``, ``rate`` or ``flux`` of one end, if it has that."""
        return getattr(self.boundary[side], key, None)

    @property
    def absorbing(self) -> list[bool]:
        """For each end, whether mass can leave through it."""
        return [
            end == "absorbing" if isinstance(end, str) else bool(end.value or end.rate)
            for end in self.boundary
        ]

    def given(self, key: str) -> list[Field]:
        """The ``value``, ``rate`` or ``flux`` of the ends that have one."""
        return [field for end in self.boundary if (field := getattr(end, key, None))]

    def with_points(self, points: Array, **changes: Any) -> "Axis":
        """The same axis on other nodes, which need no validation."""
        listed = {"min": None, "max": None, "cluster": None, "nodes": tuple(points.tolist())}
        return self.model_copy(update=listed | changes)

    def points(self) -> Array:
        if isinstance(self.nodes, tuple):
            return np.array(self.nodes)
        assert self.nodes is not None
        with np.errstate(all="ignore"):
            if self.cluster is None:
                return np.linspace(*self.ends, self.nodes)
            at, width = self.cluster.at, self.cluster.width
            lower, upper = np.arcsinh((np.array(self.ends) - at) / width)
            points: Array = at + width * np.sinh(np.linspace(lower, upper, self.nodes))
        points[0], points[-1] = self.ends
        return points
