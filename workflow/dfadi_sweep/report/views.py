"""A stored solution as what can be drawn of it: curves over one axis, or planes over two."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dfadi_sweep.report.variables import spread
from dfadi_sweep.store.packs import Entry

_MOST_STATES = 4


@dataclass(frozen=True)
class View:
    quantity: str
    times: np.ndarray | None  # none for a steady state
    nodes: dict[str, np.ndarray]  # (times, nodes) for each axis, since walls may move
    values: np.ndarray  # (times, *axes)
    last: int  # where the run ends, or the last time before that at which it has a domain
    outputs: int  # the number of times in the store
    state: str = ""  # which of the discrete states it shows, in words


def is_needed(name: str, dims: tuple[str, ...]) -> bool:
    """Whether a view reads this array."""
    return name in ("density", "value") or name == f"{dims[-1]}_at"


def views(entry: Entry, most_times: int) -> Iterator[View]:
    """Those of a solution. With discrete states, those of a density's sum and of some states."""
    name = "value" if "value" in entry.arrays else "density"
    if not entry.discrete:
        yield from _views(entry, name, most_times)
        return
    (dims, values), (variable,) = entry.arrays[name], entry.discrete
    labels, states = entry.coordinates[variable], np.moveaxis(values, dims.index(variable), 0)
    shown = {f"any {variable}": states.sum(axis=0)} if name == "density" else {}
    shown |= {f"{variable}={labels[k]}": states[k] for k in spread(labels.size, _MOST_STATES)}
    for state, own in shown.items():
        arrays = entry.arrays | {name: (tuple(dim for dim in dims if dim != variable), own)}
        for view in _views(replace(entry, arrays=arrays), name, most_times):
            yield replace(view, state=state)


def _views(entry: Entry, name: str, most_times: int) -> Iterator[View]:
    """One for each pair of axes. Of three, a density shows marginals and a value middle slices."""
    dims, values = entry.arrays[name]
    space, times = [dim for dim in dims if dim != "time"], entry.coordinates.get("time")
    outputs = 1 if times is None else times.size
    kept = spread(outputs, most_times) if outputs > most_times else slice(None)
    times, values = (None, values[None]) if times is None else (times[kept], values[kept])
    nodes = {dim: entry.nodes(dim)[kept] for dim in space}
    last = 0 if name == "value" else len(values) - 1
    if last and any(own[last, 0] >= own[last, -1] for own in nodes.values()):
        last -= 1
    for shown in itertools.combinations(space, min(len(space), 2)):
        part, quantity = values, name
        for dim in (dim for dim in space if dim not in shown):
            axis, middle = space.index(dim), nodes[dim].shape[1] // 2
            if name == "density":
                frames = zip(values, nodes[dim], strict=True)
                with np.errstate(all="ignore"):
                    part = np.array([np.trapezoid(frame, x, axis=axis) for frame, x in frames])
                quantity = "marginal density"
            else:
                part = values.take(middle, axis + 1)
                quantity += f" on {dim}={nodes[dim][last, middle]:.3g}"
        yield View(quantity, times, {dim: nodes[dim] for dim in shown}, part, last, outputs)
