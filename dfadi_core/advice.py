"""Warnings about a run. Each names its remedy."""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.equation import Equation

DIVERGED = (
    "the run diverged, and its numbers mean nothing: leave `scheme` out to get the stable "
    "default, or add nodes and steps"
)
_UNSTABLE_CORRELATION = 0.55
_MUCH_MASS = 1e-2
_PILE = 1e-2  # of the marginal's peak


def on_method(equation: Equation, time: float) -> list[str]:
    notes = list(equation.jump_rates.notes) if equation.problem.jumps else []
    if len(equation.axes) == 2 and not equation.centred:
        (xx, xy), (_, yy) = equation.coefficients.covariance(time)
        if (xy * xy > _UNSTABLE_CORRELATION**2 * xx * yy).any():
            notes.append(
                "the one-sided cross stencil is unstable for "
                f"|correlation| > {_UNSTABLE_CORRELATION}, "
                "so refining can blow up: use `stencil: central4`, or leave `scheme` out"
            )
    return notes


def on_sign(limited: float, negative: float, from_point: bool = False) -> list[str]:
    """From the shares of the mass that the limiter moved, and that ended negative."""
    notes = []
    # Spreading a point over its first few cells takes some limiting on any mesh.
    if limited > _MUCH_MASS * (10 if from_point else 1):
        notes.append(
            f"the limiter had to move {limited:.1%} of the mass, so the solution is not resolved: "
            "add nodes or steps, or `cluster` the nodes where the density is steep"
        )
    if negative > _MUCH_MASS:
        notes.append(
            f"the negative part of the density is {negative:.1%} of the mass: add nodes and steps, "
            "or leave `scheme` out to get the positive default"
        )
    return notes


def on_leak(defect: float) -> list[str]:
    if defect <= _MUCH_MASS:
        return []
    return [f"the mass is off by {defect:.1%}: use a conservative stencil, such as central4"]


def on_last_step(change: float) -> list[str]:
    """``change`` is the L1 distance that the last step covered, over the mass."""
    if change < 0.5:
        return []
    return [f"the last step alone changed the density by {change:.0%}: take more steps"]


def on_walls(equation: Equation, start: Array, later: Array, time: float) -> list[str]:
    """Mass that gathered at a reflecting wall which holds the process back."""
    grid, notes = equation.grid, []
    for axis, mesh in enumerate(grid.meshes):
        if mesh.periodic or mesh.axis.physical:
            continue
        first = grid.marginal(start, mesh)
        marginals = np.array([grid.marginal(density, mesh) for density in later])
        for end, outward, name in ((0, -1, "min"), (-1, 1, "max")):
            height = marginals[:, end]
            if not ((height > _PILE * marginals.max(axis=1)) & (height > 2 * first[end])).any():
                continue
            noise = equation.coefficients.covariance(time)[axis][axis].take(end, mesh.dim)
            drift = equation.coefficients.drift(axis, time).take(end, mesh.dim)
            if noise.max() > 0 or (outward * drift).max() > 0:
                notes.append(
                    f"mass piles up at the reflecting wall {mesh.name} = {mesh.points[end]:g}: "
                    f"move `{name}` further out, or if it is real set the axis's `physical: true`"
                )
    return notes
