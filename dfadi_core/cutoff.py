"""What a reflecting wall does to the answer, where it may be no more than the end of the mesh.

Refining cannot show it. So a wall that is not ``physical``, and that the process can reach, is
moved away in one more coarse solve.
"""

from dataclasses import replace

import numpy as np

from dfadi_core import advice
from dfadi_core.attempt import Attempt
from dfadi_core.differences import Difference, Probes, Region, subject
from dfadi_core.open_ends import Wall, extended
from dfadi_core.reach import Reach
from dfadi_core.solution import Solution
from dfadi_core.spec.field import Field

_UNLIKELY = 8.0  # an action: a probability of 3e-4
_TOUCHED = 1e-4  # the density on the wall, over that of the mass spread evenly


def _cut_off(solution: Solution) -> list[Wall]:
    return [
        (axis, side)
        for axis, mesh in enumerate(solution.grid.meshes)
        for side, end in enumerate(solution.equation.plan.ends[axis])
        if mesh.axis.boundary[side] == "reflecting" and not (mesh.axis.physical or end.natural)
    ]


def away_from_walls(solution: Solution, region: Region) -> Region:
    """For a value, the region without the boundary layers that cutting the axes off has made."""
    ends = [list(pair) for pair in region]
    for axis, side in _cut_off(solution) if solution.backward else ():
        points = solution.grid.meshes[axis].points[:: -1 if side else 1]
        ends[axis][side] = (min if side else max)(ends[axis][side], points[points.size // 10])
    return [(lower, upper) for lower, upper in ends]


def effects(
    attempt: Attempt,
    coarse: Solution,
    fine: Solution,
    region: Region,
    probes: Probes,
    doubtful: float,
) -> tuple[dict[str, float], list[str]]:
    """How much the walls change each result, and warnings. ``coarse`` is what ``attempt`` gave."""
    meshes, walls = fine.grid.meshes, _cut_off(fine)
    if walls and fine.backward:
        region = _of_interest(fine, region, walls)
        walls = [wall for wall in walls if _in_reach(fine, wall, region, probes)]
    else:
        walls = [wall for wall in walls if _touched(fine, wall)]
    if not walls or coarse.diverged:
        return {}, []

    def measured(moved: list[Wall]) -> Difference | None:
        """None if the problem has no meaning past these walls."""
        free = _without(attempt, coarse, moved)
        return Difference(free, coarse, region, probes) if free else None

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
            size = f"{share:.1%}" if share < 1 else "100% or more"
            effect = f"; it changes {subject(name, fine)} by {size}"
        notes.append(advice.on_wall(meshes[axis], side, fine.backward, effect))
    return together.amounts if together else {}, notes


def _without(attempt: Attempt, coarse: Solution, walls: list[Wall]) -> Solution | None:
    problem, plan = attempt.problem, attempt.plan
    weights = list(attempt.settings.expectations.values())
    # Where the data are not defined past the walls, their values at the nodes are continued.
    key = "terminal" if problem.backward else "initial"
    sampled = Field(coarse.grid.to_points(coarse.values[-problem.backward]))
    for candidate in (problem, problem.model_copy(update={key: sampled})):
        try:
            wider = extended(candidate, walls, attempt.horizon, _UNLIKELY, weights, roughly=True)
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
        points = solution.grid.meshes[axis].points
        line = terminal[
            tuple(slice(None) if k == axis else n // 2 for k, n in enumerate(terminal.shape))
        ]
        asked = (points >= region[axis][0]) & (points <= region[axis][1])
        points, line = points[asked], line[asked]
        slopes = np.diff(line) / np.diff(points)
        bend = abs(np.diff(slopes))
        kinks = bend[3:-3] > 3 * (bend[:-6] + bend[6:]) + 1e-6 * abs(line).max() / np.ptp(points)
        nodes = [points.size // 3, points.size - 1 - points.size // 3, *np.flatnonzero(kinks) + 4]
        narrowed[axis] = points[min(nodes)], points[max(nodes)]
    return narrowed


def _in_reach(solution: Solution, wall: Wall, region: Region, probes: Probes) -> bool:
    (axis, side), grid = wall, solution.grid
    origin = (max if side else min)([region[axis][side], *(x[axis] for x in probes.values())])
    reach = Reach(solution.equation.problem, grid, axis, side, origin, solution.times[-1])
    try:
        return reach.crosses(grid.meshes[axis].points[-side], _UNLIKELY)
    except Exception:
        return True


def _touched(solution: Solution, wall: Wall) -> bool:
    """Whether mass came to the wall. A start that already leans on it says that it is real."""
    (axis, side), grid = wall, solution.grid
    mesh, jumps = grid.meshes[axis], solution.equation.problem.jumps
    if solution.times.size == 1:
        flat = np.ptp(solution.final) <= 1e-6 * solution.final.max()
        first, highest = 0.0, grid.marginal(solution.final, mesh)[-side] * (not flat)
    else:
        first, highest = grid.marginal(solution.values[0], mesh)[-side], solution.on_walls[wall]
    level = _TOUCHED * solution.mass / (mesh.points[-1] - mesh.points[0])
    level /= max(solution.leverage.get(wall, 0.0), 1.0)
    if jumps and first <= level >= highest and solution.times.size > 1:
        # A jump may pass the wall without landing near it.
        marginal = grid.marginal(solution.final, mesh)
        origin = mesh.nodes[np.flatnonzero(marginal >= 0.01 * marginal.max())[-side]]
        reach = Reach(solution.equation.problem, grid, axis, side, origin, solution.times[-1])
        return reach.crosses(mesh.points[-side], _UNLIKELY)
    return bool(highest > max(level, 2 * first))
