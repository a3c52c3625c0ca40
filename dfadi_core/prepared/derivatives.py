"""Derivatives by the parameters, as differences on a resolution that stays the same.

The error of a solve is then smooth in the parameters, and so is not magnified by a short step.
"""

from typing import Any

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.interpolation import slopes
from dfadi_core.prepared.arguments import Columns
from dfadi_core.prepared.results import Results

_SERIES = "step_time", "flux_time"


def neighbours(
    columns: Columns, ranges: dict[str, tuple[float, float]], tolerance: float
) -> tuple[Columns, Array]:
    """Return each case followed by two neighbours for each parameter, and their weights.

    The weights are ``(cases, parameters, 2)``, and apply to the changes from the case itself. At
    the end of a range both neighbours lie inside it.
    """
    # The step is short, since a result may change over a small part of a wide range.
    share = float(np.clip(tolerance**0.5 / 100, 1e-5, 1e-4))
    moved = {k: column[:, None].repeat(1 + 2 * len(columns), 1) for k, column in columns.items()}
    weights = []
    for k, (name, values) in enumerate(columns.items()):
        lower, upper = ranges[name]
        scale = np.full(values.shape, upper - lower or abs(upper) or 1.0)
        if lower * upper > 0:  # In a range over decades, results change with the ratio.
            scale = np.minimum(scale, np.maximum(abs(values), min(abs(lower), abs(upper))))
        step = share * scale
        near_lower, near_upper = values - step < lower, values + step > upper
        a = np.where(near_lower & ~near_upper, 2 * step, -step)
        b = np.where(near_upper & ~near_lower, -2 * step, step)
        moved[name][:, 1 + 2 * k] += a
        moved[name][:, 2 + 2 * k] += b
        weights.append([b / (a * (b - a)), a / (b * (a - b))])
    flat = {name: rows.ravel() for name, rows in moved.items()}
    return flat, np.moveaxis(np.array(weights), -1, 0)


def differentiated(results: Results, weights: Array, names: list[str], axes: list[str]) -> Results:
    """From the results of ``neighbours`` to derivatives, with the last dimension ``parameter``."""
    count, group = len(weights), 1 + 2 * len(names)

    def derivative(values: Any) -> Any:
        values = values.reshape(count, group, *values.shape[1:])
        changes = (values[:, 1:] - values[:, :1]).reshape(*weights.shape, *values.shape[2:])
        return np.einsum("cpk,cpk...->c...p", weights, changes)

    numbers = dict(results.variables)
    status = numbers.pop("status")[1].reshape(count, group)
    variables = {k: ((*dims, "parameter"), derivative(v)) for k, (dims, v) in numbers.items()}
    for dim, points in results.coordinates.items():
        dims, points = numbers.get(f"{dim}_at", ((dim,), points))
        if len(points) == 1 or dim not in (*axes, *_SERIES):
            continue
        # A node that the parameter moves is held still, and a step keeps its share of the run.
        motion, points = derivative(points), points[::group]
        if dim in _SERIES:
            steps = results.coordinates.get("step_time", points.repeat(group, axis=0))
            last = np.isfinite(steps).sum(axis=1) - 1
            first, end = steps[:, :1], steps[np.arange(len(steps)), last, None]
            shares = ((points - first[::group]) / (end - first)[::group])[..., None]
            motion -= (1 - shares) * derivative(first) + shares * derivative(end)
        for name, (own, values) in numbers.items():
            if set(dims) <= set(own) and name != f"{dim}_at":
                sizes = zip(own, values.shape[1:], strict=True)
                shape = [count, *(size if each in dims else 1 for each, size in sizes)]
                slope = _slope(values[::group], points.reshape(shape), 1 + own.index(dim))
                variables[name][1][...] -= slope[..., None] * motion.reshape(*shape, -1)
    variables["status"] = (), status[np.arange(count), (status != "ok").argmax(axis=1)]
    coordinates = {}
    for name, values in results.coordinates.items():
        own = values[::group]
        coordinates[name] = own[:1] if (own == own[:1]).all() else own
    coordinates["parameter"] = np.array([names])
    notes = {case // group: found for case, found in reversed(results.notes.items())}
    return Results(variables, coordinates, notes)


def _slope(values: Array, points: Array, dim: int) -> Array:
    """Along one dimension, on points that broadcast to the values. It is zero where they meet."""
    values, points = (np.moveaxis(each, dim, -1) for each in (values, points))
    found = np.zeros(values.shape, values.dtype)
    for index in np.ndindex(points.shape[:-1]):
        nodes = points[index][np.isfinite(points[index])]
        if nodes.size > 2 and np.diff(nodes).min() > 0:
            at = tuple(k if points.shape[j] > 1 else slice(None) for j, k in enumerate(index))
            lines = values[at][..., : nodes.size]
            along = slopes(nodes, lines.reshape(-1, nodes.size).T).T
            found[at][..., : nodes.size] = along.reshape(lines.shape)
    return np.moveaxis(found, -1, dim)
