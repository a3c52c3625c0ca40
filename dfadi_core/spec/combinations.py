"""The keys of a problem that cannot stand together. Each is refused by name."""

from typing import TYPE_CHECKING

from dfadi_core.errors import InputError

if TYPE_CHECKING:
    from dfadi_core.spec.problem import Problem


def check_combinations(problem: "Problem") -> None:
    _check_direction(problem)
    _check_times(problem)
    for name in problem.axes:
        _check_walls(problem, name)
    if problem.calculus == "stratonovich" and not problem.noise and problem.crossed:
        cause = "stratonovich needs `noise`, since a covariance does not determine it"
        raise InputError("calculus", cause)
    if problem.reentry and not (problem.absorbs or problem.killing):
        raise InputError("reentry", "nothing leaves: add an absorbing wall, or `killing`")
    if problem.reentry and problem.on_walls("value"):
        raise InputError("reentry", "cannot be combined with a wall or a region that has a `value`")


def _check_direction(problem: "Problem") -> None:
    if problem.initial and problem.terminal:
        raise InputError("terminal", "give `initial` (forward) or `terminal`, not both")
    if problem.backward and problem.reentry:
        raise InputError("reentry", "needs a forward problem")
    if problem.discount and not problem.backward:
        cause = "only a backward problem, with `terminal`, is discounted; a density has `killing`"
        raise InputError("discount", cause)
    if problem.obstacle and not problem.backward:
        raise InputError("obstacle", "needs a backward problem, with `terminal`")


def _check_times(problem: "Problem") -> None:
    start, horizon = problem.start or 0.0, problem.horizon
    if horizon is not None and not horizon > start:
        raise InputError("horizon", f"should be greater than {start:g}, got {horizon:g}")
    for k, event in enumerate(problem.events or ()):
        slack = 1e-12 * (abs(start) + abs(horizon or 0.0))
        for time in event.at:
            if horizon is not None and not start - slack <= time <= horizon + slack:
                raise InputError(
                    f"events[{k}].at", f"{time:g} lies outside {start:g} to the horizon"
                )


def _check_walls(problem: "Problem", name: str) -> None:
    axis, key = problem.axes[name], f"axes.{name}"
    if axis.moves and axis.periodic:
        raise InputError(f"{key}.boundary", "a periodic axis cannot move")
    if not problem.jumps:
        return
    if axis.given("rate") and name in (problem.jumps.axes or problem.axes):
        raise InputError(f"{key}.boundary", "a wall with a `rate` cannot take jumps across it")
    if axis.given("value") and not problem.backward:
        raise InputError(f"{key}.boundary", "a given density cannot be combined with jumps")
