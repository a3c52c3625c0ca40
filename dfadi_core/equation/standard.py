"""Every problem in one standard form, which is all that the solver knows.

That is Ito's form with a covariance, between walls that stand still, from time zero on. Killing is
its discount, a delta is a narrow box, and the events of each time are one.
"""

from collections.abc import Callable, Iterable
from typing import Any

from dfadi_core.equation.calculus import ito_drift
from dfadi_core.equation.frame import Carried, Frame
from dfadi_core.equation.planning.regions import check_extents
from dfadi_core.equation.points import with_boxes
from dfadi_core.errors import InputError
from dfadi_core.spec.axis import Axis, Condition
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import CORRECTED_DIVERGENCE, Event, Problem
from dfadi_core.spec.settings import Settings
from dfadi_core.spec.start import Start
from dfadi_core.spec.terms import Term, total

_REWRITTEN = "noise", "calculus", "killing", "start", "events", "obstacle"


def standard_problem(problem: Problem) -> tuple[Problem, Frame]:
    """The standard form, and the frame that leads back from it."""
    _forget([*problem.coefficients, *problem.data, problem.initial, problem.terminal])
    _forget(region.where for region in (problem.regions or {}).values())
    check_extents(problem)
    frame = Frame(problem)
    if problem.initial is None and problem.fed and not (problem.backward or problem.steady):
        problem = problem.model_copy(update={"initial": Field(0.0)})
    if not (frame.moving or any(getattr(problem, key) for key in _REWRITTEN)):
        return with_boxes(problem), frame
    rates = [field for field in (problem.discount, problem.killing) if field]
    if len(rates) > 1:
        rates = [total(map(problem.term, rates)).field("problem.discount")]
    changes: dict[str, Any] = {"drift": ito_drift(problem), "discount": next(iter(rates), None)}
    changes["calculus"] = CORRECTED_DIVERGENCE if problem.has_diffusivity else None
    problem = problem.model_copy(update=dict.fromkeys(_REWRITTEN[:4]) | changes)
    if frame.positions:
        problem = in_frame(problem, frame)
    problem = with_boxes(problem)
    if problem.events:
        problem = problem.model_copy(update=_one_event_a_time(problem))
    if problem.obstacle:
        problem = problem.model_copy(update=_above(problem, problem.obstacle))
    return problem, frame


def _forget(fields: Iterable[object]) -> None:
    """A callable may have changed since an earlier solve surveyed it."""
    for field in fields:
        if isinstance(field, Field) and field.formula is None:
            field.findings.clear()


def standard_settings(settings: Settings, frame: Frame) -> Settings:
    _forget(settings.weights.values())
    if not frame.positions:
        return settings
    density = {"density": Term("density") / frame.volume}
    weights = {name: frame.moved(field) for name, field in settings.weights.items()}
    weights = {
        name: weights.get(name) or frame.carried(field, "density").put(density).field(field.key)
        for name, field in settings.expectations.items()
    }
    times = tuple(max(time - frame.start, 0.0) for time in settings.times)
    return settings.model_copy(update={"expectations": weights, "times": times})


def in_frame(problem: Problem, frame: Frame) -> Problem:
    """Return the problem in the variables of the frame, in which its walls stand still."""
    stretch, names = list(frame.stretch.values()), problem.names
    scale = Term(1.0) if problem.backward else frame.volume  # of the solution
    changes: dict[str, Any] = {
        "horizon": None if problem.horizon is None else frame.span,
        "axes": {
            name: _standing(axis, frame, scale, frame.stretch[name])
            for name, axis in problem.axes.items()
        },
        "drift": tuple(
            ((frame.carried(field) - frame.velocity[name]) / s).field(field.key)
            if frame.moving
            else frame.moved(field)
            for name, field, s in zip(names, problem.drift, stretch, strict=True)
        ),
        "covariance": tuple(
            tuple(frame.moved(c, Term(1.0) / (a * b)) for c, b in zip(row, stretch, strict=True))
            for row, a in zip(problem.covariance, stretch, strict=True)
        ),
        "discount": frame.moved(problem.discount),
        "source": frame.moved(problem.source, scale),
        "obstacle": frame.moved(problem.obstacle),
        "regions": _with_values(problem, lambda value, _: frame.moved(value)),
        "states": problem.with_rates(frame.moved),
    }
    if problem.terminal and frame.moving:
        terminal = frame.carried(problem.terminal).put({"t": Term(frame.span)})
        changes["terminal"] = terminal.field("problem.terminal")
    if isinstance(problem.reentry, Field):
        changes["reentry"] = frame.moved(problem.reentry)
    elif problem.reentry and frame.moving:
        changes["reentry"] = Carried.model_construct(**vars(problem.reentry), frame=frame)
    if law := problem.jumps:
        for name in law.axes or names:
            if frame.stretch[name].names:
                raise InputError(f"problem.axes.{name}", "an axis with jumps must keep its length")
        changes["jumps"] = law.model_copy(update={"intensity": frame.moved(law.intensity)})
    events = []
    for event in problem.events or ():
        value = frame.with_own_points(frame.carried(event.value, problem.unknown))
        value = value.put({problem.unknown: Term(problem.unknown) / scale}) * scale
        times = tuple(time - frame.start for time in event.at)
        events.append(Event.model_construct(at=times, value=value.field(event.value.key)))
    return problem.model_copy(update=changes | {"events": tuple(events) or None})


