"""One way to make a problem discrete, at any level, with what is known of its errors."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace

from dfadi_core.equation.planning.open_ends import OpenEnds
from dfadi_core.equation.planning.plan import Plan, make_plan
from dfadi_core.equation.planning.steps import given_steps
from dfadi_core.equation.start import sharp_start
from dfadi_core.mesh import remesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.mesh.timeline import Timeline
from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.accuracy.error_model import ErrorModel, Level, Refinement
from dfadi_core.runs.accuracy.grading import Grading
from dfadi_core.runs.accuracy.pace import Pace
from dfadi_core.runs.accuracy.work import work
from dfadi_core.runs.attempt import TIME, Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.schemes.splitting import SPLITTING_TOLERANCE
from dfadi_core.spec.axis import Axis
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings
from dfadi_core.survey.features import is_smooth

_UNSEEN = "reflecting", "open", "periodic"  # These ends need not act on the solution.


@dataclass(frozen=True)
class Pilots:
    """What has been built, solved and compared so far, under the keys of its levels."""

    attempts: dict[Hashable, Attempt] = field(default_factory=dict)
    solutions: dict[Hashable, Solution] = field(default_factory=dict)
    changes: dict[Hashable, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Candidate:
    """A method, a grading of each axis, and a pace of the steps. A variant is a new candidate.

    The result must have the ``given`` level on the axes for which the user gave nodes or steps.
    ``base`` is a coarse level, from which each axis is refined alone to find its ``models``.
    ``layers`` are the centres and widths of features that every grading of an axis must have.
    ``smooth`` says that it has several axes, and neither a real wall nor a rough start.
    Variants share their ``pilots`` for as long as they share the plan and the pace.
    """

    problem: Problem
    settings: Settings
    horizon: float
    given: dict[str, float]
    base: dict[str, float]
    open_ends: OpenEnds
    plan: Plan
    steps: Pace | Timeline | None = None
    notes: list[str] = field(default_factory=list)
    smooth: bool = False
    layers: dict[str, tuple[tuple[float, float], ...]] = field(default_factory=dict)
    gradings: dict[str, Grading] = field(default_factory=dict)
    models: dict[str, ErrorModel] = field(default_factory=dict)
    pilots: Pilots = field(default_factory=Pilots)

    @property
    def dimension(self) -> int:
        return len(self.problem.axes)

    @property
    def free(self) -> list[str]:
        """The axes in space whose nodes are left to the search."""
        return [name for name in self.problem.axes if name not in self.given]

    @property
    def has_series(self) -> bool:
        """Whether the result has series over time that the tolerance holds for."""
        problem = self.problem
        recorded = problem.absorbs or problem.exchanges or self.settings.expectations
        return bool(recorded and self.horizon < math.inf and not problem.backward)

    def singular_sides(self, axis: str) -> list[int]:
        """The sides of an axis at whose wall the noise vanishes or the drift has a pole."""
        k, kinds = self.problem.names.index(axis), self.problem.axes[axis].boundary
        noisy = not self.problem.covariance[k][k].is_zero
        return [
            side
            for side, end in enumerate(self.plan.ends[k])
            if (end.singular or end.fitted or (end.natural and noisy))
            and (end.natural or kinds[side] != "open")
        ]

    def with_base(self, level: Level) -> "Candidate":
        return replace(self, base={**self.base, **level})

    def with_model(self, axis: str, model: ErrorModel) -> "Candidate":
        return replace(self, models=self.models | {axis: model})

    def with_grading(self, axis: str, grading: Grading) -> "Candidate":
        """The candidate with a base at which half the nodes still have gaps that vary gently."""
        gaps = max(tuning.FIRST_GAPS[self.dimension], 8 * math.ceil(0.7 * grading.span))
        return replace(self, gradings=self.gradings | {axis: grading}).with_base({axis: gaps})

    def with_settings(self, **keys: object) -> "Candidate":
        return replace(self, settings=self.settings.model_copy(update=keys))

    def with_steps(self, steps: Pace | Timeline) -> "Candidate":
        return replace(self, steps=steps, pilots=Pilots())

    def replanned(self, level: Level) -> "Candidate":
        """The candidate with a plan that is made on the nodes of this level."""
        whole = self.open_ends.extended(self.on_nodes(level))
        plan = make_plan(whole, self.settings, self.horizon)
        return replace(self, plan=plan, pilots=Pilots())

    def on_nodes(self, level: Level) -> Problem:
        """The problem on the nodes that a result at this level shows."""
        return _on_nodes(self.problem, level, self.gradings)

    def _timeline(self, level: Level) -> Timeline | None:
        if self.steps is None:
            return None
        # Each span takes twice the usual multiple of steps, so that a companion can take half.
        steps, factor, unit = self.steps, level[TIME], 2 * self.settings.unit
        if isinstance(steps, Timeline):
            timeline = steps.scaled(1.0, unit) if unit > 2 else steps
        elif unit <= 4:
            timeline = steps.timeline(max(factor, 1), unit)
        else:  # So much rounding would keep a double level from doubling the steps.
            timeline = steps.simplified().timeline(1, unit).scaled(max(factor, 1), unit)
        return timeline if factor >= 1 else timeline.coarsened(self.problem.backward, factor)

    def reached(self, level: Level) -> Level:
        """The level that a solve really has, since the steps of each span are rounded up."""
        if not (isinstance(self.steps, Pace) and (timeline := self._timeline(level))):
            return level
        if (unit := 2 * self.settings.unit) <= 4:
            return {**level, TIME: self.steps.factor_of(timeline)}
        return {**level, TIME: timeline.count / self.steps.simplified().timeline(1, unit).count}

    def refinement(self, axis: str) -> Refinement:
        """How an axis is measured. The search counts on a high order only if it is ``smooth``."""
        runs = self.settings.runs
        if axis == TIME:
            return Refinement(2, 4 if runs == 4 and self.smooth else 2, min(1 + runs, 4))
        if self.settings.wide and self.smooth:
            return Refinement(tuning.WIDE_RATIO, 2, 8)
        return Refinement(2, 2, tuning.HIGHEST_CHECKED if self.settings.wide else 3.5)

    def key(self, level: Level) -> Hashable:
        """What tells the solve at a level from those of other levels and variants."""
        levels = ((level[axis], self.gradings.get(axis)) for axis in self.base)
        return self.settings.runs, self.settings.stencil, *levels

    def attempt(self, level: Level) -> Attempt:
        if (key := self.key(level)) not in (attempts := self.pilots.attempts):
            problem, timeline = self.open_ends.extended(self.on_nodes(level)), self._timeline(level)
            # The search sees what splitting costs. Only a cross term can make it unstable.
            small = math.prod(a.size for a in problem.axes.values()) <= tuning.MOST_MONITORED_NODES
            splitting_tolerance = SPLITTING_TOLERANCE if problem.crossed and small else math.inf
            attempts[key] = Attempt(
                problem, self.settings, self.plan, timeline, None, splitting_tolerance
            )
        return attempts[key]

    def work(self, level: Level) -> float:
        """The work at a level. It is scaled from the base, since building an attempt is slow."""
        like = self.attempt(self.base)
        sizes = [axis.size * level[k] / self.base[k] for k, axis in like.problem.axes.items()]
        unsplit_from = like.unsplit_from
        if unsplit_from and len(sizes) == 1:  # The longest split step follows the stiffness.
            unsplit_from *= (like.resolution[0] / sizes[0]) ** 2
        return work(replace(like, timeline=self._timeline(level), unsplit_from=unsplit_from), sizes)


def _on_nodes(problem: Problem, level: Level, gradings: dict[str, Grading]) -> Problem:
    def with_gaps(name: str, axis: Axis, gaps: int) -> Axis:
        if name in gradings:
            return axis.with_points(gradings[name].points(gaps + 1))
        return axis if axis.nodes and gaps == axis.size - 1 else remesh.resampled(axis, gaps + 1)

    axes = {name: with_gaps(name, axis, int(level[name])) for name, axis in problem.axes.items()}
    return remesh.on_axes(problem, axes)


def first_candidate(problem: Problem, settings: Settings, horizon: float) -> Candidate:
    """The user's method on coarse and even meshes, with no pace and no models yet."""
    given: dict[str, float] = {k: axis.size - 1 for k, axis in problem.axes.items() if axis.nodes}
    base: dict[str, float] = dict.fromkeys(problem.axes, tuning.FIRST_GAPS[len(problem.axes)])
    base |= {name: gaps // 2 if gaps >= 24 else gaps for name, gaps in given.items()}
    steps, notes = given_steps(problem, settings) if settings.steps else (None, [])
    sample = _on_nodes(problem, dict.fromkeys(problem.axes, 32) | given, {})
    ends = OpenEnds(sample, horizon, weights=list(settings.weights.values()))
    base |= {TIME: 1.0} if horizon < math.inf else {}
    given |= {TIME: 1.0} if steps else {}
    plan = make_plan(whole := ends.extended(_on_nodes(problem, base, {})), settings, horizon)
    smooth = len(problem.axes) > 1 and _looks_smooth(whole, plan)
    return Candidate(problem, settings, horizon, given, base, ends, plan, steps, notes, smooth)


def _looks_smooth(problem: Problem, plan: Plan) -> bool:
    """Say whether no error of low order can hide under that of the wide stencil.

    A wall has one, unless it only cuts the axis off. So has a kink or a narrow peak of the start.
    """
    for axis, ends in zip(problem.axes.values(), plan.ends, strict=True):
        real = axis.physical or any(kind not in _UNSEEN for kind in axis.boundary)
        if real or any(end.natural for end in ends):
            return False
    start = problem.terminal or problem.initial
    if isinstance(start, Field) and not is_smooth(start, problem.extents):
        return False
    return problem.initial is None or sharp_start(problem.initial, Grid(problem)) is None
