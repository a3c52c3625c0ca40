"""Curves on panels: their colours, error bars, and marks for doubtful and diverged runs."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection

from dfadi_sweep.report.charts import drawing, scales
from dfadi_sweep.report.charts.drawing import Sheet, literal
from dfadi_sweep.report.variables import FEW, Variable, counted
from dfadi_sweep.tables.results import StudyTable

_RAMP = colors.ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.85, 256)))
_GREY = {"color": "#555555", "ls": "none"}
DOUBTFUL: Any = _GREY | {"marker": "o", "mfc": "white", "ms": 5}
DIVERGED: Any = _GREY | {"marker": "X", "ms": 7, "mew": 0}
_GUIDE: Any = {"color": "black", "ls": "--", "lw": 0.9}
_MOST_MARKERS = 30  # on a line
_MANY = 2000  # points of a panel


def norm(values: np.ndarray, scale: str) -> colors.Normalize:
    low, high = scales.extent(values, scale)
    if high - low <= 1e-12 * abs(high):
        low, high = low - (0.1 * abs(low) or 1), high + (0.1 * abs(high) or 1)
    if scale == "symlog":
        return colors.SymLogNorm(values[values > 0].min(initial=high), vmin=0, vmax=high)
    return colors.LogNorm(10**low, 10**high) if scale == "log" else colors.Normalize(low, high)


class Palette:
    """A few values get a style and an entry in the key each, and many a colour scale."""

    def __init__(
        self, sheet: Sheet, variable: Variable | None, rows: np.ndarray, marked: bool = True
    ) -> None:
        self._values = variable.values if variable else np.zeros(rows.max() + 1)
        distinct, self._ramp = np.unique(self._values[rows]), None
        most = 2 * FEW if variable and not variable.ordered else FEW
        texts = variable.texts if variable else None
        labels = [texts[int(value)] if texts else "" for value in distinct[:most]]
        labels = labels if variable else [sheet.scheme]
        self._styles = dict(zip(distinct[:most], drawing.styles(labels), strict=True))
        if variable and (distinct.size > most or np.isnan(distinct).any()):
            self._ramp = ScalarMappable(norm(distinct, variable.scale), _RAMP)
            sheet.scale = self._ramp, variable, variable.scale
        elif variable:
            for k, (value, style) in enumerate(self._styles.items()):
                if variable.ordered and distinct.size > 5:
                    style["color"] = _RAMP(k / (distinct.size - 1))
                style["marker"] *= marked
                name = sheet.title(variable.name)
                text = sheet.label(labels[k]) if texts else f"{name}={value:.6g}"
                is_ambiguous = texts and sum(sheet.label(own) == text for own in labels) > 1
                sheet.entries[labels[k] if is_ambiguous else text] = style

    def colours(self, rows: np.ndarray) -> np.ndarray:
        if self._ramp:
            return self._ramp.to_rgba(self._values[rows])
        own = colors.to_rgba_array([style["color"] for style in self._styles.values()])
        return own[np.searchsorted(list(self._styles), self._values[rows])]

    def mark(
        self, axes: Axes, rows: np.ndarray, points: np.ndarray, hollow: bool, shrunk: float
    ) -> None:
        """Markers at the ``points`` of these rows, at a share of their usual size."""
        common: Any = {"zorder": 3, "rasterized": rows.size > _MANY}
        if self._ramp:
            colours = self.colours(rows)
            look: Any = {"c": "white" if hollow else colours, "edgecolors": colours}
            axes.scatter(
                points[:, 0], points[:, 1], s=(4 * shrunk) ** 2, linewidths=shrunk, **look, **common
            )
            return
        for value, style in self._styles.items():
            if (own := self._values[rows] == value).any():
                look = style | {"ms": style["ms"] * shrunk, "mew": shrunk, "ls": "none"}
                axes.plot(*points[own].T, mfc="white" if hollow else None, **look, **common)


@dataclass
class Curve:
    rows: np.ndarray  # for each point, what the palette knows it by
    x: np.ndarray
    y: np.ndarray
    error: np.ndarray | None = None
    doubtful: np.ndarray | None = None
    diverged: np.ndarray | None = None
    dotted: np.ndarray | None = None  # the points that a dotted line joins to the one before


def of_cases(
    study: StudyTable,
    rows: np.ndarray,
    x: np.ndarray,
    y: np.ndarray,
    error: np.ndarray | None,
    order: np.ndarray | None = None,
) -> Curve:
    """The arrays are over the whole study. The points are joined by ``order``, or else by ``x``."""
    rows = rows[np.argsort((x if order is None else order)[rows], kind="stable")]
    diverged = study.status[rows] == "diverged"
    values, bars = np.where(diverged, np.nan, y[rows]), None if error is None else error[rows]
    return Curve(rows, x[rows], values, bars, study.doubtful[rows] & ~diverged, diverged)


def sound(study: StudyTable, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values of those of the rows that were solved, and NaN for all others."""
    kept = np.full(values.size, np.nan)
    kept[rows] = np.where(study.status[rows] == "ok", values[rows], np.nan)
    return kept


