"""The ranges of axes, and ticks that are few and short."""

import math
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator, NullLocator

_MOST_TEXTS = 20  # labels on an axis of categories
_LARGEST = 1e150  # beyond it, Matplotlib's own arithmetic overflows


def plottable(values: np.ndarray, scale: str) -> np.ndarray:
    """NaN for what an axis of this scale has no place for."""
    fits = abs(values) < _LARGEST
    return np.where(fits & (values > 1 / _LARGEST) if scale == "log" else fits, values, np.nan)


def for_results(values: np.ndarray, ratio: float = 1000) -> str:
    """Logarithmic for positive values that span more than ``ratio``."""
    values = values[np.isfinite(values)]
    return "log" if values.size and 0 < values.min() < values.max() / ratio else "linear"


def extent(values: np.ndarray, scale: str) -> tuple[float, float]:
    """The least and the largest value, in decades on a logarithmic scale."""
    values = plottable(values, scale)
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    ends = np.array([values.min(), values.max()])
    low, high = np.log10(ends) if scale == "log" else ends
    return float(low), float(high)


def fit(
    axis: Axis,
    values: np.ndarray,
    scale: str = "linear",
    texts: list[str] | None = None,
    room: tuple[float, float] = (0.05, 0.05),
) -> None:
    """Give an axis its scale, its ticks, and a range with ``room`` to spare at either end."""
    low, high = extent(values, scale)
    options: dict[str, Any] = {}
    if scale == "symlog":
        options["linthresh"] = least = values[values > 0].min(initial=high or 1.0)
        ends = np.array([-0.2 * least, 1.5 * max(high, least)])
    elif texts:
        ends = np.array([low - 0.5, high + 0.5])
    else:
        size = max(abs(low), abs(high))
        if high - low <= 1e-12 * size:
            low, high = low - (0.1 * size or 1), high + (0.1 * size or 1)
        ends = np.array([low - room[0] * (high - low), high + room[1] * (high - low)])
        ends = 10.0**ends if scale == "log" else ends
    name = "x" if axis is axis.axes.xaxis else "y"
    if scale != "linear":
        getattr(axis.axes, f"set_{name}scale")(scale, **options)
    getattr(axis.axes, f"set_{name}lim")(*ends)
    distinct = np.unique(values[np.isfinite(values)]) if name == "x" else np.empty(0)
    label(axis, scale, texts, distinct)
    lengths = np.array([max(map(len, text.split("\n"))) for text in labels(axis)])
    if texts and ((lengths[1:] + lengths[:-1]) / 2 + 1).max(initial=0) * lengths.size > 38:
        axis.set_tick_params(labelrotation=90)


def _decades(low: float, high: float) -> list[float]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for mantissas in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
        found = [t for p in powers for m in mantissas if low <= (t := m * 10.0**p) <= high]
        if len(found) >= 3:
            return found[:: math.ceil(len(found) / 6)]
    return []


def _written(ticks: list[float], scale: str) -> list[str]:
    """With as many digits as tell them apart, and all in one notation."""
    sizes = [abs(tick) for tick in ticks if tick] or [1.0]
    plain = (min(sizes) if scale != "linear" else max(sizes)) > 9e-4 and max(sizes) < 1e5
    gap = min(np.diff(ticks), default=max(sizes)) if scale == "linear" else max(sizes) / 10
    digits = min(max(math.ceil(math.log10(max(sizes) / gap)), 0) + 2, 15)

    def write(tick: float) -> str:
        if plain or not tick:
            return format(tick + 0.0, f".{max(digits, 6)}g")
        mantissa, power = format(tick, f".{digits}e").split("e")
        return f"{mantissa.rstrip('0').rstrip('.')}e{int(power)}"

    return [write(tick).replace("-", "\N{MINUS SIGN}") for tick in ticks]


def _shortened(texts: list[str], half: int) -> list[str]:
    """Without their middles; or, if that makes two the same, without the start that they share."""
    places = enumerate(zip(*texts, strict=False))
    shared = max(next((k for k, chars in places if len(set(chars)) > 1), 0) - 3, 0)
    for own in (texts, [f"…{text[shared:]}" for text in texts] if shared else texts):
        names = [t if len(t) <= 2 * half + 2 else f"{t[:half]}…{t[-half:]}" for t in own]
        if len(set(names)) == len(names):
            return names
    return [f"({k}) {text[: 2 * half - 4]}" for k, text in enumerate(texts, 1)]


def _is_crowded(ticks: list[float], low: float, high: float) -> bool:
    """Whether the labels of a horizontal logarithmic axis, of about 38 characters, would touch."""
    lengths = np.array(list(map(len, _written(ticks, "log"))))
    gaps = 38 * np.diff(np.log(ticks)) / math.log(high / low)
    return bool((gaps < (lengths[1:] + lengths[:-1]) / 2 + 0.5).any())


def label(
    axis: Axis,
    scale: str,
    texts: list[str] | None = None,
    own: np.ndarray | None = None,
    whole: bool = False,
) -> None:
    """Set the ticks: at the ``own`` values, if they are few, short and evenly spread."""
    low, high = sorted(axis.get_view_interval())
    if texts:
        most = _MOST_TEXTS if own is not None else 3
        places = [k for k in range(len(texts)) if low <= k <= high]
        ticks: list[Any] = places[:: math.ceil(len(places) / most) or 1]
        names = _shortened([texts[k] for k in ticks], 10 if own is not None else 6)
        names = [" ".join(name.split()).replace("$", r"\$") for name in names]
        names = [name.replace(", ", "\n", len(ticks) <= 6) for name in names]
    else:
        ticks = _decades(low, high) if scale == "log" else []
        if axis is axis.axes.xaxis and len(ticks) > 3 and _is_crowded(ticks, low, high):
            ticks = ticks[1::2]
        if scale == "symlog":
            ticks = [0, *_decades(vars(axis.get_transform())["linthresh"], high)]
        if own is not None and 1 < own.size <= 6 and all(float(f"{v:.3g}") == v for v in own):
            gaps = np.diff(axis.get_transform().transform(own))
            needed = max(map(len, _written(list(own), scale))) + 1
            ticks = list(own) if gaps.min() / gaps.sum() > needed / 30 else ticks
        for count in () if ticks else (6, 4, 3, 2):
            whole |= own is not None and own.size > 0 and not (own % 1).any()
            even = MaxNLocator(count, steps=[1, 2, 2.5, 5, 10], integer=whole)
            ticks = [tick for tick in even.tick_values(low, high) if low <= tick <= high]
            ticks = [0.0 if abs(tick) < 1e-9 * (high - low) else tick for tick in ticks]
            if axis is axis.axes.yaxis or len("".join(_written(ticks, scale))) < 26:
                break
        names = _written(ticks, scale)
    name_ticks(axis, ticks, names)


def name_ticks(axis: Axis, ticks: list[float], names: list[str]) -> None:
    axis.set_major_locator(FixedLocator(ticks))
    axis.set_major_formatter(FixedFormatter(names))
    axis.set_minor_locator(NullLocator())


def labels(axis: Axis) -> list[str]:
    return list(getattr(axis.get_major_formatter(), "seq", [])) or [""]
