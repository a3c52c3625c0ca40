"""Values between the nodes."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from dfadi_core.arrays import Array


def lagrange(nodes: Array, points: Array, order: int = 4) -> tuple[Any, Array]:
    """For each point its nearest nodes and their weights, both of shape ``(order, points)``."""
    order = min(order, nodes.size)
    first = np.clip(np.searchsorted(nodes, points) - order // 2, 0, nodes.size - order)
    used = first + np.arange(order)[:, None]
    x, others = nodes[used], _others(order)
    return used, ((points - x)[others] / (x[:, None] - x[others])).prod(axis=1)


@functools.cache
def _others(count: int) -> Any:
    """For each of so many indices, the others."""
    return np.array([[j for j in range(count) if j != k] for k in range(count)], dtype=int)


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


def at_points(values: Array, axes: Sequence[Array], points: Sequence[Any]) -> Array:
    """Cubic interpolation from a tensor grid to points whose coordinates broadcast together."""
    points = [np.asarray(x, dtype=float) for x in points]
    shape = np.broadcast_shapes(*(x.shape for x in points))
    if len(shape) == len(axes) and all(
        x.ndim == len(axes) and x.size == x.shape[k] for k, x in enumerate(points)
    ):
        return interpolate(values, axes, [x.ravel() for x in points])
    rules = [lagrange(nodes, x.ravel()) for nodes, x in zip(axes, points, strict=True)]
    total = np.zeros(shape)
    for corner in itertools.product(*(zip(*rule, strict=True) for rule in rules)):
        index, weights = zip(
            *(
                (i.reshape(x.shape), w.reshape(x.shape))
                for (i, w), x in zip(corner, points, strict=True)
            ),
            strict=True,
        )
        total += math.prod(weights) * values[index]
    return total


def derivative_weights(offsets: Array) -> Array:
    """Of the first and the second derivative at zero, each shaped like ``(nodes, points)``."""
    scale = abs(offsets).mean(axis=0)
    powers = (offsets / scale).T[:, None, :] ** np.arange(len(offsets))[:, None]
    inverse = np.linalg.inv(powers)
    return np.array([inverse[:, :, 1].T / scale, 2 * inverse[:, :, 2].T / scale**2])


def slopes(nodes: Array, lines: Array) -> Array:
    """The derivative of ``(nodes, lines)`` at the nodes, from five of them at a time."""
    count = min(5, nodes.size)
    used = np.clip(np.arange(nodes.size) - 2, 0, nodes.size - count) + np.arange(count)[:, None]
    weights = derivative_weights(nodes[used] - nodes)[0]
    return np.asarray(np.einsum("kn,knl->nl", weights, lines[used]))