def absences(
    study: StudyTable, rows: np.ndarray, name: str, values: np.ndarray, scale: str
) -> list[str]:
    """Sentences on those of the rows that get no point."""
    rows = rows[
        np.isnan(scales.plottable(values[rows], scale)) & (study.status[rows] != "diverged")
    ]
    unsolved = Counter(study.status[rows[study.status[rows] != "ok"]].tolist())
    unplaced = Counter(
        "without a value"
        if np.isnan(value)
        else "zero or negative on a logarithmic scale"
        if scale == "log" and value <= 0
        else "infinite or beyond the scale"
        for value in values[rows[study.status[rows] == "ok"]]
    )
    return [
        start + ", ".join(f"{counted(count, 'case')} {why}" for why, count in own.items()) + "."
        for start, own in (("Not drawn: ", unsolved), (f"Not drawn for {name}: ", unplaced))
        if own
    ]


@dataclass
class Panel:
    title: str
    curves: list[Curve]
    guides: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)

    def all(self, name: str) -> np.ndarray:
        """One attribute of every curve, end to end; zero where a curve lacks it."""
        parts = ((getattr(curve, name), curve.x.size) for curve in self.curves)
        return np.concatenate([np.zeros(n, bool) if own is None else own for own, n in parts])

    def heights(self, scale: str) -> np.ndarray:
        y, error = self.all("y"), np.nan_to_num(self.all("error"), posinf=0)
        return np.concatenate(
            [y, y + error, np.fmax(y - error, y / 2) if scale == "log" else y - error]
        )


