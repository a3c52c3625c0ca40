"""Warnings about a run. Each names its remedy."""

from collections.abc import Sequence
from typing import Literal

# What keeps a search from its tolerance: the user's nodes or steps, the budget, the largest size
# of a grid, or an error that has stopped falling.
Shortfall = Literal["given", "budget", "size", "stalled"]

FORCING = (
    "a coefficient or boundary value changes much faster than the steps can follow: take many "
    "more steps"
)
NOT_UNIQUE = (
    "the stationary density is not unique to round-off, because parts of the domain exchange no "
    "mass: they share it as `initial` does, which is uniform unless you give it"
)
NO_WAY_OUT = (
    "mass is added and none is lost for good, so it piles up (or, if the sources cancel, depends "
    "on the start): add an absorbing wall or `killing`, with no `reentry`, or use a finite horizon"
)
ONLY_A_MEAN = (
    "no wall or `discount` ends the process: add one, or call a wall that traps it absorbing; "
    "for the long-run mean of `terminal`, ask a forward problem for its expectation"
)
NO_END = "nothing ends the process: add an absorbing wall, a `discount` or an `obstacle`"
STEPPING_OBSTACLE = (
    "the obstacle has a step, which the nodes place only to within a gap, and the estimate can "
    "miss that error: end the axis at the step, with a wall that has a `value`"
)
OVERSHOOT = (
    "a jump past a wall gets the wall's own `value`, not that of the point where it would land: "
    "to pay by the overshoot, widen the axis and end the process there by a large `discount`"
)
MUCH_MASS = 1e-2
MUCH_CHANGE = 0.5  # of the mass, in the last step


class Coarse(str):
    """A warning that the nodes or steps look too few. Meeting a tolerance answers it."""


class Negative(str):
    """A warning that a density is negative. Limiting it answers that."""


NOT_EXTRAPOLATED = "a run with fewer steps diverged, so nothing was extrapolated: take more steps"
NARROW_START = Coarse(
    "the start is narrower than the mesh, so its width is not resolved: add nodes, "
    "`cluster` them at the start, or start from a `point`"
)


def on_divergence(default: bool) -> str:
    remedy = "" if default else "leave `scheme` out to get the stable default, or "
    return f"the run diverged, and its numbers mean nothing: {remedy}add nodes and steps"


def on_failed_estimate(cause: Exception) -> str:
    failure = f"the error could not be estimated, since a coarser solve failed ({cause})"
    return f"{failure}: compare with a finer one"


def on_error(subject: str, share: float, lacking: Sequence[str]) -> str:
    """``lacking`` names the axes that are too coarse, with ``t`` for the steps."""
    axes = " and ".join(name for name in lacking if name != "t")
    remedies = [f"add nodes on {axes}"] * bool(axes) + ["take more steps"] * ("t" in lacking)
    size = f"{share:.1%}" if share < 0.1 else "10% or more"
    return f"the estimated error of {subject} is {size}: {', and '.join(remedies)}"


def amount(share: float) -> str:
    return "100% or more" if share >= 1 else f"{share:.1%}" if share >= 1e-3 else f"{share:.0e}"


def on_tolerance(tolerance: float, subject: str, error: float, axis: str, why: Shortfall) -> str:
    """``axis`` is the one that has most of the error, with ``t`` for the steps."""
    what = "steps" if axis == "t" else f"nodes on {axis}"
    obstacles = "a discontinuous solution or round-off"
    cause = {
        "given": f"the given {what} are too few; give more, or leave them out",
        "budget": f"the `budget` is spent, and it would take more {what}; raise that or "
        f"`tolerance`, though {obstacles} may put it out of reach",
        "size": f"it would take more {what} than a grid may have; raise `tolerance`",
        "stalled": f"more {what} no longer reduce it, as happens with {obstacles}; "
        "raise `tolerance`",
    }[why]
    found = f"{subject} has an error of {error:.1e}"
    return f"the tolerance {tolerance:g} is not met, and {found}: {cause}"


