"""What all figures share: their look, their layout in tiles, and how they are saved.

A figure is a key above a grid of tiles. Each tile has its own labels, so that a page can show them
side by side on a desktop and one below the other on a phone.
"""

import io
import itertools
import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox, ScaledTranslation

from dfadi_sweep.report.charts import scales
from dfadi_sweep.report.charts.colours import of_labels
from dfadi_sweep.report.variables import Variable
from dfadi_sweep.study.model import StudyFile
from dfadi_sweep.study.titles import of_label

_WIDTH, _HEIGHT, _DPI = 3.6, 2.7, 150  # of a tile, in inches
_LINE, _CHARACTER = 0.15, 0.068  # of text
# Each figure is saved in these formats, without the metadata that would differ between runs.
FORMATS = {"png": {"Software": None}, "pdf": {"CreationDate": None}}

STYLE: Any = {
    "font.size": 9,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # spares each drawing the search for a place
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.title_fontsize": 8,
    "lines.linewidth": 1.3,
}

Box = tuple[int, int, int, int]  # left, top, width and height, in pixels


@dataclass
class Picture:
    name: str
    caption: str
    figure: Figure
    key: Box | None
    tiles: list[Box]
    columns: int

    def render(self) -> dict[str, bytes]:
        files = {}
        for suffix, metadata in FORMATS.items():
            content = io.BytesIO()
            self.figure.savefig(content, format=suffix, metadata=metadata)
            files[suffix] = content.getvalue()
        return files


def literal(text: str, width: int = 40, lines: int = 3) -> str:
    """Text that Matplotlib shows as it is, and does not read as mathematics."""
    wrapped = textwrap.fill(text, width, max_lines=lines, placeholder="…", break_on_hyphens=False)
    return wrapped.replace("$", r"\$")


def styles(labels: list[str]) -> Iterator[dict[str, Any]]:
    """One for each label. The markers fall in size, so that curves which coincide stay visible."""
    shapes = itertools.cycle(
        zip("osD^vo<s>D", (6.5, 4.6, 3.4, 3.8, 3.6, 3, 3, 2.4, 2.6, 2), strict=True)
    )
    for colour, (marker, size) in zip(of_labels(labels), shapes, strict=False):
        yield {"color": colour, "marker": marker, "ms": size}


def _lines(text: str) -> int:
    return text.count("\n") + bool(text)


def _longest(texts: list[str]) -> int:
    return max((len(line) for text in texts for line in text.splitlines()), default=0)


