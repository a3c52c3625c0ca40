"""The choice between an even mesh and a graded one, axis by axis."""

import math
from dataclasses import replace

from dfadi_core.equation.planning.layers import layers, widest_gap
from dfadi_core.runs.accuracy import tuning
from dfadi_core.runs.accuracy.candidate import Candidate
from dfadi_core.runs.accuracy.grading import Grading
from dfadi_core.runs.accuracy.measurement import Measurer
from dfadi_core.spec.jumps import size_variables


def resolving_features(candidate: Candidate, tolerance: float) -> Candidate:
    """The candidate with a base that resolves the narrow features that the survey has found.

    An axis is graded towards them where it may be, and else its gaps are halved.
    """
    problem, first = candidate.problem, candidate
    for axis in candidate.free:
        lower, upper = problem.axes[axis].ends
        found = tuple(layers(problem, axis, (upper - lower) / candidate.base[axis], tolerance))
        if graded := bool(found and _may_grade(candidate, axis)):
            candidate = replace(candidate, layers=candidate.layers | {axis: found})
            candidate = candidate.with_grading(axis, Grading(lower, upper, found))
        widest = widest_gap(problem, axis, graded)
        most = tuning.MOST_FOR_FEATURES[candidate.dimension]
        while candidate.base[axis] < most and upper - lower > candidate.base[axis] * widest:
            candidate = candidate.with_base({axis: 2 * candidate.base[axis]})
    return candidate if candidate is first else candidate.replanned(candidate.base)


def best_mesh(candidate: Candidate, axis: str, measurer: Measurer) -> Candidate:
    """Model an axis on an even mesh or on a graded one, whichever takes fewer nodes."""
    if not _may_grade(candidate, axis):
        return measurer.modelled(candidate, axis, rebase=True)
    even = measurer.modelled(candidate, axis, 1.6 * _plenty(candidate, axis), rebase=True)
    graded = graded_instead(candidate.with_model(axis, even.models[axis]), axis, measurer)
    return graded or measurer.modelled(candidate, axis, rebase=True)


def graded_instead(even: Candidate, axis: str, measurer: Measurer) -> Candidate | None:
    """A graded variant, if the model of an even mesh calls for many nodes and it takes fewer."""
    fitted_before = axis in even.gradings and even.gradings[axis].features != even.layers.get(axis)
    if fitted_before or not _may_grade(even, axis):
        return None
    model, allowance, walls = even.models[axis], measurer.allowance(axis), even.singular_sides(axis)
    needed = model.level_for(allowance)
    # Grading costs the fourth order, so a solution that has it must need it more.
    many = needed > _plenty(even, axis) * (4 if model.order > 3 else 1)
    if not (many or (walls and model.order < tuning.FRACTIONAL and needed > model.at)):
        return None
    # An error that is still large says little about the nodes that it will take.
    unknown = model.error > tuning.ASYMPTOTIC / 3
    fitted = _fitted(even, axis, model.at, measurer)
    fitted = graded = measurer.modelled(fitted, axis, math.inf if unknown else needed / 2, True)
    for side in walls:
        graded = _deepened(graded, axis, side, measurer)
    if graded is not fitted:  # No even mesh would reach so close to the wall.
        return measurer.modelled(graded, axis, rebase=True)
    most = max(needed, 2 * model.at) if unknown else 0.7 * needed
    return graded if graded.models[axis].level_for(allowance) < most else None


def _plenty(candidate: Candidate, axis: str) -> float:
    """The number of even gaps from which a grading is worth trying."""
    singular = candidate.singular_sides(axis)
    table = tuning.GAPS_BESIDE_SINGULARITY if singular else tuning.GAPS_WORTH_GRADING
    return table[candidate.dimension] * (4 if candidate.problem.jumps else 1)


def _may_grade(candidate: Candidate, name: str) -> bool:
    axis, law = candidate.problem.axes[name], candidate.problem.jumps
    if axis.nodes or axis.cluster or axis.periodic or candidate.settings.stencil == "df-nodal":
        return False
    # A joint density of the sizes needs even meshes.
    return not law or size_variables(law, list(law.axes or candidate.problem.axes)) == ["z"]


def _fitted(candidate: Candidate, axis: str, gaps: float, measurer: Measurer) -> Candidate:
    """Fit a grading to a solve, and again to one on that grading for as long as it zooms in.

    At a singular wall it would zoom for ever, whether or not that is of any use.
    """
    ends = candidate.problem.axes[axis].ends
    coarse = (ends[1] - ends[0]) / 100
    walls = [ends[side] for side in candidate.singular_sides(axis)]
    for _ in range(tuning.MOST_ZOOMS):
        grading = measurer.grading(candidate, axis, gaps)
        candidate = candidate.with_grading(axis, grading)
        widths = (width for centre, width in grading.features if centre not in walls)
        if (finest := min(widths, default=math.inf)) > coarse:
            break
        candidate = measurer.paced(candidate.replanned(candidate.base))
        gaps, coarse = candidate.base[axis], finest / 3
    return candidate


def _deepened(candidate: Candidate, axis: str, side: int, measurer: Measurer) -> Candidate:
    """Let the gaps shrink towards a singular wall, until going further changes nothing.

    A solution there may be a small power of the distance, or spread over many decades. Doubling
    the nodes then gains little, and hides how much is missed. Each trial keeps the nodes further
    out in place, so that its change is due to the wall alone.
    """
    best, grading = candidate, candidate.gradings[axis]
    allowance, wall = measurer.allowance(axis), (grading.lower, grading.upper)[side]
    needed = candidate.models[axis].level_for(allowance)
    if all(centre != wall for centre, _ in grading.features):
        grading = grading.deepened(side, tuning.FIRST_FOLDS) or grading
        candidate = candidate.with_grading(axis, grading)
    most = min(tuning.GAPS_WORTH_GRADING[candidate.dimension], 150 * grading.span)
    gaps = round(max(min(needed / 2, most), candidate.base[axis]))
    per_fold = gaps / grading.span
    reach = (grading.upper - grading.lower) * bool(candidate.problem.jumps)
    for trial in range(tuning.MOST_ZOOMS):
        more = round(per_fold * tuning.FIRST_FOLDS * 1.5 ** min(trial, 3))
        if not (closer := candidate.gradings[axis].deepened(side, more / per_fold, reach)):
            break
        deeper = candidate.with_grading(axis, closer)
        if not measurer.affords(deeper, {axis: gaps + more}, tuning.PILOT_SHARE):
            break
        deeper = deeper.replanned(deeper.base)
        if measurer.between((deeper, {axis: gaps + more}), (candidate, {axis: gaps})) < allowance:
            break
        best, candidate, gaps = deeper, deeper, gaps + more
    return best
