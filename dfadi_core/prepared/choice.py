"""Choosing one resolution for the ranges of a family.

The search of ``solve`` finds one for the centre. It is then tried at each sample. A sample that it
fails by far gets a search of its own, and the two resolutions are joined. After that, only more
nodes and steps are added. All samples are tried again, until one resolution has passed them all.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from dfadi_core import advice
from dfadi_core.equation.planning.open_ends import OpenEnds
from dfadi_core.equation.planning.plan import make_plan
from dfadi_core.errors import ConvergenceError, InputError
from dfadi_core.mesh import remesh
from dfadi_core.prepared import steps
from dfadi_core.prepared.errors import Errors
from dfadi_core.prepared.family import Family, Point, describe, kind_of
from dfadi_core.prepared.resolution import Member, Nodes, Resolution, farthest, open_ends
from dfadi_core.runs import symptoms
from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.accuracy.cutoff import norm_for
from dfadi_core.runs.accuracy.differences import Probes
from dfadi_core.runs.accuracy.estimate import estimate
from dfadi_core.runs.accuracy.grading import Grading
from dfadi_core.runs.accuracy.search import best_round
from dfadi_core.runs.accuracy.work import work
from dfadi_core.runs.attempt import TIME, Attempt
from dfadi_core.runs.run import Standard, with_tolerance
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.problem import Problem

# These are the solver's keys that a search settles.
_METHOD = "stencil", "theta", "extrapolation", "tolerance", "check"
_FAR_OFF = 3  # times the tolerance: such an error calls for nodes or steps in other places
_MOST_SEARCHES = 5
_MOST_PASSES = 4  # through all samples
_MOST_GROWTH = 4  # of the nodes or steps along an axis, in one refinement
_SHARE = 0.25  # of the budget, which one search, or one solve with its companions, may take


@dataclass
class Sample:
    """A point of the ranges at which the resolution is tried, and what is known of it so far."""

    point: Point
    case: Standard
    ends: OpenEnds
    searched: bool = False
    hopeless: advice.Shortfall | None = None  # why it cannot meet the tolerance
    tried_on: Resolution | None = None  # the last one that it was solved on
    unsplit_from: float | None = None  # as in Resolution
    notes: list[str] = field(default_factory=list)


class Choice:
    """After construction, ``resolution`` serves the ``samples``, and ``notes`` are its warnings.

    ``orders`` are those at which the error falls along each axis. They are empty if the user gave
    all nodes and steps. ``keys`` are defaults for the solver's keys.
    """

    def __init__(self, family: Family, **keys: object) -> None:
        self.samples: list[Sample] = []
        self.orders: dict[str, float] = {}
        self._failures: list[tuple[Point, Exception]] = []
        self._gaps: dict[str, int] = {}  # between the nodes of each axis that is chosen
        self._gradings: dict[str, Grading] = {}
        self.resolution = Resolution()
        for point in family.samples():
            try:
                case = family.standard(point, **keys)
                ends = open_ends(remesh.with_trial_nodes(case.problem), case)
                self.samples.append(Sample(point, case, ends))
            except InputError as error:
                self._failures.append((point, error))
        self._require_one_shape()
        self._place_nodes()
        for _ in range(_MOST_PASSES):
            for sample in [s for s in self.samples if s.tried_on is not self.resolution]:
                try:
                    self._satisfy(sample)
                except (InputError, ConvergenceError) as error:
                    self.samples.remove(sample)
                    self._failures.append((sample.point, error))
        if not self.samples:
            raise self._failures[0][1]
        shares = [each.unsplit_from for each in self.samples if each.unsplit_from is not None]
        self.resolution = replace(self.resolution, unsplit_from=min(shares, default=None))

    @property
    def notes(self) -> list[str]:
        """One warning of each kind, with the first sample that drew it."""
        found: dict[str, str] = {}
        for sample in self.samples:
            for note in sample.notes:
                found.setdefault(kind_of(note), f"at {describe(sample.point)}, {note}")
        for point, error in self._failures[:1]:
            unchecked = "the accuracy near there is not checked: narrow the ranges"
            found[""] = f"at {describe(point)} there is no solution ({error}), so {unchecked}"
        return list(found.values())

    def _require_one_shape(self) -> None:
        shapes = {
            (sample.case.settings.steps, *(axis.size for axis in sample.case.problem.axes.values()))
            for sample in self.samples
        }
        if len(shapes) > 1:
            raise InputError("vary", "the numbers of nodes and steps cannot vary within a model")

    def _satisfy(self, sample: Sample) -> None:
        """Improve the resolution until a sample meets the tolerance, or is known not to."""
        case, before = sample.case, math.inf
        wanted = with_tolerance(case.problem, case.settings)
        if wanted and not self.orders:
            self._search(sample)
        while True:
            shown, attempt, notes = self.resolution.attempt(case)
            attempt, solution = _split_if_harmless(shown, attempt, case.probes)
            sample.tried_on, sample.notes = self.resolution, notes
            sample.unsplit_from = attempt.unsplit_from and attempt.unsplit_from / attempt.horizon
            if not wanted:
                if case.settings.check and not solution.diverged:
                    norm = norm_for(shown, attempt.problem, attempt.plan, case.probes)
                    sample.notes += estimate(attempt, solution, norm).notes
                elif case.settings.default and not solution.diverged:
                    end = attempt.horizon if attempt.timeline else 0.0
                    sample.notes += symptoms.on_piles(solution, end)
                return
            assert wanted.tolerance and wanted.budget
            errors = Errors(shown, attempt, solution, case.probes, self.orders)
            if errors.worst <= wanted.tolerance or sample.hopeless:
                sample.notes += errors.estimate().notes
                if sample.hopeless and errors.worst > wanted.tolerance:
                    sample.notes.append(errors.shortfall(sample.hopeless))
                return
            searches = sum(each.searched for each in self.samples)
            far_off = errors.worst > _FAR_OFF * wanted.tolerance
            if far_off and not sample.searched and searches < _MOST_SEARCHES:
                self._search(sample)
            elif errors.worst > tuning.STALLED * before and errors.worst < tuning.ASYMPTOTIC:
                sample.hopeless = "stalled"
            else:
                room = _SHARE * wanted.budget / (len(attempt.axes) * work(attempt))
                sample.hopeless, before = self._refine(errors, wanted.tolerance, room), errors.worst

    def _search(self, sample: Sample) -> None:
        """Join what ``solve`` would choose for a sample to the resolution so far."""
        case, old, sample.searched = sample.case, self.resolution, True
        settings = with_tolerance(case.problem, old.settings(case))
        assert settings and settings.budget
        settings = settings.model_copy(update={"budget": _SHARE * settings.budget})
        best, sample.hopeless = best_round(case.problem, settings, case.frame.span, case.probes)
        candidate, timeline = best.candidate, best.comparison.attempt.timeline
        method = {key: getattr(candidate.settings, key) for key in _METHOD}
        # The nodes and steps that were found for another method do not suit this one.
        if method["stencil"] != old.method.get("stencil"):
            self._gaps = {}
            self.orders = {axis: order for axis, order in self.orders.items() if axis == TIME}
        if method["extrapolation"] != old.method.get("extrapolation"):
            old = replace(old, timeline=None)
            self.orders.pop(TIME, None)
        for axis, model in candidate.models.items():
            self.orders[axis] = min(model.order, self.orders.get(axis, math.inf))
        for axis in candidate.free:
            self._join(axis, int(best.level[axis]), candidate.gradings.get(axis))
        if timeline and old.timeline:
            timeline = steps.shortest_of(old.timeline, timeline, 2 * candidate.settings.unit)
        self.resolution = Resolution(method, timeline=None if settings.steps else timeline)
        self._place_nodes()

    def _join(self, axis: str, gaps: int, grading: Grading | None) -> None:
        """Take the larger number of gaps, and cluster the nodes wherever either grading does."""
        own = self._gradings.get(axis)
        if not (grading and own):
            self._gaps[axis] = max(gaps, self._gaps.get(axis, 0))
            self._gradings |= {axis: grading} if grading else {}
            return
        scale = (own.upper - own.lower) / (grading.upper - grading.lower)
        features, ends = dict(own.features), (grading.lower, grading.upper)
        for centre, width in grading.features:
            at = Nodes(ends, np.array([centre])).on((own.lower, own.upper)).item()
            features[at] = min(width * scale, features.get(at, math.inf))
        self._gradings[axis] = replace(own, features=tuple(features.items()))
        self._gaps[axis] = max(gaps, self._gaps.get(axis, 0))

    def _refine(self, errors: Errors, tolerance: float, room: float) -> advice.Shortfall | None:
        """Add nodes and steps, for up to ``room`` times the work, or say what stands in the way."""
        timeline = self.resolution.timeline
        free = [*self._gaps, *[TIME] * bool(timeline)]
        given = sum(error for axis, error in errors.by_axis.items() if axis not in free)
        own = sum(errors.by_axis[axis] for axis in free)
        if given >= tolerance and own < given / 3:
            return "given"
        # Beside given nodes or steps, it is of no use to go far below the error that they leave.
        aim, factors = max(tuning.AIM * (tolerance - given), given / 5), {}
        # An axis that is within its equal share of the aim leaves the rest to the others.
        for done, axis in enumerate(sorted(free, key=errors.by_axis.__getitem__)):
            allowed = min(aim / (len(free) - done), errors.by_axis[axis])
            aim -= allowed
            wanted = (errors.by_axis[axis] / allowed) ** (1 / self.orders[axis]) if allowed else 1
            factors[axis] = min(wanted, _MOST_GROWTH)
        if math.prod(factors.values()) > room:
            return "budget"
        self._gaps = {k: 4 * math.ceil(gaps * factors[k] / 4) for k, gaps in self._gaps.items()}
        if timeline:
            unit = 2 * self.resolution.settings(self.samples[0].case).unit
            timeline = timeline.scaled(factors[TIME], unit)
        self.resolution = replace(self.resolution, timeline=timeline)
        self._place_nodes()
        return None

    def _place_nodes(self) -> None:
        """Place the nodes, and go on past each open end for as far as any sample needs."""
        nodes: dict[str, int | Nodes] = {axis: gaps + 1 for axis, gaps in self._gaps.items()}
        for axis, grading in self._gradings.items():
            points = grading.points(self._gaps[axis] + 1)
            nodes[axis] = Nodes((grading.lower, grading.upper), points)
        self.resolution, members, fitted = replace(self.resolution, nodes=nodes), [], False
        for sample in self.samples:
            case, settings = sample.case, self.resolution.settings(sample.case)
            if (shown := self.resolution.on_nodes(case.problem)).has_nodes:
                try:
                    whole = sample.ends.extended(shown)
                    fitted = fitted or make_plan(whole, settings, case.frame.span).fitted
                    members.append(Member(shown, whole, sample.ends))
                except InputError:  # Its own solve will report that.
                    continue
        if members:
            self.resolution = replace(self.resolution, extensions=farthest(members), fitted=fitted)


def _split_if_harmless(
    shown: Problem, attempt: Attempt, probes: Probes
) -> tuple[Attempt, Solution]:
    """Solve a sample. If its monitor gave up splitting, see whether that made any difference.

    All cases must take the same kind of step to be smooth, and unsplit ones cost many times more.
    """
    split = replace(attempt, splitting_tolerance=math.inf)
    solution, timeline = attempt.solve(), attempt.timeline
    if len(shown.axes) > 1 and timeline and (attempt.unsplit_from or math.inf) <= timeline.longest:
        other, norm = split.solve(), norm_for(shown, attempt.problem, attempt.plan, probes)
        if norm(solution, other).worst < (attempt.settings.tolerance or tuning.WARNING_LEVEL):
            return split, other
    return attempt, solution
