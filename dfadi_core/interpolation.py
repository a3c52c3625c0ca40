"""Values between the nodes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array


def lagrange(nodes: Array, points: Array, order: int = 4) -> tuple[Any, Array]:
    """For each point its nearest nodes and their weights, both of shape ``(order, points)``."""
    order = min(order, nodes.size)
    first = np.clip(np.searchsorted(nodes, points) - order // 2, 0, nodes.size - order)
    used = first + np.arange(order)[:, None]
    weights, x = np.ones(used.shape), nodes[used]
    offsets = points - x
    for k, other in itertools.permutations(range(order), 2):
        weights[k] *= offsets[other] / (x[k] - x[other])
    return used, weights


def interpolate(
    values: Array, axes: Sequence[Array], points: Sequence[Any], order: int = 4
) -> Array:
    """Local interpolation from one tensor grid to another, over the last dimensions."""
    for dim, (nodes, wanted) in enumerate(zip(axes, points, strict=True), -len(axes)):
        where = np.asarray(wanted, dtype=float)
        at = np.minimum(np.searchsorted(nodes, where), nodes.size - 1)
        if (nodes[at] == where).all():
            values = values.take(at, dim)
            continue
        used, weights = lagrange(nodes, where, order)
        weights = weights.reshape(*used.shape, *(1,) * (-1 - dim))
        total = weights[0] * values.take(used[0], dim)
        for weight, index in zip(weights[1:], used[1:], strict=True):
            total += weight * values.take(index, dim)
        values = total
    return values
