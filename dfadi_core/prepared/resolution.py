"""The method, the nodes and the steps that all members of a family share."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation.planning import wells
from dfadi_core.equation.planning.open_ends import OpenEnds, Wall
from dfadi_core.equation.planning.plan import Plan, make_plan
from dfadi_core.equation.planning.steps import landings, steps_to_take
from dfadi_core.equation.planning.walls import treatment
from dfadi_core.mesh import remesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.prepared import steps
from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.memory import require_memory
from dfadi_core.runs.run import Standard
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings


class Nodes(NamedTuple):
    """Points that belong to an axis with these ends. They follow the ends if those vary."""

    ends: tuple[float, float]
    points: Array

    def on(self, ends: tuple[float, float]) -> Array:
        if ends == self.ends:
            return self.points
        shares = (self.points - self.ends[0]) / (self.ends[1] - self.ends[0])
        return ends[0] * (1 - shares) + ends[1] * shares


class Extension(NamedTuple):
    """The nodes beyond an open end, and the kind of the wall at which they stop."""

    nodes: Nodes
    boundary: str


@dataclass(frozen=True)
class Resolution:
    """What is left empty is taken as the user gave it, or as ``solve`` would find it."""

    method: dict[str, Any] = field(default_factory=dict)  # changes to the solver's keys
    nodes: dict[str, int | Nodes] = field(default_factory=dict)  # a number, or a graded mesh
    timeline: Timeline | None = None
    extensions: dict[Wall, Extension] | None = None
    fitted: bool = False  # Some member has a barrier, so all get fitted fluxes if they can.
    unsplit_from: float | None = None  # the step, over the horizon, that is too long to split
    plan: Plan | None = None  # It is set only by ``pinned``.

    def settings(self, case: Standard) -> Settings:
        return case.settings.model_copy(update=self.method)

    def on_nodes(self, problem: Problem) -> Problem:
        """Return the problem on the nodes that its result shows."""
        axes = {
            name: remesh.resampled(axis, nodes)
            if isinstance(nodes := self.nodes[name], int)
            else axis.with_points(nodes.on(axis.ends))
            for name, axis in problem.axes.items()
            if name in self.nodes
        }
        return remesh.on_axes(problem, axes) if axes else problem

    def attempt(self, case: Standard) -> tuple[Problem, Attempt, list[str]]:
        """Return the problem on the nodes that are shown, the solve to make, and any warnings."""
        shown, settings, horizon = self.on_nodes(case.problem), self.settings(case), case.frame.span
        whole, (timeline, notes) = self._extended(shown, case), self._steps(shown, settings)
        require_memory(whole, timeline.outputs.size if timeline else 0)
        plan = self.plan or make_plan(whole, settings, horizon)
        if self.fitted and not plan.fitted and wells.can_be_fitted(whole, Grid(whole)):
            plan = replace(plan, fitted=True)
        attempt = Attempt(whole, settings, plan, timeline)
        if self.unsplit_from is not None:
            attempt.unsplit_from = self.unsplit_from * horizon
        small = math.prod(axis.size for axis in whole.axes.values()) <= tuning.MOST_MONITORED_NODES
        # Only the samples are monitored. A tolerance sees what splitting costs, so it needs the
        # monitor only where a cross term can make splitting unstable.
        if self.unsplit_from is not None or (self.method and not (whole.crossed and small)):
            attempt.splitting_tolerance = math.inf
        return shown, attempt, notes

    def pinned(self, attempt: Attempt) -> "Resolution":
        """Return the resolution that repeats each choice of a solve, for its close neighbours."""
        unsplit_from = attempt.unsplit_from and attempt.unsplit_from / attempt.horizon
        return replace(
            self, timeline=attempt.timeline, unsplit_from=unsplit_from, plan=attempt.plan
        )

    def _extended(self, shown: Problem, case: Standard) -> Problem:
        if self.extensions is None:
            return open_ends(shown, case).extended(shown)
        axes = dict(shown.axes)
        for (k, side), (nodes, boundary) in self.extensions.items():
            name = shown.names[k]
            parts = [nodes.on(shown.axes[name].ends), axes[name].points()]
            ends = axes[name].boundary
            points = np.concatenate(parts[::-1] if side else parts)
            ends = (ends[0], boundary) if side else (boundary, ends[1])
            axes[name] = axes[name].with_points(points, boundary=ends)
        return remesh.on_axes(shown, axes) if self.extensions else shown

    def _steps(self, problem: Problem, settings: Settings) -> tuple[Timeline | None, list[str]]:
        if problem.steady or self.timeline is None:
            return steps_to_take(problem, settings)
        assert problem.horizon
        stops, notes = landings(problem, settings, problem.horizon)
        alike = self.plan and steps.stretched(self.timeline, stops)
        return alike or steps.carried(self.timeline, stops, 2 * settings.unit), notes


def open_ends(shown: Problem, case: Standard) -> OpenEnds:
    return OpenEnds(shown, case.frame.span, weights=list(case.settings.weights.values()))


class Member(NamedTuple):
    """A problem on the nodes that are shown, and the same with its own open ends extended."""

    shown: Problem
    whole: Problem
    ends: OpenEnds

    def extension(self, wall: Wall) -> Extension:
        side, name = wall[1], self.shown.names[wall[0]]
        (lower, upper), axis = self.shown.axes[name].ends, self.whole.axes[name]
        beyond = axis.points()[axis.points() > upper if side else axis.points() < lower]
        return Extension(Nodes((lower, upper), beyond), axis.boundary[side])

    def distance(self, wall: Wall) -> float:
        """How far an open end has moved, in lengths of the axis."""
        own, whole = (p.axes[p.names[wall[0]]].ends for p in (self.shown, self.whole))
        return abs(whole[wall[1]] - own[wall[1]]) / (own[1] - own[0])

    def stays_within(self, other: "Member", wall: Wall) -> bool:
        """Whether the process would not pass the wall at which that of another member stops."""
        (k, side), name = wall, self.shown.names[wall[0]]
        if self.shown.axes[name].ends != other.shown.axes[name].ends:
            return False
        if self.ends.is_limit(wall) or self.distance(wall) <= other.distance(wall):
            same = math.isclose(self.distance(wall), other.distance(wall), abs_tol=1e-9)
            return same or not self.ends.is_limit(wall)
        axis = self.whole.axes[name].with_points(other.whole.axes[name].points())
        problem = remesh.on_axes(self.whole, {name: axis})
        return treatment(problem, Grid(problem), k, side, problem.horizon or 0.0).natural


def farthest(members: list[Member]) -> dict[Wall, Extension] | None:
    """Return for each open end the nodes of the member that needs to go farthest beyond it.

    The answer is None if an end stops at a limit of the process that the parameters move.
    """
    found = {}
    for k, axis in enumerate(members[0].shown.axes.values()):
        for wall in ((k, side) for side in (0, 1) if axis.boundary[side] == "open"):
            ranks = [(member.ends.is_limit(wall), member.distance(wall)) for member in members]
            chosen = members[ranks.index(max(ranks))]
            if max(ranks)[0] and not all(each.stays_within(chosen, wall) for each in members):
                return None
            found[wall] = chosen.extension(wall)
    return found
