"""The figures that a study asks for under ``plots``."""

import numpy as np

from dfadi_sweep.report import variables
from dfadi_sweep.report.charts import curves, drawing, scales
from dfadi_sweep.report.charts.arrangement import arrange
from dfadi_sweep.report.charts.curves import Chart, Curve, Palette, Panel
from dfadi_sweep.report.charts.drawing import Picture, Sheet
from dfadi_sweep.report.variables import Variable, counted, describe, spread
from dfadi_sweep.store.packs import Entry
from dfadi_sweep.study.formulas import formula
from dfadi_sweep.study.outputs import Plot
from dfadi_sweep.tables import quantities
from dfadi_sweep.tables.results import StudyTable

_MOST_PANELS = 12
_MOST_WINDOWS = 24
_MOST_POINTS = 2000  # of a history
_WINDOW_STARTS = {
    "exponential": "tau_0",
    "pade02": "gamma_r",
    "backward-euler": "gamma_0",
    "crank-nicolson": "gamma_minus",
}


def draw(study: StudyTable, plot: Plot) -> Picture | None:
    return {"line": _lines, "history": _history, "windows": _windows}[plot.kind](study, plot)


def _distinct(guides: list[tuple[np.ndarray, np.ndarray]]) -> list[tuple[np.ndarray, np.ndarray]]:
    return list({(x.tobytes(), y.tobytes()): (x, y) for x, y in guides}.values())


def _moving(study: StudyTable, xs: np.ndarray) -> list[str]:
    """The dimension along which ``xs`` change most often, and of equal ones the longest."""

    def changes(dim: str) -> tuple[float, int]:
        steps = np.diff(xs.reshape(study.shape), axis=study.dims.index(dim))
        known = steps[np.isfinite(steps)]
        return (known != 0).mean() if known.size else 0.0, study.dataset.sizes[dim]

    return sorted(variables.swept(study), key=changes, reverse=True)[:1]


