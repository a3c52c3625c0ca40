"""Warnings that need no second solve."""

import numpy as np

from dfadi_core import advice
from dfadi_core.equation.equation import Equation
from dfadi_core.runs.solution import Solution

_UNSTABLE_CORRELATION = 0.55
_TINY = 1e-200
_PILE = 1e-2  # of the marginal's peak


def on_method(equation: Equation, time: float, default: bool) -> list[str]:
    narrow = equation.jump_rates.notes if equation.problem.jumps else []
    notes = [*map(advice.Coarse, narrow), *_on_data(equation)]
    if not equation.centred and equation.problem.crossed:
        c, limit = equation.coefficients.covariance(time), _UNSTABLE_CORRELATION**2
        if any((c[i][j] ** 2 > limit * c[i][i] * c[j][j]).any() for i, j in equation.problem.pairs):
            notes.append(advice.on_one_sided_cross(_UNSTABLE_CORRELATION, default))
    return notes


def _on_data(equation: Equation) -> list[str]:
    problem, grid, notes = equation.problem, equation.grid.real, []
    if regions := grid.regions:
        notes += [advice.on_thin_region(*found) for found in regions.unresolved().items()]
        if place := regions.closed_opening():
            notes.append(advice.on_thin_region(None, place))
    if problem.obstacle and any(grid.survey(problem.obstacle, m).steps for m in grid.meshes):
        notes.append(advice.STEPPING_OBSTACLE)
    for name in (problem.jumps.axes or problem.axes) if problem.jumps and problem.backward else ():
        if any(name in f.uses(problem.variables) for f in problem.axes[name].given("value")):
            return [*notes, advice.OVERSHOOT]
    return notes


def on_underflow(solution: Solution) -> list[str]:
    """The sweeps drop values below a floor, which is harmless only to a tail."""
    largest = max(solution.values.max(), -solution.values.min())
    if not 0 < largest < _TINY:
        return []
    return [f"the largest value is {largest:.0e}, so parts of it underflow: scale the data up"]


def on_piles(solution: Solution, time: float) -> list[str]:
    """Mass that gathered at a reflecting wall which holds the process back."""
    equation, grid, values, notes = solution.equation, solution.grid, solution.values, []
    if solution.backward:
        return []
    growth = 2 * (len(values) > 1)  # A pile must have doubled since the start, if there is one.
    for axis, mesh in enumerate(grid.meshes):
        if mesh.axis.physical or not {"reflecting", "open"} & set(mesh.axis.boundary):
            continue
        marginals = grid.marginal(values, mesh)
        later, walls = marginals[solution.computed], slice(None, None, mesh.size - 1)
        least = np.maximum(_PILE * later.max(axis=1)[:, None], marginals[0, walls] * growth)
        for side in np.flatnonzero((later[:, walls] > least).any(axis=0)).tolist():
            flat = np.ptp(values) <= 1e-6 * values.max()
            if flat or mesh.axis.boundary[side] not in ("reflecting", "open"):
                continue
            noise = equation.coefficients.covariance(time)[axis][axis].take(-side, mesh.dim)
            drift = equation.coefficients.drift(axis, time).take(-side, mesh.dim)
            if noise.max() > 0 or (drift if side else -drift).max() > 0:
                notes.append(advice.on_wall(mesh.name, mesh.points[-side], side, backward=False))
    return notes
