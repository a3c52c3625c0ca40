"""The change of variable that holds moving walls still, and lets time start at zero.

An axis from a(t) to b(t) is ``x = a(t) + (xi - a(0)) s(t)``, where the stretch s is its length over
that at the start. In xi the drift is ``(drift - dx/dt)/s``, the noise is divided by s, and a
density is multiplied by it.
"""

import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.errors import InputError
from dfadi_core.spec.expression import AT
from dfadi_core.spec.field import Field, Moving
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.start import Start
from dfadi_core.spec.terms import Term
from dfadi_core.survey.features import survey
from dfadi_core.survey.times import pieces

_MET = 1e-9  # of the first length: walls this close have met


class Frame:
    """Its terms are in xi, which keeps the axis's name, and in the time since the start."""

    def __init__(self, problem: Problem) -> None:
        self.start, self._problem = problem.start or 0.0, problem
        self.span = (math.inf if problem.horizon is None else problem.horizon) - self.start
        self.positions = {"t": Term("t") + self.start} if self.start else {}
        self.moving = [name for name, axis in problem.axes.items() if axis.moves]
        self.stretch = dict.fromkeys(problem.axes, Term(1.0))
        self.velocity = dict.fromkeys(problem.axes, Term(0.0))
        for name in self.moving:
            self._follow(name)

    def _follow(self, name: str) -> None:
        axis, key = self._problem.axes[name], f"problem.axes.{name}"
        if self.span == math.inf:
            raise InputError(key, "walls that move need a finite `horizon`")
        first, last = axis.ends
        lower, upper = (
            self._path(end, f"{key}.{word}") if isinstance(end, Moving) else Term(at)
            for word, end, at in (("min", axis.min, first), ("max", axis.max, last))
        )
        stretch, run = (upper - lower) / (last - first), {"t": (0.0, self.span)}
        values = _over(stretch, pieces([stretch.field(key)], run, 32))
        meetings = survey(Term.applying("<=", stretch, 1e-3 * _MET).field(key), "t", run).jumps
        if meetings.size:
            # They may close in until the horizon, and meet there.
            rest = self.span - meetings[0]
            closing = rest < _MET * self.span or _over(stretch, self.span - rest / 2) > 0
            if meetings.size > 1 or abs(values[-1]) > _MET or not closing:
                time = self.start + meetings[0]
                raise InputError(key, f"the walls meet at t = {time:.10g}: end the `horizon` there")
        stretch = Term(1.0) if np.ptp(values) <= 1e-12 else stretch
        self.positions[name] = lower + (Term(name) - first) * stretch
        self.velocity[name] = self.positions[name].derivative("t", (0.0, self.span))
        if values[-1] <= _MET:
            if not any(axis.absorbing) and not self._problem.backward:
                raise InputError(f"{key}.boundary", "walls that meet must let the mass out")
            stretch = (stretch**2 + _MET**2) ** 0.5  # so that the coefficients stay finite
        self.stretch[name] = stretch

    def _path(self, end: Moving, key: str) -> Term:
        end.path.key = key
        path = Term.of(end.path, ["t"]).put({"t": Term("t") + self.start})
        field, run = path.field(key), {"t": (0.0, self.span)}
        found, times = survey(field, "t", run), pieces([field], run, 32)
        for time in np.union1d(times[~np.isfinite(_over(path, times))], found.poles.position):
            raise InputError(key, f"is not finite at t = {self.start + time:g}")
        for time in self.start + found.jumps:
            raise InputError(key, f"jumps at t = {time:.6g}, and a wall must move continuously")
        return path

    @property
    def last(self) -> float:
        """The time at which a run ends; a steady state has none."""
        return 0.0 if self._problem.backward or self._problem.steady else self.span

    @property
    def volume(self) -> Term:
        """The product of the stretches."""
        return functools.reduce(operator.mul, self.stretch.values())

    def carried(self, field: Field, *more: str) -> Term:
        """A field of the problem, and perhaps of ``more`` variables, in the new ones."""
        return self._problem.term(field, *more).put(self.positions)

    def moved(self, field: Any, factor: Term | None = None) -> Any:
        """A field in the new variables, times a factor. None stays None."""
        if field is None or (field.is_sampled and not self.moving):
            return field
        return (self.carried(field) * (factor or 1.0)).field(field.key)

    def with_own_points(self, term: Term) -> Term:
        """A carried event, with the points at which it reads the solution in xi too."""
        if not (self.moving and isinstance(term.tree, tuple)):
            return term
        operation, operands = term.tree[0], [self.with_own_points(Term(x)) for x in term.tree[1:]]
        for k, name in enumerate(self.stretch if operation == AT else (), 1):
            origin = self.positions.get(name, Term(name)).put({name: Term(0.0)})
            operands[k] = (operands[k] - origin) / self.stretch[name]
        return Term.applying(operation, *operands)

    def to_user(self, name: str, xi: Any, time: Any) -> Array:
        """Positions on one axis, in the user's coordinate."""
        return _over(self.positions.get(name, Term(name)), time, {name: xi}) + 0 * xi

    def from_user(self, point: Sequence[float], time: float) -> list[float]:
        origins = (self.to_user(name, 0.0, time) for name in self.stretch)
        return [
            float((x - origin) / stretch)
            for x, origin, stretch in zip(point, origins, self.stretches(time), strict=False)
        ] + list(point[len(self.stretch) :])  # A state stays as it is.

    def stretches(self, time: float) -> Array:
        return np.array([_over(stretch, time) for stretch in self.stretch.values()])

    def velocities(self, name: str, xi: Array, time: float) -> Array:
        return _over(self.velocity[name], time, {name: xi})

    def explain(self, error: InputError) -> InputError:
        """An error found in the new variables, with what they mean."""
        hints = [f"t counts from {self.start:g}"] * bool(self.start and "t = " in error.cause)
        moved = (name for name in self.moving if f"{name} = " in error.cause)
        hints += [f"{name} is where that node stood at the start" for name in moved]
        return InputError(error.key, f"{error.cause} ({'; '.join(hints)})") if hints else error


class Carried(Start):
    """A point or a Gaussian that stays where it is while the nodes move."""

    frame: Any

    def at(self, time: float) -> Start:
        (mean, covariance), stretches = self.moments(), self.frame.stretches(time)
        mean = tuple(self.frame.from_user(mean, time))
        if self.gaussian is None:
            return Start.model_construct(point=mean, state=self.state)
        scaled = {"mean": mean, "covariance": covariance / np.outer(stretches, stretches)}
        gaussian = self.gaussian.model_copy(update=scaled)
        return Start.model_construct(gaussian=gaussian, state=self.state)


def _over(term: Term, times: Any, others: dict[str, Any] | None = None) -> Array:
    times = np.asarray(times, dtype=float)
    return term.field("")({"t": times[()], **(others or {})}) + 0 * times
