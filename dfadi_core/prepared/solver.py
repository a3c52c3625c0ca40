"""Solving the cases of a family on their common resolution: in lanes, or else one by one."""

import contextlib
import math
from collections.abc import Collection
from typing import Any

import numpy as np

from dfadi_core.kernels.lanes import WIDTH
from dfadi_core.kernels.threads import using_threads
from dfadi_core.prepared.arguments import Columns, point_of
from dfadi_core.prepared.choice import Choice
from dfadi_core.prepared.errors import Errors
from dfadi_core.prepared.family import Family, Point
from dfadi_core.prepared.lanes.agreement import agrees
from dfadi_core.prepared.lanes.batch import Batch
from dfadi_core.prepared.lanes.formulas import Unsuited, may_suit
from dfadi_core.prepared.resolution import Resolution
from dfadi_core.prepared.results import Results
from dfadi_core.runs.accuracy.estimate import Estimate
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.result import Run
from dfadi_core.runs.run import Solved, Standard, run
from dfadi_core.solver import add_measures
from dfadi_core.spec.settings import TOLERANCE

Outcome = tuple[Any, Results | Exception]  # the numbers of some cases, and what became of them
Names = Collection[str] | None  # of the results to keep

_HELD = 2**16  # values of results that one thread works on at a time, which stay in its cache


class Solver:
    """Solves the cases of a model. It is not changed by solving, so threads may share it.

    ``template`` holds the results of one case, and so has the names and shapes of all.
    """

    def __init__(self, family: Family, threads: int | None) -> None:
        with using_threads(threads):
            # The lanes gain more than the wide stencil would, and cannot take it.
            choice = Choice(family, **{"widening": False} if may_suit(family) else {})
        self.family, self._resolution, self._orders = family, choice.resolution, choice.orders
        unused = "is varied, but the problem does not use it: check its spelling"
        self.notes = [*(f"{name} {unused}" for name in family.unused()), *choice.notes]
        self.tolerance = choice.resolution.method.get("tolerance", TOLERANCE)
        # This says that every sample has met the tolerance.
        self._met = bool(choice.orders) and not any(each.hopeless for each in choice.samples)
        points = [sample.point for sample in choice.samples]
        reference, attempt = self._one(self._resolution, points[0], threads=threads)
        self._centre, self.template = points[0], Results.of(reference)
        self.axes, self._lanes = attempt.problem.names, self._checked_lanes(points)
        sizes = " x ".join(str(axis.size) for axis in attempt.problem.axes.values())
        steps = f" and {attempt.timeline.count} steps" if attempt.timeline else ""
        self.summary = f"{sizes} nodes{steps}" + ", in lanes" * bool(self._lanes)
        values = sum(values.size for _, values in self.template.variables.values())
        values += attempt.timeline.count if attempt.timeline else 0  # for what each step records
        self.cases_at_once = max(_HELD // values, 1)

    def _new_lanes(self) -> Batch:
        reference, attempt = self._one(self._resolution, self._centre)
        return Batch(self.family, attempt, reference)

    def _checked_lanes(self, points: list[Point]) -> Batch | None:
        # A key that the lanes miss is a KeyError, and a user's function may refuse their arrays.
        with contextlib.suppress(Unsuited, KeyError, TypeError, ValueError):
            if may_suit(self.family):
                lanes = self._new_lanes()
                general = [Results.of(self._one(self._resolution, point)[0]) for point in points]
                return lanes if agrees(lanes, points, general, self.tolerance) else None
        return None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lanes": bool(self._lanes)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._lanes = self._new_lanes() if state["_lanes"] else None

    def single(self, columns: Columns, keep: Names, check: bool, threads: int | None) -> Results:
        """Solve one case. If it fails, that raises an error."""
        point, ranges = point_of(columns, 0), self.family.ranges
        if self._lanes and not check and all(a <= point[k] <= b for k, (a, b) in ranges.items()):
            results, sound = self._lanes(columns)
            if sound[0]:
                return results.only(keep)
        return Results.of(self._one(self._resolution, point, check, threads)[0]).only(keep)

    def parts(self, count: int, group: int, check: bool, threads: int) -> list[range]:
        """Split the cases into the parts that ``several`` takes, without splitting a group."""
        size = group
        if self._lanes and not check:
            wanted = min(self.cases_at_once, math.ceil(count / threads))
            size *= max(WIDTH * math.ceil(wanted / (WIDTH * group)), 1)  # It fills all lanes.
        return [range(first, min(first + size, count)) for first in range(0, count, size)]

    def several(
        self, columns: Columns, group: int, keep: Names, check: bool, part: range
    ) -> list[Outcome]:
        """Solve some cases on one thread. A group repeats the solver's choices for its first."""
        outcomes: list[Outcome] = []
        left = np.arange(part.start, part.stop)
        if self._lanes and not check:
            own = {name: column[part.start : part.stop] for name, column in columns.items()}
            results, sound = self._lanes(own)
            for name, (lower, upper) in self.family.ranges.items():
                sound &= (own[name] >= lower) & (own[name] <= upper)
            sound, results = sound.reshape(-1, group).all(axis=1).repeat(group), results.only(keep)
            if sound.any():
                outcomes.append((left[sound], results if sound.all() else results.at(sound)))
            left = left[~sound]
        resolution = self._resolution
        for case in left.tolist():
            leads = case % group == 0
            resolution = self._resolution if leads else resolution
            try:
                found, attempt = self._one(resolution, point_of(columns, case), check)
            except MemoryError:
                raise
            except Exception as error:  # A user's callable may raise anything.
                outcomes.append(([case], error))
                continue
            resolution = resolution.pinned(attempt) if leads else resolution
            outcomes.append(([case], Results.of(found).only(keep if found.status == "ok" else ())))
        return outcomes

    def _one(
        self, resolution: Resolution, point: Point, check: bool = False, threads: int | None = 1
    ) -> tuple[Run, Attempt]:
        """Solve one case as ``solve`` does, on a given resolution."""
        attempts = []

        def solved(case: Standard) -> Solved:
            shown, attempt, notes = resolution.attempt(case)
            checked = attempt.settings.model_copy(update={"check": True})
            attempt.settings = checked if check else attempt.settings
            solution, found = attempt.solve(), None
            attempts.append(attempt)
            # A case between the samples may be harder than they are, which its symptoms can show.
            doubtful = self._met and solution.symptoms
            if self._orders and (check or doubtful) and not solution.diverged:
                errors = Errors(shown, attempt, solution, case.probes, self._orders)
                found = errors.estimate()
                found.notes += [errors.beyond_tolerance()] * (not found.met)
                found.errors = found.errors if check else {}
            elif not check and (self._orders or case.settings.default or case.settings.check):
                found = Estimate({}, solution.symptoms, self._met)
            # With its check on, ``run`` takes the estimate that is found here, or else makes one.
            attempt.settings = checked if found else attempt.settings
            return Solved(shown, case.settings, attempt, solution, found, notes)

        request = self.family.request(point)
        result = run(request.problem, request.settings, threads, request.probes, solved)
        add_measures(request, result)
        return result, attempts[0]
