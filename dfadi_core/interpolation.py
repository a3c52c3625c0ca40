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


def with_cubics(
    points: Array, x: Array, nodes: Any, shares: Array, order: int = 4
) -> tuple[Any, Array]:
    """Replace the linear ``shares`` that ``nodes`` get of each x by cubic ones, clear of the ends.

    Both are shaped ``(nodes, x)``. Cubic shares keep the variance too, but some are negative.
    With a higher ``order``, so many nodes share each x, and they keep as many moments.
    """
    used, weights = lagrange(points, x, order)
    clear = (used[0] > 0) & (used[-1] < points.size - 1)
    return np.vstack([nodes, used]), np.vstack([shares * ~clear, weights * clear])


def snapped(x: Array, points: Array, within: Array | float) -> Array:
    """Move each x to the nearest of some ordered points, if that is closer than ``within``."""
    nearest = points[np.rint(np.interp(x, points, np.arange(points.size))).astype(int)]
    return np.where(abs(x - nearest) < within, nearest, x)


def subdivided(points: Array, parts: int) -> Array:
    """The points with each of their gaps cut into equal parts."""
    places = np.arange((points.size - 1) * parts + 1) / parts
    return np.asarray(np.interp(places, np.arange(points.size), points))


def tensor_sum(values: Array, rules: Sequence[tuple[Any, Any]], shape: tuple[int, ...]) -> Array:
    """The sum of the values under one rule for each dimension, at points of this shape.

    A rule has indices and weights. Each is a row for every term, and broadcasts to the shape.
    """
    total = np.zeros(shape)
    for corner in itertools.product(*(zip(*rule, strict=True) for rule in rules)):
        index, weights = zip(*corner, strict=True)
        total += math.prod(weights) * values[index]
    return total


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
    rules = []
    for nodes, x in zip(axes, points, strict=True):
        used, weights = lagrange(nodes, x.ravel())
        rules.append((used.reshape(len(used), *x.shape), weights.reshape(len(used), *x.shape)))
    return tensor_sum(values, rules, shape)


class Cubics:
    """The cubics of ``lagrange`` through some lines, in Newton's form, to be read at many points.

    The cubic of each gap starts from the node above it, so it is exact at the nodes.
    """

    def __init__(self, nodes: Array, lines: Array) -> None:
        order, above = min(4, nodes.size), np.arange(nodes.size)
        first = np.clip(above - order // 2, 0, nodes.size - order)
        used = first + (above - first + np.arange(order)[:, None]) % order
        self._nodes, terms = nodes[used], lines.reshape(-1, nodes.size)[:, used]
        for k in range(1, order):
            terms[:, k:] = np.diff(terms[:, k - 1 :], axis=1) / (self._nodes[k:] - self._nodes[:-k])
        self._terms = terms.swapaxes(0, 1).reshape(order, -1)

    def __call__(self, x: Any, line: Any = 0) -> Array:
        """Read the lines with these numbers at points that broadcast with them."""
        above = self._nodes[0, :-1].searchsorted(x)
        index = above + np.asarray(line, dtype=int) * self._nodes.shape[1]
        total = self._terms[-1].take(index)
        for nodes, terms in zip(self._nodes[-2::-1], self._terms[-2::-1], strict=True):
            total *= x - nodes.take(above)
            total += terms.take(index)
        return np.asarray(total)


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