class Sheet:
    """A figure in the making. ``entries`` and ``scale`` make its key."""

    def __init__(self, file: StudyFile) -> None:
        self._file = file
        solver = file.solver if isinstance(file.solver, dict) else {}
        self.scheme = str(solver.get("factor") or solver.get("scheme"))  # It colours a lone curve.
        self.figure = Figure(dpi=_DPI)
        self.panels: list[Axes] = []
        self.entries: dict[str, dict[str, Any]] = {}  # a label, and the style of its line
        self.scale: tuple[ScalarMappable, Variable, str] | None = None
        self.notes: list[str] = []
        self._errors: list[str] = []
        self._bars: dict[Axes, Axes] = {}

    def title(self, text: str) -> str:
        """Return the words for a name or an expression."""
        return self._file.title_of(text)

    def label(self, text: str) -> str:
        """Return the words for a value of a dimension."""
        return of_label(text, self._file.titles)

    def panel(self, title: str = "") -> Axes:
        self.panels.append(self.figure.add_axes((0, 0, 1, 1), title=literal(title, 38, 4)))
        return self.panels[-1]

    def note_error(self, name: str, y: np.ndarray, error: np.ndarray | None, scale: str) -> None:
        """For the caption, since an error bar is often too short to see."""
        if error is None:
            return
        known = np.isfinite(scales.plottable(y, scale)) & ~np.isnan(error)
        if known.any() and scale == "log":
            self._errors.append(f"{(error[known] / y[known]).max():.2g} times {self.title(name)}")
        elif known.any():
            self._errors.append(f"{error[known].max():.2g} for {self.title(name)}")

    def colour_bar(self, axes: Axes, colours: ScalarMappable, scale: str = "linear") -> None:
        """Beside one panel, whose colours are its own."""
        bar = self._bars[axes] = self.figure.add_axes((0, 0, 1, 1))
        self.figure.colorbar(colours, cax=bar).outline.set_visible(False)
        scales.label(bar.yaxis, scale)

    def _draw_key(self) -> float:
        """From the top left corner down. Returns its height."""
        figure, height = self.figure, 0.0
        page: Any = figure.transFigure
        corner = figure.dpi_scale_trans + ScaledTranslation(0, 1, page)
        if self.scale:
            colours, variable, scale = self.scale
            name = literal(self.title(variable.name), 50, 1)
            figure.text(_WIDTH / 2, -0.04, name, transform=corner, ha="center", va="top", size=8)
            bar = figure.add_axes((0, 0, 1, 1))
            box = Bbox.from_bounds(0.45, -0.31, _WIDTH - 0.9, 0.1)
            bar.set_axes_locator(lambda *_: box.transformed(corner - figure.transFigure))
            figure.colorbar(colours, bar, orientation="horizontal").outline.set_visible(False)
            whole = not (variable.values % 1).any()
            scales.label(bar.xaxis, scale, variable.texts, whole=whole)
            height = 0.55
        if self.entries:
            labels = [literal(text, 46) for text in self.entries]
            columns = max(int((_WIDTH - 0.1) / (_longest(labels) * _CHARACTER + 0.42)), 1)
            legend = figure.legend(
                [Line2D([], [], **style) for style in self.entries.values()],
                labels,
                ncols=columns,
                loc="upper left",
                bbox_to_anchor=(0.05, -height),
                bbox_transform=corner,
                borderaxespad=0,
                columnspacing=1,
                handletextpad=0.5,
                labelspacing=0.3,
            )
            height += legend.get_window_extent().height / _DPI
        return math.ceil(height * 10) / 10

    def _margins(self) -> tuple[float, float, float, float]:
        """Left, right, bottom and top: room for the labels of any panel."""

        def of(axes: Axes) -> tuple[float, float, float, float]:
            beside = _longest(scales.labels(axes.yaxis)) * _CHARACTER
            left = 0.23 + min(beside, 1.5) + _lines(axes.get_ylabel()) * _LINE
            ticks, bar = scales.labels(axes.xaxis), self._bars.get(axes)
            right = 0.3 + _longest(scales.labels(bar.yaxis)) * _CHARACTER if bar else 0.22
            upright = ticks and axes.xaxis.get_majorticklabels()[0].get_rotation()
            below = _longest(ticks) * _CHARACTER if upright else max(map(_lines, ticks)) * _LINE
            bottom = 0.17 + below + _lines(axes.get_xlabel()) * _LINE
            return left, right, bottom, 0.14 + _lines(axes.get_title()) * _LINE

        left, right, bottom, top = map(max, zip(*map(of, self.panels), strict=True))
        return left, right, bottom, top

    def finish(self, name: str, caption: str, columns: int = 3, tall: float = 0) -> Picture | None:
        """Nothing, if there is no panel. ``tall`` is the least height of one, in inches."""
        count = len(self.panels)
        if not count:
            return None
        columns = 2 if count == 4 else min(columns, count)
        left, right, bottom, top = self._margins()
        height = math.ceil(10 * max(_HEIGHT, bottom + top + max(tall, 1.8))) / 10
        key, rows, tiles = self._draw_key(), math.ceil(count / columns), []
        across, down = columns * _WIDTH, key + rows * height
        self.figure.set_size_inches(across + 1e-6, down + 1e-6)
        for k, axes in enumerate(self.panels):
            x, y = k % columns * _WIDTH, key + k // columns * height
            tiles.append(_pixels(x, y, _WIDTH, height))
            low, extent = 1 - (y + height - bottom) / down, (height - bottom - top) / down
            axes.set_position(((x + left) / across, low, (_WIDTH - left - right) / across, extent))
            axes.yaxis.set_label_coords(-(left - 0.06) / (_WIDTH - left - right), 0.5)
            axes.yaxis.label.set_verticalalignment("top")
            axes.xaxis.set_label_coords(0.5, -(bottom - 0.04) / (height - bottom - top))
            axes.xaxis.label.set_verticalalignment("bottom")
            if bar := self._bars.get(axes):
                bar.set_position(((x + _WIDTH - right + 0.06) / across, low, 0.09 / across, extent))
        if self._errors:
            self.notes.append(f"The largest estimated error is {', '.join(self._errors)}.")
        caption += "." * bool(caption and self.notes and caption[-1] not in ".?!")
        caption = " ".join(dict.fromkeys(text for text in (caption, *self.notes) if text))
        box = _pixels(0, 0, _WIDTH, key) if key else None
        return Picture(name, caption, self.figure, box, tiles, columns)


def _pixels(left: float, top: float, width: float, height: float) -> Box:
    return round(left * _DPI), round(top * _DPI), round(width * _DPI), round(height * _DPI)
