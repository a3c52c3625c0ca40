"""Holding the keys of a problem against each other. Each fault is refused by name."""

from typing import TYPE_CHECKING

from dfadi_core.errors import InputError
from dfadi_core.spec import schema
from dfadi_core.spec.field import Field, Parameters
from dfadi_core.spec.jumps import check_law
from dfadi_core.spec.regions import check_regions
from dfadi_core.spec.start import Start, check_shapes, check_start
from dfadi_core.spec.states import numbered
from dfadi_core.spec.terms import total

if TYPE_CHECKING:
    from dfadi_core.spec.problem import Problem


_FIELDS = (
    *("drift", "covariance", "noise", "discount", "initial", "terminal"),
    *("source", "killing", "reentry", "obstacle"),
)


def check_and_complete(problem: "Problem", parameters: Parameters) -> None:
    """Refuse keys that do not fit together, and fill in what follows from them, in place."""
    size = len(problem.axes)
    _check_noise(problem)
    covariance = problem.covariance or ((0,) * size,) * size
    check_shapes("drift", problem.drift, "covariance", covariance, size)
    _place_moving_ends(problem)
    given = {key: value for key, value in vars(problem).items() if value is not None}
    for key in filter(given.__contains__, ("axes", "states", *_FIELDS, "events")):
        variables = problem.variables[: -1 if key in ("initial", "terminal") else None]
        variables = [*variables, *[problem.unknown] * (key == "events")]
        schema.check_names(given[key], key, variables, parameters, "problem")
    if problem.jumps:
        check_law(problem.jumps, problem.names, problem.variables, parameters)
    for key in filter(given.__contains__, ("states", *_FIELDS, "jumps", "events")):
        problem.place(given[key], key)
    if problem.noise:
        vars(problem)["covariance"] = _squared(problem, problem.noise)
    if problem.terminal and problem.terminal.function:
        time = problem.terminal.function.signature.default_time
        if isinstance(time, int | float) and time != problem.horizon:
            cause = f"the callable would keep its default t = {time:g}, not get the horizon"
            raise InputError("terminal", f"{cause}: fix t by functools.partial")
    check_regions(problem, parameters)
    _check_combinations(problem)
    for key in ("initial", "reentry"):
        if isinstance(start := getattr(problem, key), Start):
            check_start(problem, start, key)
            shares = numbered(problem.labels, start.state, f"{key}.state", parameters)
            vars(problem)[key] = start.model_copy(update={"state": shares})


def _check_noise(problem: "Problem") -> None:
    if problem.noise is None:
        if not problem.covariance:
            raise InputError("covariance", "this key is required (or `noise`)")
    elif problem.covariance and not problem.covariance[0][0].key.startswith("problem.noise"):
        raise InputError("noise", "give `noise` or `covariance`, not both")
    elif len(problem.noise) != len(problem.axes) or len({*map(len, problem.noise)}) != 1:
        raise InputError("noise", f"expected {len(problem.axes)} rows of one length, one an axis")


def _squared(
    problem: "Problem", noise: tuple[tuple[Field, ...], ...]
) -> tuple[tuple[Field, ...], ...]:
    """``B B^T``, of which the two halves are the very same expressions."""
    rows, axes = [[problem.term(field) for field in row] for row in noise], range(len(noise))

    def entry(i: int, j: int) -> Field:
        products = (a * b for a, b in zip(rows[min(i, j)], rows[max(i, j)], strict=True))
        return total(products).field(f"problem.noise[{i}]")

    return tuple(tuple(entry(i, j) for j in axes) for i in axes)


def _place_moving_ends(problem: "Problem") -> None:
    for name, axis in problem.axes.items():
        try:
            problem.axes[name] = axis.placed(problem.start or 0.0) if axis.moves else axis
        except InputError as error:
            raise error.under(f"axes.{name}") from None


def _check_combinations(problem: "Problem") -> None:
    _check_direction(problem)
    _check_times(problem)
    for name in problem.axes:
        _check_walls(problem, name)
    if problem.calculus == "stratonovich" and not problem.noise and problem.crossed:
        cause = "stratonovich needs `noise`, since a covariance does not determine it"
        raise InputError("calculus", cause)
    if problem.reentry and not (problem.absorbs or problem.killing):
        raise InputError("reentry", "nothing leaves: add an absorbing wall, or `killing`")
    if problem.reentry and problem.on_walls("value"):
        raise InputError("reentry", "cannot be combined with a wall or a region that has a `value`")


def _check_direction(problem: "Problem") -> None:
    if problem.initial and problem.terminal:
        raise InputError("terminal", "give `initial` (forward) or `terminal`, not both")
    if problem.backward and problem.reentry:
        raise InputError("reentry", "needs a forward problem")
    if problem.discount and not problem.backward:
        cause = "only a backward problem, with `terminal`, is discounted; a density has `killing`"
        raise InputError("discount", cause)
    if problem.obstacle and not problem.backward:
        raise InputError("obstacle", "needs a backward problem, with `terminal`")


def _check_times(problem: "Problem") -> None:
    start, horizon = problem.start or 0.0, problem.horizon
    if horizon is not None and not horizon > start:
        raise InputError("horizon", f"should be greater than {start:g}, got {horizon:g}")
    for k, event in enumerate(problem.events or ()):
        slack = 1e-12 * (abs(start) + abs(horizon or 0.0))
        for time in event.at:
            if horizon is not None and not start - slack <= time <= horizon + slack:
                cause = f"{time:g} lies outside {start:g} to the horizon"
                raise InputError(f"events[{k}].at", cause)


def _check_walls(problem: "Problem", name: str) -> None:
    axis, key = problem.axes[name], f"axes.{name}"
    if axis.moves and axis.periodic:
        raise InputError(f"{key}.boundary", "a periodic axis cannot move")
    if not problem.jumps:
        return
    if axis.given("rate") and name in (problem.jumps.axes or problem.axes):
        raise InputError(f"{key}.boundary", "a wall with a `rate` cannot take jumps across it")
    if axis.given("value") and not problem.backward:
        raise InputError(f"{key}.boundary", "a given density cannot be combined with jumps")


def require_run(problem: "Problem") -> None:
    """Refuse a problem that lacks what a solve needs, though analysis could take it."""
    if not (problem.initial or problem.terminal or problem.fed or problem.steady):
        raise InputError("problem.initial", "this key is required (or `terminal`, to go backward)")
    empty = isinstance(problem.initial, Field) and problem.initial.is_zero
    if empty and not (problem.fed or problem.events):
        raise InputError("problem.initial", "is zero at every node, and nothing adds mass")
    if problem.horizon is None:
        raise InputError("problem.horizon", "this key is required")
    if not problem.steady:
        return
    problem.require_without("a steady state", "events")
    for field in (*problem.coefficients, *problem.data):
        if problem.depends_on_time(field):
            raise InputError(field.key, "depends on t, so there is no stationary or steady state")
    if problem.obstacle and len(problem.axes) > 2:
        raise InputError("problem.obstacle", "with `horizon: inf` it is for one or two axes")