def on_barrier(axis: str) -> str:
    return (
        f"a barrier along {axis} is too steep for the mesh, so the rate of crossing it may be far "
        f"off: add nodes on {axis}"
    )


def on_one_sided_cross(limit: float, default: bool) -> str:
    found = f"the one-sided cross stencil is unstable for |correlation| > {limit}"
    remedy = "use `stencil: central4`" + ("" if default else ", or leave `scheme` out")
    return f"{found}, so refining can blow up: {remedy}"


def on_thin_region(name: str | None, place: dict[str, float]) -> str:
    """Without a ``name`` it is the space between regions that is thin."""
    where = ", ".join(f"{axis} = {x:.6g}" for axis, x in place.items())
    what = f"the region {name!r}" if name else "an opening in the regions"
    return (
        f"{what} is thinner than the mesh near {where}, so it acts as if it were "
        f"{'one cell thick' if name else 'closed'}, and the estimate can miss that: add nodes, "
        "or `cluster` them there"
    )


def on_narrow(key: str, axis: str, width: float, position: float | None) -> str:
    """Without a ``position`` the feature lies aslant the axis."""
    where = f"aslant {axis}" if position is None else f"at {axis} = {position:.6g}"
    remedy = "" if position is None else ", `cluster` them there, or leave them out"
    return (
        f"{key} has a feature of width {width:.1e} {where}, which is too narrow for the mesh, and "
        f"the estimate can miss its effect: add nodes on {axis}{remedy}"
    )


def on_pole(key: str, axis: str, position: float) -> str:
    return (
        f"{key} is infinite at {axis} = {position:.6g}, inside the axis, and the estimate can miss "
        "its effect: end the axis there, or round the pole off"
    )


def on_wall(axis: str, position: float, side: int, backward: bool, effect: str = "") -> str:
    wall = f"the reflecting wall {axis} = {position:g}"
    return (
        f"{f'{wall} is within reach' if backward else f'mass piles up at {wall}'}: "
        f"move `{'max' if side else 'min'}` further out, make that end `open`, or if the wall is "
        f"real set the axis's `physical: true`{effect}"
    )


def on_limiting(share: float) -> list[str]:
    if share <= MUCH_MASS:
        return []
    return [
        f"the limiter had to move {amount(share)} of the mass, so the solution is not resolved: "
        "add nodes or steps, or `cluster` the nodes where the density is steep"
    ]


def on_clipping(share: float) -> list[str]:
    """``share`` is the most that an output left the range of the data by, over that range."""
    if share <= MUCH_MASS:
        return []
    return [
        f"the limiter had to cut {amount(share)} off the value to keep it within its data, so it "
        "is not resolved: add nodes or steps, or `cluster` the nodes where the value is steep"
    ]


def on_sign(negative: float, default: bool) -> list[str]:
    if negative <= MUCH_MASS:
        return []
    remedy = (
        "turn the `limiter` on" if default else "leave `scheme` out to get the positive default"
    )
    found = f"the negative part of the density is {amount(negative)} of the mass"
    return [Negative(f"{found}: add nodes and steps, or {remedy}")]


def on_overdraft(negative: float) -> list[str]:
    if negative <= MUCH_MASS:
        return []
    return [
        f"the negative part of the density is {amount(negative)} of the mass, since a negative "
        "source, flux or wall value takes more than there is: use `killing` or a wall's `rate`"
    ]


def on_leak(defect: float, conservative: bool) -> list[str]:
    if defect <= MUCH_MASS:
        return []
    remedy = "take more steps" if conservative else "use a conservative stencil, such as central4"
    return [f"the mass is off by {amount(defect)}: {remedy}"]


def on_last_step(change: float) -> list[str]:
    """``change`` is the L1 distance that the last step covered, over the mass."""
    if change < MUCH_CHANGE:
        return []
    return [Coarse(f"the last step alone changed the density by {change:.0%}: take more steps")]
