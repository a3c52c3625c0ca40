"""Finding the parameters at which an expression of a case's results is zero, or least.

Each parameter is handled as a share of its range, so the search runs on the unit cube.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from dfadi_core import ConvergenceError, InputError
from dfadi_core.surface import evaluator, names
from dfadi_sweep.evaluation.case import Case
from dfadi_sweep.evaluation.outcome import Outcome

Point = tuple[float, ...]

_SCAN = np.linspace(0, 1, 9).tolist()  # A search over one parameter first tries these shares.
_NEAR = 0.01  # Slopes and curvatures are taken over this share of a range.
_MOST_SOLVES = 150  # A minimum gets this many for each of its parameters.
_CONDITIONS = {"<", "<=", ">", ">=", "==", "!=", "and", "or"}


class Found(NamedTuple):
    """The end of a search, in shares of the ranges. ``point`` is None if nothing was found."""

    point: Point | None
    errors: list[float]
    notes: list[str]
    bracket: tuple[float, float] | None = None


class _Objective:
    """The expression as a function of a point. It is NaN where the case cannot be solved."""

    def __init__(self, case: Case, evaluate: Callable[[Case], Outcome]) -> None:
        assert case.template is not None
        self._case, self._template, self._evaluate = case, case.template, evaluate
        self.search = case.template.search
        self._tree = case.objective()
        self.is_condition = isinstance(self._tree, tuple) and self._tree[0] in _CONDITIONS
        self.values: dict[Point, float] = {}
        self.errors: dict[Point, float] = {}  # what the solver's estimates make of each value
        self.failure = "it is not a number"

    def outcome(self, point: Point) -> Outcome:
        return self._evaluate(self._case.at(point))

    def __call__(self, *shares: float) -> float:
        point = tuple(min(max(float(share), 0.0), 1.0) for share in shares)
        if point not in self.values:
            self.values[point] = self.errors[point] = math.nan
            try:
                self._measure(point, self.outcome(point).scalars | self.search.at(point))
            except (InputError, ConvergenceError) as error:
                self.failure = str(error)
        return self.values[point]

    def _measure(self, point: Point, results: dict[str, float]) -> None:
        inputs = {name: np.float64(results.get(name, math.nan)) for name in names(self._tree)}
        if np.isnan(list(inputs.values())).any():  # A condition would take NaN for false.
            return
        evaluate = evaluator(self._tree)
        with np.errstate(all="ignore"):
            value = float(evaluate(inputs))
            changes = [
                max(
                    abs(float(evaluate(inputs | {name: x + sign * error})) - value)
                    for sign in (-1, 1)
                )
                for name, x in inputs.items()
                if (error := results.get(f"{name}_error", 0.0)) > 0
            ]
        self.values[point] = value if math.isfinite(value) else math.nan
        self.errors[point] = sum(changes)

    def place(self, *shares: float) -> str:
        return ", ".join(f"{name} = {x:.4g}" for name, x in self.search.at(shares).items())


def search(case: Case, evaluate: Callable[[Case], Outcome]) -> Outcome:
    """Return the outcome at the parameters that are found, with those among its results."""
    objective = _Objective(case, evaluate)
    wanted = objective.search
    found = _minimum(objective) if wanted.root is None else _root(objective)
    undefined = [point for point, value in objective.values.items() if math.isnan(value)]
    if undefined:
        note = f"the search's expression has no value at {objective.place(*undefined[0])}"
        if len(undefined) == len(objective.values):
            raise ConvergenceError(f"{note}, or anywhere else: {objective.failure}")
        found.notes.append(f"{note} ({objective.failure}): narrow the range")
    results = dict.fromkeys(wanted.result_names(), math.nan)
    outcome = Outcome() if found.point is None else objective.outcome(found.point)
    if found.point is not None:
        results |= wanted.at(found.point) | {"search_value": objective.values[found.point]}
        ends = (wanted.at(np.add(found.point, np.multiply(k, found.errors))) for k in (-1, 1))
        for name, x in itertools.chain.from_iterable(end.items() for end in ends):
            results[f"{name}_error"] = np.fmax(results[f"{name}_error"], abs(x - results[name]))
    for ending, share in zip(("lower", "upper"), found.bracket or (), strict=False):
        results |= {f"{name}_{ending}": x for name, x in wanted.at([share]).items()}
    results["search_solves"] = len(objective.values) + (found.point is not None)
    outcome.scalars |= {name: float(results[name]) for name in sorted(results)}
    outcome.solve_scalars += wanted.names
    outcome.notes = [*found.notes, *outcome.notes]
    return outcome


def _root(objective: _Objective) -> Found:
    """Scan for the first change of sign, and close in by Brent's method, which survives a jump."""

    def signed(share: float) -> float:
        return objective(share) - 0.5 * objective.is_condition

    def brackets() -> list[tuple[float, float]]:
        shares = sorted(share for (share,) in objective.values if not math.isnan(signed(share)))
        changes = [(a, b) for a, b in itertools.pairwise(shares) if signed(a) * signed(b) < 0]
        return sorted([*changes, *((share, share) for share in shares if signed(share) == 0)])

    scanned = [signed(share) for share in _SCAN]
    if not (first := brackets()):
        side = "true" if np.nanmax([*scanned, -1]) > 0 else "false"
        side = side if objective.is_condition else {"true": "positive", "false": "negative"}[side]
        ends = f"from {objective.place(0)} to {objective.place(1)}"
        note = f"the search found no root: its expression is {side} at all points tried {ends}"
        return Found(None, [], [note])
    notes = []
    if len(first) > 1:
        notes.append(
            f"the search found several roots and took the lowest; the next lies near "
            f"{objective.place(sum(first[1]) / 2)}: narrow the range"
        )
    (start, end), tolerance = first[0], objective.search.tolerance
    try:
        if start < end:
            optimize.brentq(signed, start, end, xtol=tolerance, maxiter=200)
    except ValueError:  # It met a point without a value, so the bracket stays as it is by then.
        pass
    lower, upper = next(pair for pair in brackets() if pair[0] >= start)
    best = min((lower, upper), key=lambda share: abs(signed(share)))
    error = upper - lower
    where = objective.place(best)
    if abs(signed(best)) > max(abs(signed(start)), abs(signed(end))):
        notes.append(f"the search's expression grows towards {where}: it may be a pole, not a root")
    beside = [share for share in (best - _NEAR, best + _NEAR) if 0 <= share <= 1]
    if signed(best) == 0 and any(signed(share) == 0 for share in beside):
        notes.append(
            f"the search's expression is zero on a whole stretch around {where}: "
            "write a condition, such as `... > 0`, to find its end"
        )
    if not objective.is_condition and objective.errors[best,] > 0:
        other = best + (_NEAR if best < 0.5 else -_NEAR)
        slope = abs(signed(other) - signed(best)) / _NEAR
        error += min(objective.errors[best,] / slope, 1.0) if slope > 0 else 1.0
    return Found((best,), [error], notes, (lower, upper))


