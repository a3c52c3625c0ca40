"""The error of a solution, from a companion with half the steps, and half the nodes on each axis.

At order p the two differ by ``2^p - 1`` times the error. One divisor serves every order: the
estimate is 1.2 times the error at second order, 6 times at fourth, and 0.4 times at first.
Before it warns, a third solve finds the order, and with it a sharper estimate.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from dfadi_core import advice
from dfadi_core.errors import ConvergenceError, InputError
from dfadi_core.runs.accuracy import cutoff
from dfadi_core.runs.accuracy.differences import WHOLE, Difference, Probes, Region, subject
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.solution import Solution

DIVISOR = 2.5
DOUBTFUL = 0.01
_SOUND = 0.003  # an estimate below this answers the symptoms of a coarse mesh
_HOPELESS = 0.2  # an estimate above this has no order to speak of, so the divisor is one
_MANY = 24  # steps, from which a companion with several axes takes only a third
_ORDERS = np.linspace(1, 4, 13)
_SAFETY = 1.2
_CULPRIT = 0.3  # of the largest contribution to the error


@dataclass
class Estimate:
    errors: dict[str, float]  # by the names of the results
    notes: list[str] = field(default_factory=list)
    met: bool = False  # a tolerance


def error_name(name: str) -> str:
    return name if name == WHOLE else f"{name}_error"


def estimate(attempt: Attempt, solution: Solution, region: Region, probes: Probes) -> Estimate:
    """``region`` is the part of the domain that was asked for."""
    for odd in (False, True):
        try:
            return _Comparison(attempt, solution, region, probes, odd).estimate()
        except (InputError, ConvergenceError) as error:
            note = f"the error could not be estimated, since a coarser solve failed ({error})"
    return Estimate({WHOLE: math.nan}, [f"{note}: compare with a finer one"])


class _Comparison:
    def __init__(
        self, attempt: Attempt, solution: Solution, region: Region, probes: Probes, odd: bool
    ) -> None:
        self._attempt, self._solution, self._odd = attempt, solution, odd
        self._region, self._probes = region, probes
        self._inner = cutoff.away_from_walls(attempt, region)
        self._parts = [*attempt.problem.axes, *[None] * bool(attempt.timeline)]
        self._companion = self._half = attempt.coarsened(self._parts, odd=odd)
        if attempt.timeline and len(self._parts) > 2 and attempt.timeline.count >= _MANY:
            # On a small grid a step costs little less for having a quarter of the nodes.
            self._companion = attempt.coarsened(self._parts[:-1], odd=odd).coarsened([None], 1 / 3)
        self._coarse = self._companion.solve()

    def _between(self, first: Solution, second: Solution) -> Difference:
        return Difference(first, second, self._inner, {**self._probes, **self._solution.wells})

    def estimate(self) -> Estimate:
        solution = self._solution
        difference = self._between(solution, self._coarse)
        sizes = {name: difference.sizes[name] for name in difference.shares()}
        errors = {name: amount / DIVISOR for name, amount in difference.amounts.items()}
        if any(errors[name] > DOUBTFUL * size for name, size in sizes.items()):
            if self._companion is not self._half:
                self._companion, self._coarse = self._half, self._half.solve()
                return self.estimate()
            hopeless = errors[WHOLE] > _HOPELESS
            errors |= (
                difference.amounts if hopeless else self._by_observed_order(difference.amounts)
            )
        shares = {name: float(errors[name] / size) for name, size in sizes.items()}
        notes = solution.symptoms * (shares[WHOLE] > _SOUND)
        # A companion that is far off would spread to walls that the solution never sees.
        usable = difference.amounts[WHOLE] < DIVISOR * DOUBTFUL
        closed = (self._companion, self._coarse) if usable else (self._attempt, solution)
        # If the two together pass the limit, the larger one is named.
        limit = min(max(DOUBTFUL - shares[WHOLE], shares[WHOLE]), DOUBTFUL)
        effects, warnings = cutoff.effects(*closed, solution, self._region, self._probes, limit)
        together = shares[WHOLE] + effects.get(WHOLE, 0.0) * (not warnings)
        worst = WHOLE if together > DOUBTFUL else max(shares, key=shares.__getitem__)
        if (share := together if worst == WHOLE else shares[worst]) > DOUBTFUL:
            notes.append(advice.on_error(subject(worst, solution), share, self._lacking(worst)))
        errors = {name: error + effects.get(name, 0.0) for name, error in errors.items()}
        named = {error_name(name): errors[name] for name in errors if name not in solution.wells}
        return Estimate(named, notes + warnings)

    def _by_observed_order(self, far: dict[str, float]) -> dict[str, float]:
        """Sharper errors, from a third solve at three quarters of the resolution."""
        attempt = self._attempt
        nearer = attempt.coarsened(self._parts, 0.75, self._odd)
        ratios = np.divide(attempt.resolution, nearer.resolution)
        # Where a coefficient steps, the error depends on where the nodes fall.
        if (
            self._solution.equation.coefficients.steps
            or not 1.2 < min(ratios) <= max(ratios) < 1.55
        ):
            return {}
        near = self._between(self._solution, nearer.solve()).amounts
        growth = min(ratios) ** _ORDERS - 1
        errors = {}
        for name in far.keys() & near.keys():
            if 0 < 2 * near[name] < far[name]:  # else the three show no order at all
                at = np.interp(far[name] / near[name], (2**_ORDERS - 1) / growth, _ORDERS)
                errors[name] = _SAFETY * max(near[name] / (min(ratios) ** at - 1), far[name] / 15)
        return errors

    def _lacking(self, name: str) -> list[str | None]:
        """The axes, and None for the steps, whose resolution is to blame for an error."""
        blamed = {}
        for part in self._parts:
            # Restoring one part alone to the companion shows what that part contributes.
            others = set(self._parts) - {part}
            better = self._attempt.coarsened(others, odd=self._odd).solve() if others else None
            amounts = self._between(better or self._solution, self._coarse).amounts
            blamed[part] = amounts.get(name, math.inf)
        return [part for part in self._parts if blamed[part] >= _CULPRIT * max(blamed.values())]
