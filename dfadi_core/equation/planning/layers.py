"""What the narrow features of a problem ask of its meshes.

Exact means keep the mass of a narrow source or sink, and the resistance of a thin layer. They do
not resolve what the solution does there. So an axis that is left to the solver is graded towards
such features, and given nodes draw a warning where means will not do.
"""

import math

import numpy as np

from dfadi_core import advice
from dfadi_core.arrays import Array
from dfadi_core.equation.averages import INTEGRABLE, NARROW, Unresolved
from dfadi_core.equation.planning.regions import bounds_outside, small_parts
from dfadi_core.mesh.cells import Mesh
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.axis import CONDITIONS
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem
from dfadi_core.survey.features import field_bounds, survey
from dfadi_core.survey.parts import outline
from dfadi_core.survey.places import Features
from dfadi_core.survey.times import extreme_times

_MOST_GRADED = 24  # With more features on one axis, an even mesh takes fewer nodes.
# A narrow drift or sink that changes the density by less than this share may be averaged.
_STRONG = 0.02
# A narrow drift is read at so many widths from its centre. The outer two give its surroundings.
_AROUND = np.array([-6, -1, -0.5, 0, 0.5, 1, 6])[:, None]


def _acting(problem: Problem) -> list[Field]:
    """The fields that act all through a run, inside the domain."""
    fields = [*problem.coefficients, *problem.data]
    on_walls = [field for key in CONDITIONS for field in problem.on_walls(key)]
    return [field for field in fields if field not in on_walls]


def _thin(found: Features, ends: tuple[float, float]) -> tuple[Array, Array]:
    """The centres and widths of the fronts, and of the layers between jumps or beside a wall."""
    edges = np.concatenate([ends[:1], found.jumps, ends[1:]])
    centres = np.append(found.fronts.position, (edges[1:] + edges[:-1]) / 2)
    return centres, np.append(found.fronts.size, np.diff(edges))


def layers(problem: Problem, name: str, gap: float, tolerance: float) -> list[tuple[float, float]]:
    """The centres and widths of the features that an even mesh with this gap would not resolve.

    A source or a sink only bends the solution, so the tolerance limits how finely it is resolved.
    """
    ends, k = problem.axes[name].ends, problem.names.index(name)
    transport = problem.drift[k], problem.covariance[k][k]
    conditions = [region.where for region in (problem.regions or {}).values()]
    found = small_parts(problem, name)
    for field in [*_acting(problem), *conditions]:
        features = survey(field, name, problem.extents, gap)
        centres, widths = _thin(features, ends)
        least = tolerance**0.5 * (ends[1] - ends[0]) / 10
        if field not in (*transport, *conditions):
            centres = np.append(centres, features.poles.position)
            widths = np.append(widths, 0 * features.poles.size)
            widths = np.where(widths < NARROW * gap, widths.clip(min(least, gap / 2)), gap)
        elif features:  # what happens at a wall is left to its closure
            widths[np.minimum(centres - ends[0], ends[1] - centres) < widths / 4] = gap
        narrow = widths < NARROW * gap
        found += zip(widths[narrow].tolist(), centres[narrow].tolist(), strict=True)
    kept: list[tuple[float, float]] = []
    for width, centre in sorted(found)[: 8 * _MOST_GRADED]:
        if all(abs(centre - other) > 3 * width for other, _ in kept):
            kept.append((centre, width))
    return sorted(kept) if len(kept) <= _MOST_GRADED else []


def _slanted(problem: Problem, name: str) -> tuple[float, Field | None]:
    """The least width of a feature that lies aslant the axis, and the field that has it."""
    narrowest: tuple[float, Field | None] = math.inf, None
    extents, start = problem.extents, problem.terminal or problem.initial
    for field in [*_acting(problem), *[start] * isinstance(start, Field)]:
        assert isinstance(field, Field)
        if len(field.uses(problem.variables)) < 2:
            continue
        widths = [survey(field, name, extents, math.ulp(0)).oblique.size]
        if np.isfinite(widths[0]).any() and not outline(field, extents).opaque:
            # One that only moves is averaged at each time.
            times = extreme_times([field], extents)
            widths = [survey(field, name, extents | {"t": (t, t)}).oblique.size for t in times]
        width = float(np.concatenate(widths).min(initial=math.inf))
        narrowest = min(narrowest, (width, field), key=lambda pair: pair[0])
    return narrowest


def widest_gap(problem: Problem, name: str, graded: bool) -> float:
    """Return the widest gap that resolves the features for which means are not enough.

    Those are the slanted ones, and those of the drift unless the mesh is ``graded`` for them.
    """
    widths = [_slanted(problem, name)[0]]
    if not graded:
        drift = survey(problem.drift[problem.names.index(name)], name, problem.extents)
        widths.append(_thin(drift, problem.axes[name].ends)[1].min())
    return float(min(widths)) / NARROW


