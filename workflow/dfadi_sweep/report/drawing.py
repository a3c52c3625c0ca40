"""What all figures share: their look, their labels, and how they are saved."""

import io
import itertools
import math
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from dfadi_sweep.tables.formats import display

MOST_SERIES = 16
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"]

STYLE: Any = {
    "font.size": 9,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "axes.titley": 1.0,  # spares each drawing the search for a place
    "axes.formatter.limits": (-3, 5),
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
}


@dataclass
class Picture:
    name: str
    caption: str
    figure: Figure

    def render(self) -> dict[str, bytes]:
        files = {}
        if engine := self.figure.get_layout_engine():
            engine.execute(self.figure)
            self.figure.set_layout_engine(None)  # or each file would be drawn twice
        for suffix, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            content = io.BytesIO()
            self.figure.savefig(content, format=suffix, metadata=metadata)
            files[suffix] = content.getvalue()
        return files


def literal(text: str, width: int = 48) -> str:
    """Text that Matplotlib shows as it is, and does not read as mathematics."""
    return textwrap.fill(text, width, max_lines=3).replace("$", r"\$")


def describe(labels: Mapping[str, Any]) -> str:
    """``pade02, n=64``: a text label speaks for itself."""
    parts = [
        v if isinstance(v, str) and v[:1].isalpha() else f"{k}={display(v)}"
        for k, v in labels.items()
    ]
    return ", ".join(parts)


def panels(count: int, columns: int = 3, height: float = 3.3) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 and columns == 3 else min(count, columns)
    rows = math.ceil(count / columns)
    figure = Figure((7.0 if count == 1 else 9.6, rows * height), dpi=110, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def styles() -> Iterator[dict[str, Any]]:
    """Hollow markers of falling size, so that curves which coincide all stay visible."""
    shapes = itertools.cycle(zip("os^Dv<", (8, 6.5, 5.5, 4, 3.5, 3), strict=True))
    for k, (marker, size) in enumerate(shapes):
        line = ("-", "--", ":")[k // len(_COLOURS) % 3]
        yield {
            "color": _COLOURS[k % len(_COLOURS)],
            "ls": line,
            "marker": marker,
            "ms": size,
            "mfc": "none",
        }


def set_scales(axes: Axes, log: str) -> None:
    """Logarithmic axes. Within a decade or two, they are labelled at plain numbers."""
    for name in log.replace("none", ""):
        axis = getattr(axes, f"{name}axis")
        if not axis.get_data_interval()[1] > 0:
            continue
        getattr(axes, f"set_{name}scale")("log", nonpositive="mask")
        low, high = sorted(axis.get_view_interval())
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        ticks = [t for t in MaxNLocator(4).tick_values(low, high) if low <= t <= high]
        for mantissas in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
            found = [t for p in powers for m in mantissas if low <= (t := m * 10.0**p) <= high]
            if len(found) >= 3:
                ticks = found[:: math.ceil(len(found) / 8)]
                break
        form = "g" if low > 3e-5 and high < 1e5 else ".3g" if high < 30 * low else ".0e"
        axis.set_ticks(ticks, [format(tick, form) for tick in ticks])
        axis.set_minor_locator(NullLocator())


def legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    if handles and len(handles) <= MOST_SERIES + 1:
        figure.legend(handles, labels, loc="outside right upper")
