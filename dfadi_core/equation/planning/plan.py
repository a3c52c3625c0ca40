"""What the default solver decides about a problem before it is made discrete.

A companion solve on other nodes follows the same plan, so that the two differ in resolution only.
"""

from dataclasses import dataclass, replace

from dfadi_core import advice
from dfadi_core.equation.planning import wells
from dfadi_core.equation.planning.layers import unresolved
from dfadi_core.equation.planning.walls import End, treatment
from dfadi_core.mesh.grid import Grid
from dfadi_core.spec.axis import Axis
from dfadi_core.spec.problem import Problem
from dfadi_core.spec.settings import Settings


@dataclass(frozen=True)
class Plan:
    ends: tuple[tuple[End, End], ...]  # for each axis
    averaged: bool = False  # steps in fields, and jump laws, are averaged and not sampled
    fitted: bool = False  # all fluxes are fitted to the local steady solution
    for_values: bool = False  # the stencil suits a value, so it is not a density's transposed
    notes: tuple[str, ...] = ()

    @classmethod
    def plain(cls, problem: Problem, closure: str = "density") -> "Plan":
        def end(axis: Axis, side: int) -> End:
            return End(closure, ghost=bool(axis.condition(side, "rate")))

        return cls(tuple((end(axis, 0), end(axis, 1)) for axis in problem.axes.values()))

    def moved(self, problem: Problem, walls: list[tuple[int, int]], horizon: float) -> "Plan":
        """The plan for a problem in which these walls stand elsewhere."""
        ends, grid = [list(pair) for pair in self.ends], Grid(problem)
        for axis, side in walls:
            ends[axis][side] = treatment(problem, grid, axis, side, horizon)
        return replace(self, ends=tuple((lower, upper) for lower, upper in ends))


def make_plan(problem: Problem, settings: Settings, horizon: float) -> Plan:
    """The plan for settled settings; ``horizon`` is infinite for a stationary problem."""
    plain = Plan.plain(problem, settings.walls or ("value" if problem.backward else "density"))
    if settings.named:
        return plain
    grid, axes = Grid(problem), range(len(problem.axes))
    central = settings.stencil in ("central4", "central8")
    ends, treated = plain.ends, central and settings.walls is None
    notes = tuple(unresolved(problem, grid))
    if treated:
        lower, upper = ([treatment(problem, grid, k, s, horizon) for k in axes] for s in (0, 1))
        ends = tuple(zip(lower, upper, strict=True))
    averaged, for_values = bool(settings.smoothing), treated and problem.backward
    plan = Plan(ends, averaged=averaged, for_values=for_values, notes=notes)
    if not central:
        return plan
    peclet = [wells.barrier_peclet(problem, grid, k, horizon) for k in axes]
    if not any(peclet):
        return plan
    # Fitting anew at every step is slow, so it is kept for the barriers that need it.
    if (len(axes) == 1 and max(peclet) > 0.5) or not problem.depends_on_time():  # noqa: SIM102
        if wells.can_be_fitted(problem, grid):
            return replace(plan, fitted=True)
    steep = [name for name, p in zip(problem.axes, peclet, strict=True) if p > wells.UNRESOLVED]
    return replace(plan, notes=(*plan.notes, *map(advice.on_barrier, steep)))