def _lines(study: StudyTable, plot: Plot) -> Picture | None:
    """Each ``y`` along the dimension that moves ``x``."""
    name, sheet = plot.x or "", Sheet()
    if name in study.dims and variables.is_counted(study, name):
        x = variables.of_rows(study, name)
    elif name in study.labels:
        x = variables.of_label(study, name)
    else:
        x = Variable(name, study.evaluate(name))
    along = _moving(study, x.values)
    plan = arrange(study, along, _MOST_PANELS // len(plot.y))
    joined = x.ordered and all(len(variables.abscissae(study, dim)[0]) == 1 for dim in along)
    x_scale = "log" if "x" in plot.log and not x.texts else ""
    scale = "log" if "y" in plot.log else "linear"
    for text in plot.y:
        y, error, panels = study.evaluate(text), quantities.error_of(study, text), []
        for title, rows in plan.facets:
            lines = [curves.of_cases(study, np.ravel(own), x.values, y, error) for own in rows]
            guide = study.evaluate(plot.guide) if plot.guide else None
            guides = [] if guide is None else [(line.x, guide[line.rows]) for line in lines]
            panels.append(Panel(title, lines, _distinct(guides)))
        chart = Chart(x, text, scale, x_scale, joined, guide=plot.guide or "")
        chart.draw(sheet, Palette(sheet, plan.colour, plan.rows), panels)
        placed = np.where(np.isnan(scales.plottable(x.values, x_scale)), x.values, y)
        sheet.notes += plan.notes + curves.absences(study, plan.rows, text, placed, scale)
        sheet.note_error(text, curves.sound(study, plan.rows, y), error, scale)
    return sheet.finish(plot.name, plot.title, plan.columns)


def _series(study: StudyTable, row: int, entry: Entry, texts: list[str]) -> list[np.ndarray]:
    """The times of the steps, and these expressions at them."""
    times = entry.coordinates["step_time"]
    columns = {name: column[row] for name, column in study.columns.items()} | {"t": times}
    columns |= {name: values for name, (_, values) in entry.arrays.items()}
    if "minimum" in entry.arrays:
        columns["lowest_so_far"] = np.minimum.accumulate(columns["minimum"])
    kept, defaults = spread(times.size, _MOST_POINTS), study.file.grid.defaults
    values = (np.broadcast_to(formula(text, columns, defaults), times.shape) for text in texts)
    return [times[kept], *(own[kept] for own in values)]


def _history(study: StudyTable, plot: Plot) -> Picture | None:
    plan, sheet = arrange(study, [], _MOST_PANELS // len(plot.y)), Sheet()
    series = {
        row: _series(study, row, entry, [*plot.y, plot.guide or "0"])
        for row, entry in study.entries(plan.rows, lambda _, dims: dims == ("step_time",))
        if entry.coordinates.get("step_time", np.empty(0)).size
    }

    def curve(row: int, k: int) -> Curve:
        times, values = series[row][0], series[row][k]
        ended = (times == times[-1]) & (study.status[row] == "diverged")
        return Curve(np.full(times.size, row), times, values, diverged=ended)

    scale = "log" if "y" in plot.log else "linear"
    for k, text in enumerate(plot.y, 1):
        panels = []
        for title, rows in plan.facets:
            if own := [row for row in rows.tolist() if row in series]:
                guides = [(series[row][0], series[row][-1]) for row in own if plot.guide and k == 1]
                panels.append(Panel(title, [curve(row, k) for row in own], _distinct(guides)))
        if scale == "log" and any((own[k] <= 0).any() for own in series.values()):
            sheet.notes.append(f"{text} is not drawn where it is zero or negative.")
        x_scale = "log" if "x" in plot.log else "linear"
        time = Variable("t", np.empty(0))
        chart = Chart(time, text, scale, x_scale, marked=False, guide=plot.guide or "")
        chart.draw(sheet, Palette(sheet, plan.colour, plan.rows, marked=False), panels)
    present = np.where(np.isin(np.arange(len(study.frame)), list(series)), 1.0, np.nan)
    sheet.notes += plan.notes + curves.absences(study, plan.rows, "t", present, "linear")
    if doubtful := int((study.standing[list(series)] == "doubtful").sum()):
        sheet.notes.append(f"Doubtful: {doubtful:,} of {counted(len(series), 'curve')}.")
    return sheet.finish(plot.name, plot.title, plan.columns)


def _windows(study: StudyTable, plot: Plot) -> Picture | None:
    """The steps dt at which each factor, over half a step, is nonnegative."""
    rows, sheet = np.flatnonzero(study.status == "ok"), Sheet()
    rows = rows[spread(rows.size, _MOST_WINDOWS)]
    if not rows.size:
        return None
    if rows.size < len(study.frame):
        sheet.notes.append(f"These are {rows.size} of {counted(len(study.frame), 'case')}.")
    frame, axes, places = study.frame.iloc[rows], sheet.panel(), np.arange(rows.size)
    limit = frame["central_window"].to_numpy() if "central_window" in frame else np.empty(0)
    ends = np.append(2 * frame[[*_WINDOW_STARTS.values(), "gamma_plus"]].to_numpy(), limit)
    ends = ends[np.isfinite(ends) & (ends > 0)]
    left, right = ends.min(initial=1) / 2, ends.max(initial=1) * 3
    styled = zip(_WINDOW_STARTS.items(), drawing.styles(), strict=False)
    for k, ((name, column), style) in enumerate(styled):
        heights, colour = places + 0.2 * (k - 1.5), style["color"]
        lower = np.clip(2 * frame[column].to_numpy(), left, right)
        upper = np.minimum(2 * frame["gamma_plus"].to_numpy() if k == 3 else np.inf + lower, right)
        empty = lower > upper
        if not empty.all():
            axes.hlines(heights[~empty], lower[~empty], upper[~empty], colour, lw=3)
            sheet.entries[name] = {"color": colour, "lw": 3}
        if empty.any():
            mark = sheet.entries[f"{name}: empty"] = {"color": colour, "marker": "x", "ls": "none"}
            axes.plot(np.sqrt(lower * upper)[empty], heights[empty], **mark)
    if limit.size:
        mark = {"color": "black", "marker": "|", "ls": "none", "ms": 16}
        axes.plot(limit, places, **mark)
        sheet.entries["mixed factor's limit"] = mark | {"ms": 9}
    scales.fit(axes.xaxis, np.array([left, right]), "log", room=(0, 0))
    names = [drawing.literal(describe(study, row), 17) for row in rows]
    scales.name_ticks(axes.yaxis, places.tolist(), names)
    axes.set(xlabel="admissible time step", ylim=(rows.size - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    return sheet.finish(plot.name, plot.title, tall=0.36 * rows.size)