@dataclass
class Chart:
    """Panels with the same quantities on their axes."""

    x: Variable
    y: str
    y_scale: str = "linear"
    x_scale: str = ""  # by default that of its values
    joined: bool = True
    marked: bool = True
    guide: str = ""
    room: float = 0.05  # beyond the least x

    def draw(self, sheet: Sheet, palette: Palette, panels: list[Panel]) -> list[Axes]:
        """They share a range, unless that would flatten one of them."""
        x_scale, drawn = self.x_scale or self.x.scale, []
        texts = self.x.texts and list(map(sheet.label, self.x.texts))
        x_title, y_title = literal(sheet.title(self.x.name)), literal(sheet.title(self.y), 28, 3)
        heights = [
            np.concatenate([p.heights(self.y_scale), *(y for _, y in p.guides)]) for p in panels
        ]
        common = np.concatenate([[], *heights])
        spans = [np.ptp(scales.extent(own, self.y_scale)) for own in (common, *heights)]
        shared = min(spans) > spans[0] / 4
        if not shared and spans[0] and len(panels) > 1:
            sheet.notes.append("The panels have their own vertical ranges.")
        for panel, own in zip(panels, heights, strict=True):
            axes = sheet.panel(panel.title)
            xs, top = panel.all("x"), 0.2 if panel.all("diverged").any() else 0.05
            scales.fit(axes.xaxis, xs, x_scale, texts, (self.room, 0.05))
            scales.fit(axes.yaxis, common if shared else own, self.y_scale, room=(0.06, top))
            axes.set(xlabel=x_title, ylabel=y_title)
            apart = 0.6 / len(panel.curves) if self.x.texts and not self.joined else 0.0
            for k, curve in enumerate(panel.curves):
                curve.x = scales.plottable(curve.x, x_scale)
                curve.x += apart * (k - (len(panel.curves) - 1) / 2)
                curve.y = scales.plottable(curve.y, self.y_scale)
            if self.joined:
                _join(axes, palette, panel.curves)
            self._mark(sheet, axes, palette, panel)
            for x, y in panel.guides:
                axes.plot(x, scales.plottable(y, self.y_scale), **_GUIDE, zorder=4)
                sheet.entries[sheet.title(self.guide)] = _GUIDE
            drawn.append(axes)
        return drawn

    def _mark(self, sheet: Sheet, axes: Axes, palette: Palette, panel: Panel) -> None:
        rows, x, y, error = map(panel.all, ("rows", "x", "y", "error"))
        doubtful, diverged = panel.all("doubtful") & np.isfinite(y), panel.all("diverged")
        if diverged.any():
            earlier = pd.Series(x[diverged]).groupby(x[diverged]).cumcount()
            places = x[diverged], 0.965 - 0.04 * earlier.clip(upper=2)
            style: Any = {"marker": "X", "s": 49, "linewidths": 0, "zorder": 5}
            where = axes.get_xaxis_transform()
            axes.scatter(*places, c=palette.colours(rows[diverged]), transform=where, **style)
            sheet.entries["diverged"] = DIVERGED
        if not self.marked:
            return
        low, high = axes.get_ylim()
        bars = np.isfinite(y) & (error > 1e-3 * (y if self.y_scale == "log" else high - low))
        if bars.sum() > _MANY:
            sheet.notes.append("The points are too many for error bars.")
        elif bars.any():
            ends = np.fmax(y - error, low)[bars], np.fmin(y + error, high)[bars]
            axes.vlines(x[bars], *ends, colors=list(palette.colours(rows[bars])), lw=1, zorder=2)
        sparse = len(panel.curves) <= FEW and x.size <= _MOST_MARKERS * len(panel.curves)
        shown = np.isfinite(y)
        if self.joined and not sparse:  # only those that no line shows
            padded = [np.pad(np.isfinite(curve.y), 1) for curve in panel.curves]
            shown &= doubtful | ~np.concatenate([own[:-2] | own[2:] for own in padded])
        shrunk = 1.0 if sparse else 0.3 if x.size > _MANY else 0.6
        for hollow in (True, False):
            if (own := shown & (doubtful == hollow)).any():
                palette.mark(axes, rows[own], np.column_stack([x, y])[own], hollow, shrunk)
        if doubtful.any():
            sheet.entries["doubtful"] = DOUBTFUL


def _join(axes: Axes, palette: Palette, curves: list[Curve]) -> None:
    lines: list[tuple[np.ndarray, int, str]] = []
    for curve in curves:
        points = np.column_stack([curve.x, curve.y])
        if curve.dotted is None:
            lines.append((points, curve.rows[0], "-"))
            continue
        for k in range(1, len(points)):
            lines.append((points[k - 1 : k + 1], curve.rows[0], ":" if curve.dotted[k] else "-"))
    paths, rows, dashes = zip(*sorted(lines, key=lambda line: line[2] == "-"), strict=True)
    style: Any = {"linestyles": list(dashes), "linewidths": 1.3 if len(curves) <= FEW else 0.9}
    collection = LineCollection(paths, colors=palette.colours(np.array(rows)), **style)
    axes.add_collection(collection, autolim=False)
