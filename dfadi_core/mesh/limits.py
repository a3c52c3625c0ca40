"""The value of a field where its formula is undefined, such as that of ``r*log(r)`` at zero."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.spec.field import Field

if TYPE_CHECKING:
    from dfadi_core.mesh.grid import Grid

Poles = Mapping[str, Sequence[float]]  # positions on each axis
_APPROACH = 10.0 ** -np.concatenate([[0], np.arange(2, 17), np.arange(20, 140, 4)])[:, None]
_SETTLED = 1e-5  # A change below this share of the largest value on the way shows a limit.


def with_limits(
    grid: "Grid", field: Field, values: Array, where: dict[str, Any], poles: Poles
) -> Array:
    """Return ``values``, with their limits where the formula is undefined within the domain.

    A point on a wall is approached from inside, and any other from two opposite sides. One of the
    ``poles`` gets the value a third of a gap away, to stand in for a mean or a closure.
    """
    faulty = ~np.isfinite(values)
    for mesh in grid.meshes:
        x = where[mesh.name]
        if values.shape[mesh.dim] == x.size:
            faulty &= (x >= mesh.points[0]) & (x <= mesh.points[-1])
    if not (index := np.nonzero(faulty))[0].size:
        return values
    at = {m.name: where[m.name].ravel()[index[m.dim]] for m in grid.meshes}
    where = where | {name: where[name].ravel()[index[0]] for name in grid.discrete}

    def approach(distances: Array, sign: int) -> Array:
        moved = {}
        for mesh in grid.meshes:
            x, (lower, upper) = at[mesh.name], mesh.points[[0, -1]]
            way = np.where(x <= lower, 1, np.where(x >= upper, -1, sign))
            moved[mesh.name] = (x + way * distances * mesh.gaps[mesh.gap_at(x)]).clip(lower, upper)
        return np.broadcast_to(field(where | moved), (distances.size, index[0].size))

    nearby, values = approach(np.full((1, 1), 1 / 3), 1)[0], values.copy()
    if np.isfinite(nearby).all():
        above, below = (_limit(approach(_APPROACH, sign)) for sign in (1, -1))
        allowed = np.zeros(nearby.size, bool)
        for mesh in grid.meshes:
            if values.shape[mesh.dim] > 1 and mesh.name in poles:  # The field uses this axis.
                distance = abs(at[mesh.name][:, None] - poles[mesh.name])
                allowed |= (distance <= 1e-7 * np.ptp(grid.extents[mesh.name])).any(axis=1)
        with np.errstate(invalid="ignore"):
            values[index] = np.where(allowed & np.isinf(above), nearby, (above + below) / 2)
    return values


def _limit(values: Array) -> Array:
    """The limits at some points: infinite at a pole, and NaN where there is none.

    ``values`` is the field as ``(distances, points)``, at the distances ``_APPROACH`` in gaps. It
    is followed to where it changes least, since beyond that a formula like ``(1 - exp(-x))/x``
    shows only its rounding.
    """
    with np.errstate(all="ignore"):
        change, sizes = abs(np.diff(values, axis=0)), np.fmax.accumulate(abs(values), axis=0)
        least = (change <= _SETTLED * sizes[:-1]) & np.isfinite(change)
        least[:-1] &= ~(change[1:] < change[:-1])
        at = least.argmax(axis=0), np.arange(values.shape[1])
        found = np.where(abs(values[1:][at]) > change[at], values[1:][at], 0.0)
        grows = (change[3] > 0.9 * change[2]) & (abs(values[4]) > abs(values[3]))
        # Rounding can stop the growth of a pole that is not at zero.
        grows &= (change[5] > 0.9 * change[4]) & (change[3] > _SETTLED * sizes[3])
        return np.where(grows, values[4] * np.inf, np.where(least.any(axis=0), found, np.nan))
