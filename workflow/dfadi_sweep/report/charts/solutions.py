"""The solutions of a few cases."""

import numpy as np

from dfadi_sweep.report import variables
from dfadi_sweep.report.charts import curves, scales
from dfadi_sweep.report.charts.curves import Chart, Curve, Palette, Panel
from dfadi_sweep.report.charts.drawing import Picture, Sheet, literal
from dfadi_sweep.report.variables import Variable, counted, describe, spread
from dfadi_sweep.report.views import View, is_needed, views
from dfadi_sweep.tables.results import StudyTable

_CASES, _MOST_TIMES, _MOST_PIXELS = 3, 40, 300


def solutions(study: StudyTable) -> Picture | None:
    """The first, a middle and the last case, of those at the finest resolution if they differ."""
    rows = study.stored[study.status[study.stored] == "ok"]
    finest = np.intersect1d(rows, variables.finest(study, variables.refining(study)))
    rows = finest if finest.size > 1 else rows
    rows, sheet, lines = rows[spread(rows.size, _CASES)], Sheet(study.file), {}
    for row in rows.tolist():  # one at a time, since each may be large
        ((_, entry),) = study.entries(np.array([row]), is_needed)
        title = describe(study, row, titled=True) + " (doubtful)" * bool(study.doubtful[row])
        for view in views(entry, _MOST_TIMES):
            own = ", ".join(filter(None, [title, view.state]))
            if len(view.nodes) == 1:
                lines[row, view.state] = own, view
            else:
                _draw_plane(sheet, own, view)
    if lines:
        _draw_curves(sheet, list(lines.values()))
    caption = f"The solutions of {rows.size} of {counted(len(study.frame), 'case')}."
    return sheet.finish("solutions", caption if len(study.frame) > 1 else "The solution.")


def _draw_curves(sheet: Sheet, titled: list[tuple[str, View]]) -> None:
    times = np.unique(np.concatenate([[], *(v.times for _, v in titled if v.times is not None)]))
    time = Variable("t", times) if times.size else None
    palette = Palette(sheet, time, np.arange(max(times.size, 1)), marked=False)
    for title, view in titled:
        ((dim, nodes),) = view.nodes.items()
        frames = [0] if view.times is None else np.searchsorted(times, view.times).tolist()
        parts = zip(frames, nodes, view.values, strict=True)
        panel = Panel(title, [Curve(np.full(x.size, k), x, y) for k, x, y in parts])
        chart = Chart(Variable(dim, np.empty(0)), view.quantity, x_scale="linear", marked=False)
        (axes,) = chart.draw(sheet, palette, [panel])
        later = view.values[1:]
        if view.quantity == "density" and view.values[0].max() > 4 * later.max(initial=0) > 0:
            scales.fit(axes.yaxis, np.append(later, 0), room=(0.05, 0.3))
            sheet.notes.append("The start is cut off at the top.")
        if view.outputs > len(frames):
            sheet.notes.append(f"These are {len(frames)} of {view.outputs:,} output times.")


def _draw_plane(sheet: Sheet, title: str, view: View) -> None:
    when = "" if view.times is None else f" at t={view.times[view.last]:g}"
    axes = sheet.panel(f"{title}: {view.quantity}{when}".removeprefix(": "))
    x, y = (nodes[view.last] for nodes in view.nodes.values())
    down, across = spread(x.size, _MOST_PIXELS), spread(y.size, _MOST_PIXELS)
    values = view.values[view.last][np.ix_(down, across)].T
    norm = curves.norm(values, "linear")
    edges = (np.concatenate([n[:1], (n[1:] + n[:-1]) / 2, n[-1:]]) for n in (x[down], y[across]))
    mesh = axes.pcolormesh(*edges, values, norm=norm, rasterized=True)
    for axis, name, nodes in zip((axes.xaxis, axes.yaxis), view.nodes, (x, y), strict=True):
        scales.fit(axis, nodes, room=(0, 0))
        axis.set_label_text(literal(name, 28, 2))
    axes.grid(False)
    sheet.colour_bar(axes, mesh)