def _with_values(problem: Problem, new: Callable[[Field | None, str], Any]) -> Any:
    """The regions, each with a new value that is made from its own and from the key of that."""
    return problem.regions and {
        name: one.model_copy(update={"value": new(one.value, f"problem.regions.{name}.value")})
        for name, one in problem.regions.items()
    }


def _standing(axis: Axis, frame: Frame, scale: Term, stretch: Term) -> Axis:
    factors = {"value": scale, "rate": Term(1.0) / stretch, "flux": scale / stretch}
    ends = tuple(
        end
        if isinstance(end, str)
        else end.model_copy(update={k: frame.moved(getattr(end, k), factors[k]) for k in factors})
        for end in axis.boundary
    )
    limits = dict(zip(("min", "max"), map(float, axis.ends), strict=True)) if axis.moves else {}
    return axis.model_copy(update={"boundary": ends, **limits})


def _one_event_a_time(problem: Problem) -> dict[str, Any]:
    """Events at one time are composed in their order, and any at the first time with the data."""
    assert problem.events
    unknown, horizon = problem.unknown, problem.horizon or 0.0
    groups: dict[float, list[Field]] = {}
    for event in problem.events:
        for time in sorted(set(event.at)):
            near = (t for t in (0.0, horizon, *groups) if abs(t - time) < 1e-11 * horizon)
            groups.setdefault(next(near, time), []).append(event.value)

    def composed(fields: list[Field], before: Term) -> Term:
        for field in fields:
            before = problem.term(field, unknown).put({unknown: before})
        return before

    key, first = ("terminal", horizon) if problem.backward else ("initial", 0.0)
    changes: dict[str, Any] = {}
    if first in groups and (data := getattr(problem, key)):
        if isinstance(data, Start):
            raise InputError("problem.events", "one at the start needs an expression as `initial`")
        value = composed(groups.pop(first), problem.term(data)).put({"t": Term(first)})
        changes[key] = value.looked_up(problem.variables[:-1]).field(data.key)
    events = []
    for time, fields in sorted(groups.items()):
        after = composed(fields, Term(unknown)).field(fields[0].key)
        events.append(Event.model_construct(at=(time,), value=after))
    return changes | {"events": tuple(events) or None}


def _above(problem: Problem, obstacle: Field) -> dict[str, Any]:
    """Data below the obstacle never count, since the process would be stopped just before."""
    floor = problem.term(obstacle)

    def raised(field: Field | None, *more: str) -> Term:
        return Term.applying("max", problem.term(field, *more) if field else 0.0, floor)

    axes = {}
    for name, axis in problem.axes.items():
        ends = list(axis.boundary)
        for side, absorbs in enumerate(axis.absorbing):
            if absorbs and not axis.condition(side, "rate"):
                value = raised(axis.condition(side, "value"))
                key = f"problem.axes.{name}.boundary[{side}].value"
                ends[side] = Condition.model_construct(value=value.field(key))
        axes[name] = axis.model_copy(update={"boundary": tuple(ends)})
    events = tuple(
        event.model_copy(update={"value": raised(event.value, "value").field(event.value.key)})
        for event in problem.events or ()
    )
    end = Term(0.0 if problem.steady else problem.horizon or 0.0)
    terminal = raised(problem.terminal).put({"t": end}).field("problem.terminal")
    regions = _with_values(problem, lambda value, key: raised(value).field(key))
    return {"axes": axes, "events": events or None, "terminal": terminal, "regions": regions}
