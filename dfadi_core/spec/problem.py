"""The equation to solve."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
import pydantic
from pydantic import BeforeValidator, PlainValidator, ValidationInfo

from dfadi_core.errors import InputError
from dfadi_core.spec import labelled, schema
from dfadi_core.spec.axis import CONDITIONS, MAX_NODES, Axis
from dfadi_core.spec.calls import fit_calls
from dfadi_core.spec.checks import check_and_complete
from dfadi_core.spec.discrete import DiscreteName, DiscreteRange
from dfadi_core.spec.expression import AT, plain_name
from dfadi_core.spec.field import Field, Parameters, resolve
from dfadi_core.spec.jumps import AnyLaw
from dfadi_core.spec.operations import CONSTANTS
from dfadi_core.spec.regions import Region
from dfadi_core.spec.schema import Coefficient, Model, Number, Numbers, derived, one_of
from dfadi_core.spec.start import Start, read_start
from dfadi_core.spec.states import Label, States, check_variable
from dfadi_core.spec.terms import Term

# Names of the variables and dimensions that every result may hold.
_RESERVED = {"t", "time", "step_time", "flux_time", "wall", "slot", "record", *CONSTANTS}
_RESERVED |= {"density", "value", "status", "mass", "minimum", "flux", "absorbed"}
# What a steady state calls the rates of the mass account.
RATES = {"killed": "killing_rate", "supplied": "supply_rate", "reentered": "reentry_rate"}
# The calculus of a standard form whose drift holds the divergence form's correction between steps.
CORRECTED_DIVERGENCE = "corrected divergence"
_FOREVER = "inf", "Inf", "infinity", "Infinity"


def _read_horizon(value: Any, info: ValidationInfo) -> float:
    parameters = schema.parameters_of(info)
    given = parameters.get(value, value) if isinstance(value, str) else value
    if (isinstance(given, float) and given == math.inf) or resolve(value, parameters) in _FOREVER:
        return math.inf
    return schema.number(value, parameters)


class Event(Model):
    """At these times the solution becomes ``value``."""

    at: Annotated[Numbers, pydantic.Field(min_length=1)]
    """The time, or the list of times, at which the event acts. Example: [0.25, 0.5]"""
    value: Coefficient
    """What the solution becomes. The expression may use the axes, `t`, and the solution at the same
    point, which is called `value` in a backward problem and `density` in a forward one. With one
    argument for each axis, as in `value(s - 40)`, it is the solution at another point. One more
    argument names another of the `states`, as in `value(s, rights - 1)`.
    Example: max(value, 100 - s)
    """


class Problem(Model):
    """``p_t = -div(drift p) + (1/2) sum_ij d_i d_j (covariance_ij p) + jumps``, from ``initial``.

    With ``terminal`` instead, the backward equation
    ``u_t + drift . grad u + (1/2) sum_ij covariance_ij d_i d_j u + jumps - discount u = 0``.
    The keys are those under ``problem:`` in a study file. Where an expression of the axes may
    stand, so may a callable of them and of ``t``.

    Parameters
    ----------
    axes : mapping
        Up to three, by name. Each has ``min`` and ``max``, which may depend on ``t``, and
        optionally ``nodes`` and ``boundary``.
    states : mapping, optional
        One discrete variable, as ``{name: {"labels": [...], "rates": matrix}}``. Expressions count
        its states from 0, and a point or a Gaussian start names its own as ``"state"``.
    drift : sequence
        A number or an expression for each axis; a scalar in 1D.
    covariance : matrix
        Of the noise per unit time, symmetric and positive semidefinite; a scalar in 1D.
    noise : matrix, optional
        The B of ``dX = drift dt + B dW``, in place of ``covariance``; a row for each axis.
    calculus : str, optional
        ito (the default), stratonovich, or divergence.
    jumps : mapping, optional
        A ``type`` (merton, kou, cgmy or expression), an ``intensity``, and that law's keys.
    initial : mapping or expression, optional
        ``{"point": [...]}``, ``{"gaussian": {"mean": ..., "covariance": ...}}``, or a density.
    terminal : expression, optional
        The value at the horizon, in place of ``initial``.
    discount : expression, optional
        The rate at which a backward problem is discounted.
    source : expression, optional
        Added to ``p_t``; in a backward problem, a running reward.
    killing : expression, optional
        The rate at which mass is removed, or grows if negative.
    reentry : mapping or expression, optional
        Where absorbed and killed mass comes back at once; written like ``initial``.
    obstacle : expression, optional
        A backward value never falls below it.
    events : sequence, optional
        Of ``{"at": times, "value": expression}``, which may use ``value`` or ``density``.
    regions : mapping, optional
        By name, ``{"where": condition}`` for one that absorbs, with a ``"value"`` if it holds one.
    start, horizon : float, optional
        The first time (0 by default) and the last, which is ``inf`` for the steady state.

    Examples
    --------
    >>> from dfadi_core import Problem
    >>> axis = {"min": -4, "max": 4, "nodes": 41}
    >>> problem = Problem(axes={"x": axis, "v": axis}, drift=["v", "-x - v"],
    ...                   covariance=[[0, 0], [0, 1]], initial={"point": [1, 0]}, horizon=2)
    >>> problem.names, problem.backward
    (['x', 'v'], False)
    """

    axes: dict[str, Axis]
    """One to three axes, each under the name by which expressions call it.
    Example: {x: {min: -3, max: 3, boundary: open}}
    """
    states: dict[str, States] | None = None
    """A discrete variable under its name, with the `labels` of its states and the `rates` of
    switching between them. It may stand wherever an axis may in an expression, and it is a
    dimension of the result.
    Example: {regime: {labels: [calm, wild], rates: [[0, 1], [2, 0]]}}
    """
    drift: tuple[Coefficient, ...]
    """The `dt` term of the SDE, with one expression for each axis. With one axis it needs no list.
    Example: [v, -x - v]
    """
    covariance: tuple[tuple[Coefficient, ...], ...] = ()
    """The covariance of the noise per unit time, as a symmetric, positive semidefinite matrix. With
    one axis it is the square of the `dW` term, which is twice the diffusivity.
    Default: none; give this key or `noise`.
    Example: [[0, 0], [0, 1]]
    """
    noise: tuple[tuple[Coefficient, ...], ...] | None = None
    """The matrix B of `dX = drift dt + B dW`, in place of `covariance`. It has a row for each axis,
    and a column for each independent noise. With one axis it may be one expression.
    Example: 0.2*s
    """
    calculus: Annotated[str, one_of("ito", "stratonovich", "divergence")] | None = None
    """How noise that depends on the axes is read. With `divergence` the equation is `p_t =
    -div(drift p) + div(C grad p)/2`. With correlated noise, `stratonovich` needs `noise`.
    Default: `ito`.
    Example: stratonovich
    """
    jumps: AnyLaw | None = None
    """The jumps of the process: a `type`, an `intensity`, and the keys of that type.
    Example: {type: merton, intensity: 1, mean: -0.1, std: 0.2}
    """
    initial: Annotated[Start | Field, PlainValidator(read_start)] | None = None
    """The density at the start, which makes the problem forward. A `point` or a `gaussian` is given
    unit mass on the mesh. An expression keeps the mass that it has.
    Example: {point: -1}
    """
    terminal: Coefficient | None = None
    """The value at the horizon, in place of `initial`. It makes the problem backward.
    Example: max(s - 100, 0)
    """
    discount: Coefficient | None = None
    """The rate at which a backward problem is discounted. It may use the axes and `t`.
    Example: 0.05
    """
    source: Coefficient | None = None
    """The mass that is added per unit of time and volume. In a backward problem it is a running
    reward. It may use the axes and `t`.
    Example: exp(-x^2)
    """
    killing: Coefficient | None = None
    """The rate at which mass is removed. Where it is negative, mass grows. In a backward problem it
    is added to `discount`. It may use the axes and `t`.
    Example: 0.5*(x > 1)
    """
    reentry: Annotated[Start | Field, PlainValidator(read_start)] | None = None
    """Where absorbed and killed mass comes back, at once. It is written like `initial`, and is
    scaled to unit mass. The problem must be forward.
    Example: {point: 0}
    """
    obstacle: Coefficient | None = None
    """A level below which a backward value never falls, such as the payoff of an American option.
    It may use the axes and `t`.
    Example: max(100 - s, 0)
    """
    events: Annotated[tuple[Event, ...], BeforeValidator(schema.as_list)] | None = None
    """Changes of the solution at given times, such as the dates of a Bermudan option. Events of one
    time act in their order.
    Example: [{at: [0.25, 0.5], value: "max(value, 100 - s)"}]
    """
    regions: dict[str, Region] | None = None
    """Parts of the domain in which the process ends, each under its name. Each is one more `wall`
    in `absorbed` and `flux`. Where two overlap, the first counts.
    Example: {target: {where: x^2 + y^2 < 0.09, value: 1}}
    """
    start: Number | None = None
    """The first time.
    Default: `0`.
    Example: 0.5
    """
    horizon: Annotated[float, PlainValidator(_read_horizon)] | None = None
    """The last time. `inf` asks for the steady state.
    Default: none; `solve` and a study that solves need it.
    Example: 5
    """

    @property
    def names(self) -> list[str]:
        return list(self.axes)

    @derived
    def variables(self) -> list[str]:
        return [*self.axes, *self.discrete, "t"]

    @derived
    def discrete(self) -> dict[str, tuple[Label, ...]]:
        """The labels of the states, under the name of their variable. It is empty without them."""
        return {DiscreteName(k): one.names for k, one in self.states.items()} if self.states else {}

    @property
    def labels(self) -> tuple[Label, ...]:
        return next(iter(self.discrete.values()), ())

    @derived
    def rates(self) -> list[Field]:
        """The entries of the matrix of switching that are not zero."""
        return [field for one in (self.states or {}).values() for *_, field in one.entries]

    @derived
    def varying_rates(self) -> list[Field]:
        return [field for one in (self.states or {}).values() for field in one.varying]

    def with_rates(self, change: Callable[[Any], Any]) -> dict[str, States] | None:
        """Return its ``states`` with each rate changed."""
        return self.states and {name: one.with_rates(change) for name, one in self.states.items()}

    def in_each_state(self, points: Mapping[str, Any]) -> Mapping[str, Any]:
        """Turn each named point into one for each state, whose number follows its coordinates."""
        each = itertools.product(points.items(), enumerate(self.labels))
        return {f"{name}_{label}": (*x, k) for (name, x), (k, label) in each} or points

    @property
    def backward(self) -> bool:
        return self.terminal is not None

    @property
    def steady(self) -> bool:
        return self.horizon == math.inf

    @property
    def unknown(self) -> str:
        """The name of the solution."""
        return "value" if self.backward else "density"

    def on_walls(self, key: str) -> list[Field]:
        """The ``value``, ``rate`` or ``flux`` of the walls and the regions that have one."""
        return self._on_walls[key]

    @derived
    def _on_walls(self) -> dict[str, list[Field]]:
        ends = [end for axis in self.axes.values() for end in axis.boundary if type(end) is not str]
        found = {key: [f for end in ends if (f := getattr(end, key))] for key in CONDITIONS}
        return found | {"value": found["value"] + self.in_regions}

    @derived
    def wall_extents(self) -> dict[Field, dict[str, tuple[float, float]]]:
        """For each field on a wall, the extent of that wall along its own axis."""
        return {
            field: {name: (at, at)}
            for name, axis in self.axes.items()
            for end, at in zip(axis.boundary, axis.ends, strict=True)
            for _, field in schema.fields_in(end)
        }

    @property
    def in_regions(self) -> list[Field]:
        """The values of the regions that have one."""
        return [region.value for region in (self.regions or {}).values() if region.value]

    @property
    def forced_by_regions(self) -> bool:
        """Whether a region holds a density, or a value that varies along its surface."""
        fields = (field for field in self.in_regions if not field.is_zero)
        return any(not self.backward or set(f.uses(self.variables)) - {"t"} for f in fields)

    @derived
    def absorbs(self) -> bool:
        return bool(self.regions) or any(any(axis.absorbing) for axis in self.axes.values())

    @derived
    def fed(self) -> bool:
        """Whether anything is added to the solution, inside or through a wall."""
        return bool(self.source or self.on_walls("flux") or self.on_walls("value"))

    @derived
    def exchanges(self) -> bool:
        """Whether a density gains or loses mass, other than by being absorbed."""
        others = self.killing or self.discount or self.reentry or self.events
        return not self.backward and bool(others or self.fed)

    @derived
    def accounts(self) -> list[str]:
        """The terms of a density's mass account, besides what is absorbed."""
        terms = {
            "supplied": self.source or self.on_walls("flux") or self.events,
            "killed": self.killing or self.discount,
            "reentered": self.reentry,
        }
        return [name for name, present in terms.items() if present and not self.backward]

    @property
    def has_nodes(self) -> bool:
        return all(axis.nodes for axis in self.axes.values())

    @property
    def from_point(self) -> bool:
        if isinstance(self.initial, Field):
            return any(one in ("delta", "box") for one in self.initial.operations)
        return isinstance(self.initial, Start) and self.initial.point is not None

    @property
    def has_diffusivity(self) -> bool:
        """Whether it is the density that is continuous where a variance steps."""
        return self.calculus in ("divergence", CORRECTED_DIVERGENCE)

    @derived
    def extents(self) -> dict[str, tuple[float, float]]:
        """The range of each variable. Without a finite horizon, that of ``t`` is its start."""
        start = self.start or 0.0
        end = start if self.horizon is None or self.steady else self.horizon
        extents = {name: axis.ends for name, axis in self.axes.items()}
        for name, labels in self.discrete.items():
            extents[name] = DiscreteRange(0.0, len(labels) - 1.0)
        return extents | {"t": (start, end)}

    @property
    def crossed(self) -> bool:
        """Whether the noise may be correlated."""
        return bool(self.pairs)

    @derived
    def pairs(self) -> list[tuple[int, int]]:
        """The pairs of axes that have a cross term."""
        pairs = itertools.combinations(range(len(self.axes)), 2)
        return [(i, j) for i, j in pairs if not self.covariance[i][j].is_zero]

    @derived
    def coefficients(self) -> list[Field]:
        """The fields that make up the generator."""
        optional = self.discount, self.killing, self.jumps.intensity if self.jumps else None
        local = *self.drift, *sum(self.covariance, ())
        return [*local, *filter(None, optional), *self.on_walls("rate"), *self.varying_rates]

    @derived
    def data(self) -> list[Field]:
        """The other fields that act all through a run."""
        inside = (f for f in (self.source, self.obstacle, self.reentry) if isinstance(f, Field))
        return [*inside, *self.on_walls("value"), *self.on_walls("flux")]

    def as_given(self) -> dict[str, Any]:
        return vars(self) | ({"covariance": None} if self.noise else {})

    def term(self, field: Field, *more: str) -> Term:
        """One of its fields, for algebra. An array is interpolated between the nodes."""
        if not field.is_sampled:
            return Term.of(field, [*self.variables, *more])
        self.check_array(field, field.key)
        variables = [*self.discrete] * (field({}).ndim > len(self.axes)) + self.names
        return Term((labelled.interpolant(field({}), self.axes), *variables))

    def on_event(self, event: Event, solution: float | Term) -> Field:
        """What an event makes of this solution."""
        before = solution if isinstance(solution, Term) else Term(solution)
        known = {"t": Term(event.at[0]), self.unknown: before}
        after = self.term(event.value, self.unknown).put(known)
        return after.looked_up(self.variables[:-1]).field(event.value.key)

    def depends_on_time(self, *fields: Field | None) -> bool:
        """Whether any of ``fields``, or without them any coefficient, changes with ``t``."""
        return any(f and f.uses_time(self.axes) for f in fields or self.coefficients)

    def place(self, value: Any, key: str) -> None:
        """Put the labelled arrays inside validated content on this problem's nodes."""
        for where, field in schema.fields_in(value, key):
            if field.is_sampled and self.has_nodes:
                try:
                    field.place(self.axes, self.discrete)
                except ValueError as error:
                    raise InputError(where, str(error)) from None
            self.check_array(field, where)
            if field.formula is None or AT in field.operations:
                fit_calls(field.tree, field.key, where, self.extents)

    def check_array(self, field: Field, key: str) -> None:
        """Refuse an array that does not have one finite value for each node."""
        if not isinstance(values := field.source, np.ndarray):
            return
        if not self.has_nodes:
            raise InputError(key, "an array needs `nodes` on every axis")
        nodes = tuple(axis.size for axis in self.axes.values())
        shape = (*map(len, self.discrete.values()), *nodes)
        if values.shape not in (nodes, shape) or not np.isfinite(values).all():
            raise InputError(key, f"expected finite values of shape {shape}, got {values.shape}")

    def require_autonomous(self) -> None:
        """Refuse a problem that has no solution of the form ``exp(T L) p0``."""
        what = "the exact-in-time solution"
        self.require_without(what, "source", "reentry", "obstacle", "events")
        begins = self.horizon and not self.steady and (self.initial or self.terminal)
        if self.depends_on_time() or self.fed or not begins:
            needs = "a start, a horizon, coefficients without t and no given boundary values"
            raise InputError("problem", f"{what} needs {needs}")

    def require_without(self, what: str, *keys: str) -> None:
        """Refuse these keys, and walls that move."""
        for key in keys:
            if getattr(self, key):
                raise InputError(f"problem.{key}", f"{what} cannot take this key")
        for name, axis in self.axes.items():
            if axis.moves:
                raise InputError(f"problem.axes.{name}", f"{what} cannot take walls that move")

    @pydantic.field_validator("axes")
    @classmethod
    def _check_axes(cls, axes: dict[str, Axis], info: ValidationInfo) -> dict[str, Axis]:
        axes = {plain_name(name): axis for name, axis in axes.items()}
        if len(axes) not in (1, 2, 3):
            raise ValueError(f"a problem has one to three axes, got {len(axes)}")
        for name in axes:
            if not name.isidentifier() or name.startswith("__") or name in _RESERVED:
                raise InputError(name, "an axis needs a plain name that is not reserved")
        for name in (*axes, "t"):
            if name in schema.parameters_of(info):
                raise ValueError(f"{name!r} is both a variable and a parameter: rename one")
        nodes = math.prod(axis.size or 1 for axis in axes.values())
        if nodes > MAX_NODES:
            raise ValueError(f"a grid may have {MAX_NODES:,} nodes, not {nodes:,}")
        return axes

    @pydantic.field_validator("states")
    @classmethod
    def _check_states(cls, states: dict[str, States], info: ValidationInfo) -> dict[str, States]:
        states = {plain_name(name): one for name, one in states.items()}
        check_variable(states, {*_RESERVED, *info.data.get("axes", ())}, schema.parameters_of(info))
        return states

    @pydantic.field_validator("drift", "covariance", "noise", mode="before")
    @classmethod
    def _spread(cls, value: Any, info: ValidationInfo) -> Any:
        names = list(info.data.get("axes", ()))
        size, vector = len(names), info.field_name == "drift"
        if callable(value) and not isinstance(value, Field) and size > 1:
            if vector:
                return [Field(value, (i,), size) for i in range(size)]
            return [[Field(value, (i, j), size) for j in range(size)] for i in range(size)]
        rows = _entries(value, names)
        if info.field_name == "noise" and size > 1 and not all(map(schema.is_list, rows)):
            raise ValueError("expected a matrix, with a row for each axis: [[a, 0], [0, b]]")
        return rows if vector else [_entries(row, names) for row in rows]

    @pydantic.model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        check_and_complete(self, schema.parameters_of(info))
        return self


def _entries(value: Any, names: list[str]) -> list[Any]:
    """One item for each axis. An array over the nodes is one item, and not a list of them."""
    if not hasattr(value, "ndim"):
        return schema.as_list(value)
    if (array := labelled.as_labelled(value)) is not None:
        return labelled.entries(array, names)
    over_nodes = len(names) == value.ndim == 1 and len(value) > 2
    return [value] if over_nodes else schema.as_list(value)


def as_problem(
    problem: Problem | Mapping[str, Any], parameters: Parameters | None = None
) -> Problem:
    """The validated form of a mapping, or a copy of a Problem, whose axes may have been edited."""
    if isinstance(problem, Problem):
        return problem.model_copy()
    if not hasattr(parameters or {}, "items"):
        raise InputError("parameters", "expected a mapping from names to values")
    return Problem.read(
        problem, {plain_name(k): v for k, v in (parameters or {}).items()}, "problem"
    )