def _minimum(objective: _Objective) -> Found:
    """Start from the best point of a scan, and go on by a method that needs no derivatives."""
    count, tolerance = len(objective.search.over), objective.search.tolerance
    starts = [(share,) for share in _SCAN]
    if count > 1:
        star = 0.5 + 0.3 * np.concatenate([np.zeros((1, count)), np.eye(count), -np.eye(count)])
        starts = list(map(tuple, star.tolist()))

    def best() -> Point:
        return min(objective.values, key=lambda point: np.nan_to_num(objective(*point), nan=np.inf))

    if np.isnan([objective(*point) for point in starts]).all():
        return Found(None, [], [])
    options = {"initial_tr_radius": 0.1, "final_tr_radius": tolerance}
    ended = optimize.minimize(
        lambda x: objective(*x),
        best(),
        method="COBYQA",
        bounds=[(0, 1)] * count,
        options=options | {"maxfev": _MOST_SOLVES * count},
    )
    point, notes = best(), []
    if not ended.success:
        notes.append(f"the search did not settle in {ended.nfev} solves: narrow the ranges")
    inside = [k for k, share in enumerate(point) if tolerance < share < 1 - tolerance]
    for k, name in enumerate(objective.search.names):
        if k not in inside:
            value = objective.search.at(point)[name]
            notes.append(
                f"the minimum lies on the edge of its range, at {name} = {value:.4g}: widen it"
            )
    errors = np.full(count, tolerance)
    errors[inside] += _uncertainty(objective, point, inside) if inside else 0.0
    if vague := [objective.search.names[k] for k in np.flatnonzero(errors > 0.1)]:
        notes.append(f"the minimum hardly determines {', '.join(vague)}: fit fewer parameters")
    return Found(point, errors.tolist(), notes)


def _uncertainty(objective: _Objective, point: Point, free: list[int]) -> np.ndarray:
    """Return the error of each free share at a minimum, from a quadratic that is fitted there.

    It is the distance to the quadratic's own minimum, plus the distance over which the quadratic
    rises by less than the solver's error.
    """
    centre = np.array(point)
    steps = np.eye(centre.size)[free] * np.minimum(_NEAR, np.minimum(centre, 1 - centre))
    sizes, value = steps.sum(axis=1), objective(*point)
    ahead, behind = (np.array([objective(*(centre + k * step)) for step in steps]) for k in (1, -1))
    curvature = np.diag(ahead + behind - 2 * value)
    for i, j in itertools.combinations(range(len(free)), 2):
        both = sum(objective(*(centre + k * (steps[i] + steps[j]))) for k in (1, -1)) - 2 * value
        curvature[i, j] = curvature[j, i] = (both - curvature[i, i] - curvature[j, j]) / 2
    # A direction whose curvature is below this share of the largest is lost in the fit's own error.
    if (
        not np.isfinite(curvature).all()
        or (principal := np.linalg.eigvalsh(curvature))[0] <= 1e-7 * principal[-1]
    ):
        return np.ones(len(free))
    inverse = np.linalg.inv(curvature)
    hidden = np.sqrt(2 * objective.errors[point] * np.diag(inverse))
    return np.asarray(np.minimum(sizes * (abs(inverse @ (ahead - behind) / 2) + hidden), 1.0))
