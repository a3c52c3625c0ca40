"""The error against the resolution: one figure for each dimension that refines."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from dfadi_sweep.report.charts.arrangement import arrange
from dfadi_sweep.report.charts.curves import Chart, Curve, Palette, Panel
from dfadi_sweep.report.charts.drawing import Picture, Sheet
from dfadi_sweep.report.variables import FEW, Variable, counted
from dfadi_sweep.tables.rates import Refinement, refinements
from dfadi_sweep.tables.results import StudyTable

_MOST_PANELS = 12
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 0.5}
_LINE = 0.075  # of text, in heights of a panel


def _curve(study: StudyTable, line: Refinement) -> Curve:
    diverged = study.status[line.rows] == "diverged"
    dotted = np.isnan(line.rates)
    errors, doubtful = np.where(diverged, np.nan, line.errors), study.doubtful[line.rows]
    return Curve(line.rows, line.sizes, errors, None, doubtful & ~diverged, diverged, dotted)


def _annotate(axes: Axes, palette: Palette, rates: list[tuple[Refinement, float]]) -> None:
    """Each rate at the end of what it is fitted to: below that, if the curve goes on."""
    low, high = np.log(axes.get_ylim())
    columns: dict[tuple[float, bool], list[tuple[float, int, float]]] = {}
    for line, rate in rates:
        end = line.fitted_on.stop - 1
        inner = bool(line.usable[end + 1 :].any())
        height = (np.log(line.errors[end]) - low) / (high - low) - inner * _LINE
        columns.setdefault((line.sizes[end], inner), []).append((height, line.rows[0], rate))
    for (size, inner), labels in columns.items():
        shift = ScaledTranslation(-0.04 if inner else 0.08, 0, axes.figure.dpi_scale_trans)
        style: Any = {"size": 8, "ha": "right" if inner else "left", "va": "center"}
        style |= {"transform": axes.get_xaxis_transform() + shift, "bbox": _BACKING}
        place = 0.96 + _LINE
        for k, (height, row, rate) in enumerate(sorted(labels, reverse=True), 1):
            place = max(min(height, place - _LINE), 0.04 + _LINE * (len(labels) - k))
            colour = palette.colours(np.array([row]))[0] * [0.85, 0.85, 0.85, 1]
            text = f"{round(rate, 2) + 0:.2f}".replace("-", "\N{MINUS SIGN}")
            axes.text(size, place, text, c=colour, **style)


def _along(study: StudyTable, dim: str, name: str, as_published: bool) -> Picture | None:
    found = [line for line in refinements(study) if line.along == dim]
    line_of = {int(line.rows[0]): line for line in found}
    plan, sheet = arrange(study, [dim], _MOST_PANELS, preferred=study.resolving), Sheet(study.file)
    groups: dict[tuple[str, str], list[Refinement]] = {}  # by what they refine, and by title
    for title, rows in plan.facets:
        for line in (line_of[row] for row in rows.ravel().tolist() if row in line_of):
            split = [f"{key}={value}" for key, value in line.fixed.items() if key not in study.dims]
            whole = ", ".join(part for part in (title, *split[:1]) if part)
            groups.setdefault((line.against, whole), []).append(line)
    palette, drawn = Palette(sheet, plan.colour, plan.rows), 0
    for against, run in itertools.groupby(groups, key=lambda key: key[0]):
        titled = {title: groups[against, title] for _, title in run}
        panels = [
            Panel(title, [_curve(study, line) for line in lines]) for title, lines in titled.items()
        ]
        chart = Chart(Variable(against, np.empty(0)), "error_l2", "log", "log", room=0.24)
        for axes, lines in zip(chart.draw(sheet, palette, panels), titled.values(), strict=True):
            axes.invert_xaxis()
            rates = [(line, line.rates[-1] if as_published else line.fitted) for line in lines]
            if len(lines) <= FEW:
                _annotate(axes, palette, [item for item in rates if np.isfinite(item[1])])
            else:
                sheet.notes.append("Where the curves are many, their rates are in the table.")
            drawn += len(lines)
        if any(c.dotted[1:].any() for p in panels for c in p.curves if c.dotted is not None):
            sheet.entries["no rate"] = {"color": "#555555", "ls": ":"}
    rate = "between the two finest cases" if as_published else "fitted to a curve's solid part"
    caption = f"The error along {dim}. Each number is the rate {rate}."
    if drawn < len(found):
        sheet.notes += [f"These are {drawn:,} of {counted(len(found), 'curve')}.", *plan.notes]
    return sheet.finish(name, caption, plan.columns)


def convergence(study: StudyTable, as_published: bool = False) -> Iterator[Picture | None]:
    """The paper quotes the rate between the finest two cases, and not a fit."""
    for k, dim in enumerate(dict.fromkeys(line.along for line in refinements(study))):
        yield _along(study, dim, f"convergence-{dim}" if k else "convergence", as_published)
