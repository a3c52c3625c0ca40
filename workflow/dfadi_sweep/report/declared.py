"""The figures that a study asks for under ``plots``."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dfadi_sweep.report import drawing
from dfadi_sweep.report.drawing import Picture, describe, literal
from dfadi_sweep.study.formulas import formula
from dfadi_sweep.study.model import Plot
from dfadi_sweep.tables.results import StudyTable


def draw(study: StudyTable, plot: Plot) -> Picture:
    if plot.kind == "windows":
        return Picture(plot.name, plot.title, _windows(study))
    figure, panels = drawing.panels(len(plot.y), height=3.4)
    for axes, y in zip(panels, plot.y, strict=True):
        if plot.kind == "history":
            _history(axes, study, y, plot.guide if axes is panels[0] else None)
        else:
            draw_lines(axes, study, plot.x or "", y, plot.guide)
        drawing.set_scales(axes, plot.log)
    drawing.legend(figure, panels[0])
    return Picture(plot.name, plot.title, figure)


def draw_lines(axes: Axes, study: StudyTable, x: str, y: str, guide: str | None = None) -> None:
    """``y`` along the dimension that moves ``x``: one curve for each point of the others."""
    frame, shape = study.frame, study.dataset["status"].shape or (1,)
    is_text = x in study.labels and frame[x].dtype.kind not in "if"
    xs = frame[x].factorize()[0] if is_text else study.evaluate(x)
    grid = xs.reshape(shape)
    axis = int(
        np.argmax(
            [(np.diff(grid, axis=k) != 0).mean() if n > 1 else 0 for k, n in enumerate(shape)]
        )
    )
    lines = np.moveaxis(np.arange(xs.size).reshape(shape), axis, -1).reshape(-1, shape[axis])
    ys = study.evaluate(y)
    if len(lines) > drawing.MOST_SERIES:
        axes.plot(xs, ys, ".", ms=2, rasterized=True)
    else:
        for line, style in zip(lines, drawing.styles(), strict=False):
            rows = line[np.argsort(xs[line])]
            labels = {k: v for k, v in study.case(rows[0]).items() if k != study.dims[axis]}
            style |= {"ls": "none"} if is_text else {"marker": ""} if rows.size > 40 else {}
            axes.plot(xs[rows], ys[rows], label=literal(describe(labels)), **style)
    if guide:
        rows = lines[0][np.argsort(xs[lines[0]])]
        axes.plot(xs[rows], study.evaluate(guide)[rows], "k--", lw=1, label=literal(guide))
    if is_text and len(names := frame[x].unique()) <= 30:
        axes.set_xticks(
            range(len(names)), [literal(str(n), 24) for n in names], rotation=20, ha="right"
        )
        axes.margins(x=0.1)
    elif (xs % 1 == 0).all():
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlabel=literal(x), ylabel=literal(y, 36))


def _history(axes: Axes, study: StudyTable, y: str, guide: str | None) -> None:
    columns: dict[str, Any] = {}
    for row, style in zip(study.stored[: drawing.MOST_SERIES], drawing.styles(), strict=False):
        entry = study.entry(row)
        if "step_time" not in entry.coordinates:
            continue
        series = {
            name: values for name, (dims, values) in entry.arrays.items() if dims == ("step_time",)
        }
        columns = study.frame.iloc[row].to_dict() | series | {"t": entry.coordinates["step_time"]}
        if "minimum" in series:
            columns["lowest_so_far"] = np.minimum.accumulate(series["minimum"])
        values = formula(y, columns, study.file.grid.defaults) + 0 * columns["t"]
        label = literal(describe(study.case(row)))
        axes.plot(columns["t"], values, label=label, markevery=1 + values.size // 12, **style)
    if guide and columns:
        values = formula(guide, columns, study.file.grid.defaults) + 0 * columns["t"]
        axes.plot(columns["t"], values, "k--", lw=1, label=literal(guide))
    axes.set(xlabel="t", ylabel=literal(y, 36))


def _windows(study: StudyTable) -> Figure:
    """The steps dt at which each factor, over half a step, is nonnegative."""
    frame = study.frame[study.frame["status"] == "ok"].head(drawing.MOST_SERIES)
    figure, (axes,) = drawing.panels(1, height=1.2 + 0.5 * len(frame))
    if frame.empty:
        return figure
    starts = {
        "exponential": "tau_0",
        "pade02": "gamma_r",
        "backward-euler": "gamma_0",
        "crank-nicolson": "gamma_minus",
    }
    ends = 2 * frame[[*starts.values(), "gamma_plus"]].to_numpy()
    ends = ends[np.isfinite(ends) & (ends > 0)]
    left, right = ends.min(initial=1) / 2, ends.max(initial=1) * 3
    for k, ((name, column), style) in enumerate(
        zip(starts.items(), drawing.styles(), strict=False)
    ):
        heights = np.arange(len(frame)) + 0.2 * (k - 1.5)
        lower = np.clip(2 * frame[column].to_numpy(), left, right)
        upper = (
            np.minimum(2 * frame["gamma_plus"].to_numpy(), right)
            if k == 3
            else np.full(len(frame), right)
        )
        empty = lower > upper
        label = "" if empty.all() else name
        axes.hlines(
            heights[~empty], lower[~empty], upper[~empty], style["color"], lw=4, label=label
        )
        if empty.any():
            middle = np.sqrt(lower * upper)[empty]
            axes.plot(middle, heights[empty], "x", color=style["color"], label=f"{name}: empty")
    if "central_window" in frame:
        axes.plot(
            frame["central_window"], range(len(frame)), "k|", ms=22, label="mixed factor's limit"
        )
        left = min(left, frame["central_window"].min() / 2)
    axes.set_yticks(range(len(frame)), [literal(describe(study.case(row))) for row in frame.index])
    axes.set(xlabel="admissible time step", xlim=(left, right), ylim=(len(frame) - 0.5, -0.5))
    axes.grid(axis="y", visible=False)
    drawing.set_scales(axes, "x")
    drawing.legend(figure, axes)
    return figure
