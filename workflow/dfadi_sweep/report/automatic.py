"""The figures that any study gets: convergence, diagnostics over the sweep, and solutions."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from dfadi_sweep.report import drawing
from dfadi_sweep.report.declared import draw_lines
from dfadi_sweep.report.drawing import Picture, describe, literal
from dfadi_sweep.store.packs import Entry
from dfadi_sweep.tables.rates import Refinement, refinements
from dfadi_sweep.tables.results import StudyTable

_MOST_PANELS = 6
_MOST_PIXELS = 300
_NOT_PLOTTED = ("node_count", "step_count", "mesh_size", "step_size", "min_final", "negative_nodes")
_PLOTTED_LAST = ("min_density", "mass_defect", "limited_mass", "wall_time")


def convergence(study: StudyTable) -> Picture | None:
    found = refinements(study)
    if not found:
        return None
    # One panel for each path of refinement, and for each value of a parameter that splits a path.
    groups: dict[str, list[Refinement]] = {}
    for line in found:
        split = {key: value for key, value in line.fixed.items() if key not in study.dims}
        title = ", ".join([f"along {line.along}", *(f"{k} {v}" for k, v in split.items())])
        groups.setdefault(title, []).append(line)
    shown = list(groups.items())[:_MOST_PANELS]
    several = len(shown) > 1
    figure, panels = drawing.panels(len(shown), height=4.4 if several else 3.6)
    for axes, (title, lines) in zip(panels, shown, strict=True):
        lines = lines[:: -(-len(lines) // drawing.MOST_SERIES)]
        for line, style in zip(lines, drawing.styles(), strict=False):
            name = describe({key: value for key, value in line.fixed.items() if key in study.dims})
            rate = f"{line.fitted:.2f}" if np.isfinite(line.fitted) else "none"
            label = f"{name}: {rate}" if name else f"fitted rate {rate}"
            ok = study.frame["status"].to_numpy()[line.rows] == "ok"
            label += "" if ok.all() else " (then diverged)"
            axes.plot(line.sizes, np.where(ok, line.errors, np.nan), label=literal(label), **style)
        axes.set(title=literal(title), xlabel=lines[0].against, ylabel="error_l2")
        drawing.set_scales(axes, "xy")
        if several:
            axes.legend(loc="upper left", bbox_to_anchor=(0, -0.16))
        else:
            drawing.legend(figure, axes)
    caption = "Error against resolution. The legend gives each curve's least-squares rate."
    if any(len(lines) > drawing.MOST_SERIES for lines in groups.values()):
        caption += " Only some curves are drawn; the table of rates has all."
    return Picture("convergence", caption, figure)


def diagnostics(study: StudyTable) -> Picture | None:
    frame = study.filled
    if len(frame) < 2:
        return None
    skipped = {*study.labels, *_NOT_PLOTTED, *(study.accuracy - {"error_estimate"})}
    numbers = [str(n) for n in frame if frame[n].dtype.kind == "f" and n not in skipped]
    varying = [name for name in numbers if frame[name].std() > 1e-9 * frame[name].abs().max()]
    names = sorted(varying, key={*_PLOTTED_LAST, *study.accuracy}.__contains__)[:4]
    if not names:
        return None
    along = max(
        study.dims,
        key=lambda dim: (study.dataset[dim].dtype.kind in "if", study.dataset.sizes[dim]),
    )
    figure, panels = drawing.panels(len(names), height=2.7)
    for axes, name in zip(panels, names, strict=True):
        draw_lines(axes, study, along, name)
        values = frame[name].dropna()
        drawing.set_scales(
            axes, "y" if values.min() > 0 and values.max() > 30 * values.min() else ""
        )
    drawing.legend(figure, panels[0])
    return Picture("diagnostics", "Diagnostics over the sweep.", figure)


def solutions(study: StudyTable) -> Picture | None:
    rows = study.stored[study.frame["status"].to_numpy()[study.stored] == "ok"]
    if not rows.size:
        return None
    rows = rows[np.unique(np.linspace(0, rows.size - 1, 3).round().astype(int))]
    panels = [
        panel for row in rows for panel in _panels(study.entry(row), describe(study.case(row)))
    ]
    figure, all_axes = drawing.panels(len(panels))
    for axes, panel in zip(all_axes, panels, strict=True):
        (_draw_curves if len(panel.points) == 1 else _draw_plane)(axes, panel)
    return Picture(
        "solutions", f"The solutions of {rows.size} of {len(study.frame)} cases.", figure
    )


@dataclass(frozen=True)
class _Panel:
    """Curves over one axis at several times, or a plane over two axes at one time."""

    case: str
    quantity: str
    times: np.ndarray
    points: dict[str, np.ndarray]
    values: np.ndarray  # (times, *points)


def _panels(entry: Entry, case: str) -> Iterator[_Panel]:
    """One for each pair of axes. Of three, a density shows marginals and a value middle slices."""
    name, end = ("value", 0) if "value" in entry.arrays else ("density", -1)
    dims, values = entry.arrays[name]
    space, times = [dim for dim in dims if dim != "time"], entry.coordinates.get("time")
    if times is None:  # a steady state
        times, values = np.array([np.inf]), values[None]
    if len(space) == 1:
        yield _Panel(case, name, times, {space[0]: entry.nodes(space[0])}, values)
        return
    points = {dim: entry.nodes(dim)[end] for dim in space}
    for pair in itertools.combinations(space, 2):
        plane, quantity = values[end], name
        for dim in reversed([dim for dim in space if dim not in pair]):
            nodes, axis = points[dim], space.index(dim)
            if name == "density":
                plane = np.asarray(np.trapezoid(plane, nodes, axis=axis))
                quantity = "marginal density"
            else:
                plane = plane.take(nodes.size // 2, axis)
                quantity += f" on {dim} = {nodes[nodes.size // 2]:.3g}"
        # A copy, so that the solutions of several cases are not held in memory together.
        yield _Panel(case, quantity, times[[end]], {d: points[d] for d in pair}, np.array([plane]))


def _draw_curves(axes: Axes, panel: _Panel) -> None:
    ((dim, nodes),), times, values = panel.points.items(), panel.times, panel.values
    chosen = np.unique(np.linspace(0, times.size - 1, 5).round().astype(int))
    for k, style in zip(chosen, drawing.styles(), strict=False):
        axes.plot(nodes[k], values[k], color=style["color"], label=f"t = {times[k]:g}")
    if (
        panel.quantity == "density"
        and times.size > 1
        and values[0].max() > 4 * values[chosen[1:]].max() > 0
    ):
        axes.set_ylim(0, 1.3 * values[chosen[1:]].max())  # a point start would dwarf the rest
    axes.set(xlabel=literal(dim), ylabel=panel.quantity, title=literal(panel.case))
    axes.legend()


def _draw_plane(axes: Axes, panel: _Panel) -> None:
    (x_name, x), (y_name, y) = panel.points.items()
    down, along = (slice(None, None, -(-nodes.size // _MOST_PIXELS)) for nodes in (x, y))
    picture = x[down], y[along], panel.values[0, down, along].T
    axes.figure.colorbar(
        axes.pcolormesh(*picture, shading="nearest", rasterized=True), ax=axes, pad=0.02
    )
    axes.grid(False)
    title = f"{literal(panel.case, 36)}\n{panel.quantity} at t = {panel.times[0]:g}".strip()
    axes.set(xlabel=literal(x_name), ylabel=literal(y_name), title=title)
