"""The figures that a study asks for under ``plots``."""

import re
from collections.abc import Collection

import numpy as np

from dfadi_sweep.report import variables
from dfadi_sweep.report.charts import curves, drawing, scales
from dfadi_sweep.report.charts.arrangement import arrange
from dfadi_sweep.report.charts.curves import Chart, Curve, Palette, Panel
from dfadi_sweep.report.charts.drawing import Picture, Sheet
from dfadi_sweep.report.variables import Variable, counted, describe, spread
from dfadi_sweep.store.packs import Entry
from dfadi_sweep.study.formulas import formula
from dfadi_sweep.study.names import wall_fluxes
from dfadi_sweep.study.outputs import Plot
from dfadi_sweep.study.resolution import words
from dfadi_sweep.study.titles import HOUSEKEEPING
from dfadi_sweep.tables import quantities
from dfadi_sweep.tables.results import StudyTable

_MOST_PANELS = 12
_MOST_WINDOWS = 24
_MOST_POINTS = 2000  # of a history
_OVER_TIME = ("step_time",), ("flux_time", "wall")  # the dimensions of the series in a solution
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


def _moving(
    study: StudyTable, xs: np.ndarray, dims: list[str], preferred: Collection[str]
) -> list[str]:
    """Return the one of ``dims`` along which ``xs`` change most often, in a list.

    A tie goes to a preferred dimension, and then to the longest.
    """

    def changes(dim: str) -> tuple[float, bool, int]:
        steps = np.diff(xs.reshape(study.shape), axis=study.dims.index(dim))
        known = steps[np.isfinite(steps)]
        share = (known != 0).mean() if known.size else 0.0
        return share, dim in preferred, study.dataset.sizes[dim]

    return sorted(dims, key=changes, reverse=True)[:1]


def _order(study: StudyTable, name: str) -> np.ndarray:
    """For each row, its place along a swept name: its number, or else its place in the list."""
    dim = study.file.grid.owners[name]
    own, joined = variables.abscissae(study, dim)
    variable = own[0] if name == dim and joined else variables.of_label(study, name)
    return variable.values if variable.ordered else study.positions(dim)


def _by_colour(rows: np.ndarray, colour: Variable | None) -> list[np.ndarray]:
    """The rows of one curve, split where ``hue`` moves along the same dimension as they do."""
    values = colour.values[rows] if colour else np.zeros(rows.size)
    return [rows[values == value] for value in np.unique(values)]


