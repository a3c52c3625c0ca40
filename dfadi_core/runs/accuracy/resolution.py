"""A family of solves of one problem, which differ in the number of nodes and steps only.

A part is the name of an axis, or None for the steps. A level gives each part a number: the gaps of
an axis, or the factor on the pace.
"""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dfadi_core.equation.discontinuities import KINKED, LOCALISED, may_step
from dfadi_core.equation.planning.forcing import given_steps, landings
from dfadi_core.equation.planning.open_ends import OpenEnds
from dfadi_core.equation.planning.plan import Plan, make_plan
from dfadi_core.mesh import remesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.timeline import Timeline, output_times
from dfadi_core.runs.accuracy.differences import Region
from dfadi_core.runs.accuracy.grading import Grading, fitted_to
from dfadi_core.runs.accuracy.step_control import Pace, Pilot
from dfadi_core.runs.accuracy.work import work
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.splitting import HARMLESS
from dfadi_core.spec.axis import Axis
from dfadi_core.spec.field import Field
from dfadi_core.spec.jumps import GivenDensity, size_variables
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings

Part = str | None
Level = Mapping[Part, float]

_SNAPSHOTS = 32
_MOST_RESTARTED = 2**16  # nodes; above, an unplanned unsplit run would break the budget


class Family:
    """Parts that the user gave are at their ``given`` level in the end, and coarser on the way."""

    def __init__(self, problem: Problem, settings: Settings, horizon: float) -> None:
        self.problem, self.settings, self.horizon = problem, settings, horizon
        self.parts: list[Part] = [*problem.axes, *[None] * (horizon < math.inf)]
        self.given: dict[Part, float] = {
            name: axis.size - 1 for name, axis in problem.axes.items() if axis.nodes
        }
        self.free = [name for name in problem.axes if name not in self.given]
        self.gradings: dict[str, Grading] = {}
        self.spent = 0.0  # the work of the solves so far
        self.notes: list[str] = []
        self._pace: Pace | None = None
        self._steps: Timeline | None = None
        if settings.steps:
            self.given[None] = 1.0
            self._steps, self.notes = given_steps(problem, settings)
        weights = list(settings.expectations.values())
        sample = self.on_nodes(dict.fromkeys(problem.axes, 32) | self.given)
        self._open = OpenEnds(sample, horizon, weights=weights)
        self._plan: Plan | None = None
        self._attempts: dict[Hashable, Attempt] = {}
        self._solved: dict[Hashable, Solution] = {}

    def _axis(self, name: str, gaps: int) -> Axis:
        axis = self.problem.axes[name]
        if name in self.gradings:
            return axis.with_points(self.gradings[name].points(gaps + 1))
        return axis if gaps == self.given.get(name) else remesh.resampled(axis, gaps + 1)

    def on_nodes(self, level: Level) -> Problem:
        """The problem on the nodes that a result at this level shows."""
        axes = {name: self._axis(name, int(level[name])) for name in self.problem.axes}
        return remesh.on_axes(self.problem, axes)

    def _timeline(self, factor: float) -> Timeline:
        unit = 2 * self.settings.unit  # so that a companion can take half
        if self._pace and unit <= 4:
            timeline = self._pace.timeline(max(factor, 1), unit)
        elif self._pace:  # so much rounding would keep a double level from doubling the steps
            timeline = self._pace.simplified().timeline(1, unit).scaled(max(factor, 1), unit)
        else:
            assert self._steps is not None
            timeline = self._steps.scaled(1.0, unit) if unit > 2 else self._steps
        return timeline if factor >= 1 else timeline.coarsened(self.problem.backward, factor)

    def _key(self, level: Level) -> Hashable:
        levels = ((level[part], part and self.gradings.get(part)) for part in self.parts)
        return self.settings.runs, self.settings.stencil, *levels

    def attempt(self, level: Level, timeline: Timeline | None = None) -> Attempt:
        if not timeline and (known := self._attempts.get(self._key(level))):
            return known
        problem = self._open.extended(self.on_nodes(level))
        self._plan = self._plan or make_plan(problem, self.settings, self.horizon)
        # The search sees what splitting costs. Only a cross term can make it unstable.
        small = math.prod(axis.size for axis in problem.axes.values()) <= _MOST_RESTARTED
        harmless = HARMLESS if problem.crossed and small else math.inf
        steps = timeline or (self._timeline(level[None]) if None in self.parts else None)
        attempt = Attempt(problem, self.settings, self._plan, steps, None, harmless)
        if timeline:  # for a pilot, which takes single steps
            attempt.settings = self.settings.model_copy(update={"extrapolation": None})
        else:
            self._attempts[self._key(level)] = attempt
        return attempt

    def final(self, level: Level) -> Attempt:
        """With a plan of its own; the others share that of the last pilot."""
        attempt = self.attempt(level)
        return replace(attempt, plan=make_plan(attempt.problem, self.settings, self.horizon))

    def solve(self, level: Level) -> Solution:
        if (key := self._key(level)) not in self._solved:
            attempt = self.attempt(level)
            self._solved[key] = attempt.solve()
            self.spent += work(attempt)
        return self._solved[key]

    def forget(self) -> None:
        self._solved.clear()
        self._attempts.clear()

    def find_pace(self, level: Level, region: Region, may_refine: bool = False) -> None:
        """Let a pilot on these nodes choose the pace, unless the steps are given."""
        if self._attempts:  # the nodes have changed much since the plan was made
            self._plan = None
        self.forget()
        if None in self.parts and None not in self.given:
            stops, self.notes = landings(
                self.problem, output_times(self.horizon, self.settings.times)
            )
            self._pace = Pilot(self.attempt(level, stops), region, may_refine).pace()

    def regrade(self, name: str, level: Level, region: Region) -> Grading:
        """A grading of one axis for the solution at this level, over the whole run."""
        attempt, weights = self.attempt(level), np.ones(1)
        if timeline := attempt.timeline:
            edges, outputs = timeline.edges(), timeline.outputs
            seen = np.union1d(edges[:: -(-edges.size // _SNAPSHOTS)], outputs)
            single = self.settings.model_copy(update={"extrapolation": None})
            attempt = replace(attempt, settings=single, timeline=timeline.with_outputs(seen))
            # What happens long before the next output matters less.
            if self.problem.backward:
                weights = (self.horizon - seen) / (
                    self.horizon - outputs[np.searchsorted(outputs[1:-1], seen, "right")]
                )
            else:
                weights = seen / outputs[1 + np.searchsorted(outputs[1:-1], seen)]
        axis, ends = self.problem.names.index(name), self.problem.axes[name].ends
        with np.errstate(all="ignore"):
            return fitted_to(attempt.solve(), axis, ends, region, weights)

    def fewest_gaps(self, name: str, level: Level) -> int:
        """From the level's own, doubled until no bump or layer in the data falls between nodes."""
        problem, gaps = self.problem, int(level[name])
        data = [*problem.coefficients, *problem.data, problem.terminal, problem.initial]
        fields = [f for f in data if isinstance(f, Field) and may_step(f, [name], LOCALISED)]
        if not fields:
            return gaps
        grid, most = Grid(self.on_nodes(level)), gaps * (512, 16, 4)[len(problem.axes) - 1]
        mesh, points = grid.meshes[problem.names.index(name)], self._axis(name, most).points()
        time = self.horizon * 0.47 if self.horizon < math.inf else 0.0
        for field in fields:
            values = np.nan_to_num(grid.along(field, mesh, points, time), posinf=0, neginf=0)
            variation = abs(np.diff(values, axis=0)).sum()
            while (
                gaps < most
                and abs(np.diff(values[:: most // gaps], axis=0)).sum() < 0.7 * variation
            ):
                gaps *= 2
        return gaps

    def may_grade(self, name: str) -> bool:
        law = self.problem.jumps
        joint = isinstance(law, GivenDensity) and size_variables(
            law, list(law.axes or self.problem.axes)
        ) != ["z"]
        return not joint and self.settings.stencil != "df-nodal"

    def work(self, level: Level, known: Level) -> float:
        """That of a level, scaled from the attempt at a ``known`` one: building is slow."""
        like = self.attempt(known)
        sizes = [axis.size * level[name] / known[name] for name, axis in like.problem.axes.items()]
        timeline = self._timeline(level[None]) if None in level else None
        unsplit_from = like.unsplit_from
        if unsplit_from and len(sizes) == 1:  # it follows the stiffness
            unsplit_from *= (like.resolution[0] / sizes[0]) ** 2
        return work(replace(like, timeline=timeline, unsplit_from=unsplit_from), sizes)

    def adopt(self, **keys: Any) -> None:
        self.settings = self.settings.model_copy(update=keys)

    @property
    def _is_usual(self) -> bool:
        """Whether the method is known to be of second order, and the solution may be smooth."""
        settings = self.settings
        free = self._pace or None not in self.parts
        return bool(free and settings.usual and settings.limiter and not self.problem.obstacle)

    def most_runs(self) -> int:
        """That it is free to extrapolate. Four need a smooth solution, and thin out a series."""
        problem, settings = self.problem, self.settings
        series = problem.absorbs or problem.exchanges or settings.expectations or settings.history
        if settings.extrapolation or not (self._pace and self._is_usual):
            return 1
        series = settings.history or (series and not problem.backward)
        return 4 if settings.wide and not series else 2

    def may_widen(self) -> bool:
        problem, plan = self.problem, self._plan
        # A faint kink leaves an error of low order, which the companion's own would hide.
        fields = *problem.coefficients, *problem.data
        kinks = any(may_step(field, problem.variables, KINKED) for field in fields)
        rough = kinks or problem.jumps or problem.events or (plan and plan.fitted)
        if self._pace and any(stretch.unsplit for stretch in self._pace.stretches):
            return False  # sparse factors of nine bands, for each length of step, cost too much
        free = self.settings.widening and not self.settings.wide and self._is_usual
        return bool(free and len(problem.axes) > 1 and not rough)
