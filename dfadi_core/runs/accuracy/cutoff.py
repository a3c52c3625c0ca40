"""What a reflecting wall does to the answer, where it may be no more than the end of the mesh.

Refining cannot show it. So a wall that is not ``physical``, and that the process can reach, is
moved away in one more coarse solve.
"""

import math
from dataclasses import replace

import numpy as np

from dfadi_core import advice
from dfadi_core.equation.planning.open_ends import OpenEnds, Wall
from dfadi_core.equation.planning.plan import Plan
from dfadi_core.equation.planning.reach import Reach
from dfadi_core.equation.planning.regions import is_covered
from dfadi_core.runs.accuracy.differences import Difference, Norm, Probes, Region, subject
from dfadi_core.runs.attempt import Attempt
from dfadi_core.runs.solution import Solution
from dfadi_core.spec.field import Field
from dfadi_core.spec.problem import Problem

# A passage whose probability is this share of the effect that matters cannot have that effect.
_UNLIKELY = 0.03


def _cut_off(problem: Problem, plan: Plan) -> list[Wall]:
    return [
        (k, side)
        for k, axis in enumerate(problem.axes.values())
        for side, end in enumerate(plan.ends[k])
        if axis.boundary[side] == "reflecting" and not (axis.physical or end.natural)
        if not is_covered(problem, k, side)
    ]


def norm_for(asked: Problem, whole: Problem, plan: Plan, probes: Probes) -> Norm:
    """The norm for a problem, which is ``whole`` once it is extended past its open ends.

    For a value, it leaves out the boundary layers that cutting the axes off has made.
    """
    domain = [axis.ends for axis in asked.axes.values()]
    ends = [list(pair) for pair in domain]
    for k, side in _cut_off(whole, plan) if whole.backward else ():
        points = whole.axes[whole.names[k]].points()[:: -1 if side else 1]
        ends[k][side] = (min if side else max)(ends[k][side], points[points.size // 10])
    return Norm(domain, [(lower, upper) for lower, upper in ends], probes)


def effects(
    attempt: Attempt, coarse: Solution, fine: Solution, norm: Norm, doubtful: float
) -> tuple[dict[str, float], list[str]]:
    """How much the walls change each result, and warnings. ``coarse`` is what ``attempt`` gave."""
    meshes, walls = fine.grid.meshes, _cut_off(attempt.problem, attempt.plan)
    action, region, probes = -math.log(_UNLIKELY * doubtful), norm.asked, norm.probes
    if walls and fine.backward:
        region = _of_interest(fine, region, walls)
        walls = [wall for wall in walls if _in_reach(fine, wall, region, probes, action)]
    else:
        walls = [wall for wall in walls if _touched(fine, wall, action)]
    if not walls or coarse.diverged:
        return {}, []
    norm = replace(norm, region=region, wells=False)

    def measured(moved: list[Wall]) -> Difference | None:
        """None if the problem has no meaning past these walls."""
        free = _without(attempt, coarse, moved, action)
        return Difference(free, coarse, norm, wider=free is not coarse) if free else None

    together = measured(walls)
    if together and max(together.shares().values()) <= doubtful:
        return together.amounts, []
    notes = []
    for axis, side in walls:
        alone = together if len(walls) == 1 else measured([(axis, side)])
        effect = "; its effect could not be measured"
        if alone:
            name, share = max(alone.shares().items(), key=lambda item: item[1])
            if share <= doubtful / len(walls):
                continue
            effect = f"; it changes {subject(name, fine)} by {advice.amount(share)}"
        mesh = meshes[axis]
        notes.append(advice.on_wall(mesh.name, mesh.points[-side], side, fine.backward, effect))
    return together.amounts if together else {}, notes


def _without(
    attempt: Attempt, coarse: Solution, walls: list[Wall], action: float
) -> Solution | None:
    problem, plan = attempt.problem, attempt.plan
    weights = list(attempt.settings.weights.values())
    # Where the data are not defined past the walls, their values at the nodes are continued.
    key = "terminal" if problem.backward else "initial"
    sampled = Field(coarse.grid.to_points(coarse.values[-problem.backward]))
    for candidate in (problem, problem.model_copy(update={key: sampled})):
        try:
            ends = OpenEnds(candidate, attempt.horizon, walls, action, weights, roughly=True)
            wider = ends.extended(candidate)
            if all(wider.axes[name].size == axis.size for name, axis in problem.axes.items()):
                return coarse
            free = replace(attempt, problem=wider, plan=plan.moved(wider, walls, attempt.horizon))
            if not (solution := free.solve()).diverged:
                return solution
        except Exception:  # a user's callable may raise anything outside its domain
            continue
    return None


def _of_interest(solution: Solution, region: Region, walls: list[Wall]) -> Region:
    """Along an axis that is cut off: the middle third of its nodes, and out to any kink."""
    terminal, narrowed = solution.grid.to_points(solution.values[-1]), list(region)
    for axis in {axis for axis, _ in walls}:
        points, dim = solution.grid.meshes[axis].points, solution.grid.meshes[axis].dim
        line = terminal[
            tuple(slice(None) if k == dim else n // 2 for k, n in enumerate(terminal.shape))
        ]
        asked = (points >= region[axis][0]) & (points <= region[axis][1])
        points, line = points[asked], line[asked]
        slopes = np.diff(line) / np.diff(points)
        bend = abs(np.diff(slopes))
        kinks = bend[3:-3] > 3 * (bend[:-6] + bend[6:]) + 1e-6 * abs(line).max() / np.ptp(points)
        nodes = [points.size // 3, points.size - 1 - points.size // 3, *np.flatnonzero(kinks) + 4]
        narrowed[axis] = points[min(nodes)], points[max(nodes)]
    return narrowed


def _in_reach(
    solution: Solution, wall: Wall, region: Region, probes: Probes, action: float
) -> bool:
    (axis, side), grid = wall, solution.grid
    origin = (max if side else min)([region[axis][side], *(x[axis] for x in probes.values())])
    reach = Reach(solution.equation.problem, grid, axis, side, origin, solution.times[-1])
    try:
        return reach.crosses(grid.meshes[axis].points[-side], action)
    except Exception:
        return True


def _touched(solution: Solution, wall: Wall, action: float) -> bool:
    """Whether mass came to the wall. A start that already leans on it says that it is real."""
    (axis, side), grid = wall, solution.grid
    mesh, jumps = grid.meshes[axis], solution.equation.problem.jumps
    if solution.times.size == 1:
        flat = np.ptp(solution.final) <= 1e-6 * solution.final.max()
        first, highest = 0.0, grid.marginal(solution.final, mesh)[-side] * (not flat)
    else:
        first, highest = grid.marginal(solution.values[0], mesh)[-side], solution.on_walls[wall]
    level = math.exp(-action) / 3 * solution.mass / mesh.length
    level /= max(solution.leverage.get(wall, 0.0), 1.0)
    if jumps and first <= level >= highest and solution.times.size > 1:
        # A jump may pass the wall without landing near it.
        marginal = grid.marginal(solution.final, mesh)
        origin = mesh.nodes[np.flatnonzero(marginal >= 0.01 * marginal.max())[-side]]
        reach = Reach(solution.equation.problem, grid, axis, side, origin, solution.times[-1])
        return reach.crosses(mesh.points[-side], action)
    return bool(highest > max(level, 2 * first))
