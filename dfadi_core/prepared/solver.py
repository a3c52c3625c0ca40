"""Solving the cases of a family on their common resolution."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from dfadi_core.kernels.threads import using_threads
from dfadi_core.prepared.arguments import Columns, point_of
from dfadi_core.prepared.choice import Choice
from dfadi_core.prepared.errors import Errors
from dfadi_core.prepared.family import Family, Point
from dfadi_core.prepared.resolution import Resolution
from dfadi_core.prepared.results import Results
from dfadi_core.runs.accuracy.estimate import Estimate
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.run import Solved, Standard, run
from dfadi_core.solver import add_measures
from dfadi_core.spec.settings import TOLERANCE

Outcome = tuple[Any, Results | Exception]  # the numbers of some cases, and what became of them

_HELD = 2**20  # values of results that one thread works on at a time


class Solver:
    """It is not changed by solving, so threads may share it."""

    def __init__(self, family: Family, threads: int | None) -> None:
        with using_threads(threads):
            choice = Choice(family)
        self.family, self._resolution, self._orders = family, choice.resolution, choice.orders
        self.notes, self.tolerance = choice.notes, choice.resolution.method.get("tolerance", TOLERANCE)
        self._met = bool(choice.orders) and not any(each.hopeless for each in choice.samples)
        self.template, attempt = self._one(choice.samples[0].point, self._resolution, False, threads)
        self.axes = attempt.problem.names
        sizes = " x ".join(str(axis.size) for axis in attempt.problem.axes.values())
        steps = f" and {attempt.timeline.count} steps" if attempt.timeline else ""
        self.summary = f"{sizes} nodes{steps}"
        values = sum(values.size for _, values in self.template.variables.values())
        self.most_held = max(_HELD // values, 1)

    def single(
        self, columns: Columns, keep: Collection[str] | None, check: bool, threads: int | None
    ) -> Results:
        """Solve one case. If it fails, that raises an error."""
        return self._one(point_of(columns, 0), self._resolution, check, threads)[0].only(keep)

    def parts(self, count: int, group: int, check: bool, threads: int) -> list[range]:
        """Split the cases into the parts that ``several`` takes."""
        return [range(first, first + group) for first in range(0, count, group)]

    def several(
        self, columns: Columns, group: int, keep: Collection[str] | None, check: bool, part: range
    ) -> list[Outcome]:
        """Solve some cases on one thread. The first of each group decides for its neighbours."""
        outcomes: list[Outcome] = []
        for case in part:
            resolution = self._resolution if case % group == 0 else resolution
            try:
                results, attempt = self._one(point_of(columns, case), resolution, check, 1)
            except MemoryError:
                raise
            except Exception as error:  # A user's callable may raise anything.
                outcomes.append(([case], error))
                continue
            resolution = resolution.pinned(attempt) if case % group == 0 else resolution
            if results.variables["status"][1][0] != "ok":
                results = results.only(())
            outcomes.append(([case], results.only(keep)))
        return outcomes

    def _one(
        self, point: Point, resolution: Resolution, check: bool, threads: int | None
    ) -> tuple[Results, Attempt]:
        attempts = []

        def solved(case: Standard) -> Solved:
            shown, attempt, notes = resolution.attempt(case)
            solution, found = attempt.solve(), None
            attempts.append(attempt)
            if not check and (self._orders or case.settings.check):
                found = Estimate({}, solution.symptoms * (not self._met), self._met)
            elif self._orders and not solution.diverged:
                errors = Errors(shown, attempt, solution, case.probes, self._orders)
                found = errors.estimate()
                found.notes += [errors.beyond_tolerance()] * (not found.met)
            if check or found:
                attempt.settings = attempt.settings.model_copy(update={"check": True})
            return Solved(shown, case.settings, attempt, solution, found, notes)

        request = self.family.request(point)
        result = run(request.problem, request.settings, threads, request.probes, solved)
        add_measures(request, result)
        return Results.of(result), attempts[0]