def _lines(study: StudyTable, plot: Plot) -> Picture | None:
    """Each ``y`` along the dimension that the plot names, or else the one that moves ``x``."""
    name, sheet = plot.x or "", Sheet(study.file)
    if name in study.dims and variables.is_counted(study, name):
        x = variables.of_rows(study, name)
    elif name in study.labels:
        x = variables.of_label(study, name)
    else:
        x = Variable(name, study.evaluate(name))
    is_cost_or_error = bool(words(name) & HOUSEKEEPING.keys())
    owners = study.file.grid.owners
    coloured = owners[plot.hue] if plot.hue and name not in owners else None
    free = [dim for dim in variables.swept(study) if dim != coloured] or variables.swept(study)
    preferred = study.resolving if is_cost_or_error else ()
    along = [owners[plot.along]] if plot.along else _moving(study, x.values, free, preferred)
    plan = arrange(study, along, _MOST_PANELS // len(plot.y), hue=plot.hue)
    joined = x.ordered and all(len(variables.abscissae(study, dim)[0]) == 1 for dim in along)
    order = None
    if plot.along or (along and is_cost_or_error):
        order = _order(study, plot.along or along[0])
        joined |= x.ordered and bool(plot.along)
    x_scale = "log" if "x" in plot.log and not x.texts else ""
    scale = "log" if "y" in plot.log else "linear"
    for text in plot.y:
        y, error, panels = study.evaluate(text), quantities.error_of(study, text), []
        for title, rows in plan.facets:
            parts = [part for own in rows for part in _by_colour(np.ravel(own), plan.colour)]
            lines = [curves.of_cases(study, own, x.values, y, error, order) for own in parts]
            guide = study.evaluate(plot.guide) if plot.guide else None
            guides = [] if guide is None else [(line.x, guide[line.rows]) for line in lines]
            panels.append(Panel(title, lines, _distinct(guides)))
        chart = Chart(x, text, scale, x_scale, joined, guide=plot.guide or "")
        chart.draw(sheet, Palette(sheet, plan.colour, plan.rows), panels)
        placed = np.where(np.isnan(scales.plottable(x.values, x_scale)), x.values, y)
        sheet.notes += plan.notes + curves.absences(
            study, plan.rows, sheet.title(text), placed, scale
        )
        sheet.note_error(text, curves.sound(study, plan.rows, y), error, scale)
    return sheet.finish(plot.name, plot.title, plan.columns)


Series = tuple[np.ndarray, np.ndarray]  # times, and the values at them


def _series(study: StudyTable, row: int, entry: Entry, text: str) -> Series:
    """An expression at the ends of the steps, or at their midpoints if it uses a flux."""
    times = entry.coordinates["step_time"]
    series = {name: own for name, (dims, own) in entry.arrays.items() if dims == ("step_time",)}
    if "minimum" in series:
        series["lowest_so_far"] = np.minimum.accumulate(series["minimum"])
    fluxes = {f"flux_{wall}": k for k, wall in enumerate(entry.coordinates.get("wall", ()))}
    if words(text) & fluxes.keys():
        ends, times = times, entry.coordinates["flux_time"]
        series = {name: np.interp(times, ends, own) for name, own in series.items()}
        series |= {name: entry.arrays["flux"][1][:, k] for name, k in fluxes.items()}
    columns = {name: column[row] for name, column in study.columns.items()} | series | {"t": times}
    values = np.broadcast_to(formula(text, columns, study.file.grid.defaults), times.shape)
    kept = spread(times.size, _MOST_POINTS)
    return times[kept], values[kept]


def _for_each_wall(study: StudyTable, texts: tuple[str, ...]) -> list[str]:
    """An expression of ``flux`` becomes one for each wall, unless the study has taken the name."""
    if "flux" in study.columns or "flux" in study.file.grid.defaults:
        return list(texts)
    fluxes = wall_fluxes(name for name in study.columns if name not in study.file.derived) or [
        "flux"
    ]
    return list(dict.fromkeys(re.sub(r"\bflux\b", own, text) for text in texts for own in fluxes))


def _history(study: StudyTable, plot: Plot) -> Picture | None:
    texts, sheet = _for_each_wall(study, plot.y), Sheet(study.file)
    plan = arrange(study, [], max(_MOST_PANELS // len(texts), 1), hue=plot.hue)
    series = {
        row: [_series(study, row, entry, text) for text in (*texts, plot.guide or "0")]
        for row, entry in study.entries(plan.rows, lambda _, dims: dims in _OVER_TIME)
        if entry.coordinates.get("step_time", np.empty(0)).size
    }

    def curve(row: int, k: int) -> Curve:
        times, values = series[row][k]
        ended = (times == times[-1:]) & (study.status[row] == "diverged")
        return Curve(np.full(times.size, row), times, values, diverged=ended)

    scale = "log" if "y" in plot.log else "linear"
    for k, text in enumerate(texts):
        panels = []
        for title, rows in plan.facets:
            if own := [row for row in rows.tolist() if row in series and series[row][k][0].size]:
                guides = [series[row][-1] for row in own if plot.guide and k == 0]
                panels.append(Panel(title, [curve(row, k) for row in own], _distinct(guides)))
        if scale == "log" and any((own[k][1] <= 0).any() for own in series.values()):
            sheet.notes.append(f"Not drawn for {sheet.title(text)}: values of zero or less.")
        x_scale = "log" if "x" in plot.log else "linear"
        time = Variable("time", np.empty(0))
        chart = Chart(time, text, scale, x_scale, marked=False, guide=plot.guide or "")
        chart.draw(sheet, Palette(sheet, plan.colour, plan.rows, marked=False), panels)
    present = np.where(np.isin(np.arange(len(study.frame)), list(series)), 1.0, np.nan)
    sheet.notes += plan.notes + curves.absences(study, plan.rows, "t", present, "linear")
    if doubtful := int((study.standing[list(series)] == "doubtful").sum()):
        sheet.notes.append(f"Doubtful: {doubtful:,} of {counted(len(series), 'curve')}.")
    return sheet.finish(plot.name, plot.title, plan.columns)


def _windows(study: StudyTable, plot: Plot) -> Picture | None:
    """The steps dt at which each factor, over half a step, is nonnegative."""
    rows, sheet = np.flatnonzero(study.status == "ok"), Sheet(study.file)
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
    styled = zip(_WINDOW_STARTS.items(), drawing.styles(list(_WINDOW_STARTS)), strict=True)
    for k, ((name, column), style) in enumerate(styled):
        heights, colour = places + 0.2 * (k - 1.5), style["color"]
        lower = np.clip(2 * frame[column].to_numpy(), left, right)
        upper = np.minimum(2 * frame["gamma_plus"].to_numpy() if k == 3 else np.inf + lower, right)
        empty = lower > upper
        if not empty.all():
            axes.hlines(heights[~empty], lower[~empty], upper[~empty], colour, lw=3)
            sheet.entries[sheet.label(name)] = {"color": colour, "lw": 3}
        if empty.any():
            mark = {"color": colour, "marker": "x", "ls": "none"}
            sheet.entries[f"{sheet.label(name)}: empty"] = mark
            axes.plot(np.sqrt(lower * upper)[empty], heights[empty], **mark)
    if limit.size:
        mark = {"color": "black", "marker": "|", "ls": "none", "ms": 16}
        axes.plot(limit, places, **mark)
        sheet.entries["mixed factor's limit"] = mark | {"ms": 9}
    scales.fit(axes.xaxis, np.array([left, right]), "log", room=(0, 0))
    names = [drawing.literal(describe(study, row, titled=True), 17) for row in rows]
    scales.name_ticks(axes.yaxis, places.tolist(), names)
    axes.set(xlabel="admissible time step", ylim=(rows.size - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    return sheet.finish(plot.name, plot.title, tall=0.36 * rows.size)