def interface_faces(problem: Problem, grid: Grid, axis: int) -> list[slice]:
    """The runs of faces near which the diffusivity of the divergence form changes within a gap."""
    mesh, variance = grid.meshes[axis], problem.covariance[axis][axis]
    if not (problem.has_diffusivity and (found := grid.survey(variance, mesh))):
        return []
    if found.oblique_steps or (found.oblique.size < NARROW * mesh.widest).any():
        return [slice(0, mesh.points.size - 1)]
    marked = Unresolved.of([found], mesh, -1.0).nodes(mesh)
    # A face's stencil reaches two nodes either way, and one more is spared for a jump on a node.
    near = np.arange(mesh.points.size - 1)[:, None] + np.arange(-2, 4)
    faces = marked[near % mesh.size if mesh.periodic else near.clip(0, mesh.size - 1)].any(axis=1)
    ends = np.flatnonzero(np.diff(faces, prepend=False, append=False)).tolist()
    return list(map(slice, ends[::2], ends[1::2]))


def joined(runs: list[slice]) -> list[slice]:
    """The same faces, as runs that are not empty and do not overlap."""
    kept: list[slice] = []
    for run in sorted((run for run in runs if run.stop > run.start), key=lambda run: run.start):
        if kept and run.start < kept[-1].stop:
            kept[-1] = slice(kept[-1].start, max(kept[-1].stop, run.stop))
        else:
            kept.append(run)
    return kept


def unresolved(problem: Problem, grid: Grid) -> list[str]:
    """Warnings for the features that neither the nodes nor their means represent well."""
    notes = []
    for axis, mesh in enumerate(grid.meshes):
        width, field = _slanted(problem, mesh.name)
        if field and width < NARROW * np.median(mesh.gaps):
            notes.append(advice.on_narrow(field.key, mesh.name, width, None))
        elif kick := _narrow_drift(problem, grid, mesh):
            notes.append(advice.on_narrow(problem.drift[axis].key, mesh.name, *kick))
        notes += _on_inner_poles(problem, grid, mesh)
    return notes + _on_small_sink(problem, grid)


def _on_inner_poles(problem: Problem, grid: Grid, mesh: Mesh) -> list[str]:
    """Only a wall has a closure for a pole. Between the walls, a rate needs a finite mean."""
    drift, variance = problem.drift[mesh.number], problem.covariance[mesh.number][mesh.number]
    notes = []
    for field, least in ((drift, -math.inf), (variance, -math.inf), (problem.discount, INTEGRABLE)):
        if field and (found := grid.survey(field, mesh)):
            at, power = found.poles
            inner = at[(power >= least) & (at > mesh.points[0]) & (at < mesh.points[-1])]
            notes += [advice.on_pole(field.key, mesh.name, x) for x in inner[:1].round(12) + 0.0]
    return notes


def _on_small_sink(problem: Problem, grid: Grid) -> list[str]:
    """A sink that is narrow along several axes drains its surroundings, which means ignore."""
    if problem.discount is None or len(grid.meshes) == 1:
        return []
    narrow = []
    for mesh in grid.meshes:
        if not (found := grid.survey(problem.discount, mesh)):
            continue
        centres, widths = _thin(found, mesh.axis.ends)
        if widths[k := int(widths.argmin())] < NARROW * mesh.gaps[mesh.gap_at(centres[k])]:
            narrow.append((mesh, float(widths[k]), float(centres[k])))
    if len(narrow) < 2:
        return []
    box = {name: (np.float64(a), np.float64(b)) for name, (a, b) in grid.extents.items()}
    box |= {mesh.name: (np.float64(at - w), np.float64(at + w)) for mesh, w, at in narrow}
    fields = problem.discount, *(problem.covariance[m.number][m.number] for m, _, _ in narrow)
    if any(field.is_sampled for field in fields):
        return []
    rate, *noises = (float(field_bounds(field, box, grid.extents)[1]) for field in fields)
    if not rate * narrow[0][1] * narrow[1][1] > _STRONG * max(noises):
        return []
    return [advice.on_narrow(problem.discount.key, mesh.name, w, at) for mesh, w, at in narrow]


def _narrow_drift(problem: Problem, grid: Grid, mesh: Mesh) -> tuple[float, float] | None:
    """The width and place of a well, a barrier or a kick within a gap, if it is strong.

    A front that only steps from one level to another is none of these, and its means will do.
    """
    drift, variance = problem.drift[mesh.number], problem.covariance[mesh.number][mesh.number]
    if not (found := grid.survey(drift, mesh)) or variance.is_sampled:
        return None
    if interface_faces(problem, grid, mesh.number):  # fitted fluxes follow the drift that it adds
        return None
    centres, widths = _thin(found, mesh.axis.ends)
    inside = abs(centres - np.mean(mesh.axis.ends)) + widths < mesh.length / 2
    if not (narrow := inside & (widths < NARROW * mesh.gaps[mesh.gap_at(centres)])).any():
        return None
    centres, widths = centres[narrow], widths[narrow]
    extents = grid.extents
    box = {name: (np.float64(a), np.float64(b)) for name, (a, b) in extents.items()}
    at = np.clip(centres + widths * _AROUND, *extents[mesh.name])
    box[mesh.name] = at, at
    excess = np.zeros(centres.size)
    for end in bounds_outside(problem, drift, box, mesh.name):
        sides = end[[0, -1]]
        above, below = end.max(axis=0) - sides.max(axis=0), sides.min(axis=0) - end.min(axis=0)
        excess = np.fmax(excess, np.maximum(above, below))
    noise = field_bounds(variance, box, extents)[1].max(axis=0)
    strong = np.flatnonzero((2 * excess * widths > _STRONG * noise) & (noise > 0))
    return (float(widths[strong[0]]), float(centres[strong[0]])) if strong.size else None
