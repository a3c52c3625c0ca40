"""The solutions, thinned and rounded until a page has room for them."""

import json
from dataclasses import dataclass

import numpy as np

from dfadi_sweep.report.explorer.packing import Parcel
from dfadi_sweep.report.variables import spread
from dfadi_sweep.report.views import View, is_needed, views
from dfadi_sweep.tables.results import StudyTable

_SAMPLE = 8  # cases, from which the size of all is estimated
# Making them may take a share of the time that solving took, or else a moment.
_SHARE, _MOMENT = 0.02, 1.0
_A_CASE, _A_VALUE = 3e-4, 6e-8  # seconds, roughly
_MOST_CASES = 20_000  # whose previews are in memory at once
_NEGLIGIBLE = 2e-4  # of the largest density


@dataclass(frozen=True)
class _Quality:
    points: tuple[int, int]  # on a line, and on each axis of a plane
    times: int
    levels: int


_QUALITIES = (
    _Quality((400, 96), 24, 4095),
    _Quality((160, 64), 12, 1023),
    _Quality((80, 40), 8, 255),
    _Quality((40, 24), 5, 255),
)
_NO_SAMPLES = np.empty(0, np.int16)
_FRAME = ("time", "least", "largest", "x0", "x1", "nx", "y0", "y1", "ny")


@dataclass
class _Preview:
    row: int
    kind: str  # as JSON
    frames: list[list[float]]  # each as in _FRAME
    samples: np.ndarray


def _window(nodes: np.ndarray, used: np.ndarray, most: int) -> np.ndarray:
    """Even points over the used nodes, and one more at each end: the nodes, if they are such."""
    before, after = (max(int(own.argmax()) - 1, 0) for own in (used, used[::-1]))
    own = nodes[before : nodes.size - after]
    even = own.size <= most and np.ptp(own[1:] - own[:-1]) <= 1e-9 * (own[-1] - own[0])
    return own if even else own[0] + np.arange(most) * ((own[-1] - own[0]) / (most - 1))


def _resampled(values: np.ndarray, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Along the first axis, which then becomes the last."""
    if values.ndim == 1:
        return np.interp(points, nodes, values)
    places = np.interp(points, nodes, np.arange(nodes.size))
    below = np.minimum(places.astype(int), nodes.size - 2)
    return values[below].T * (below + 1 - places) + values[below + 1].T * (places - below)


def _preview(row: int, view: View, quality: _Quality) -> _Preview:
    frames, samples, most = [], [], quality.points[len(view.nodes) - 1]
    for k, values in enumerate(view.values):
        frame = [np.nan if view.times is None else view.times[k], *[0.0] * (len(_FRAME) - 1)]
        frames.append(frame)
        sizes = abs(values)
        if not (top := sizes.max()) < 1e300:
            continue  # a run that blew up
        used = sizes >= (_NEGLIGIBLE * top if view.quantity.endswith("density") else 0)
        for axis, nodes in enumerate(view.nodes.values()):
            points = _window(nodes[k], used if used.ndim == 1 else used.any(1 - axis), most)
            values = _resampled(values, nodes[k], points)
            frame[3 + 3 * axis : 6 + 3 * axis] = points[0], points[-1], points.size
        least, largest = frame[1:3] = values.min(), values.max()
        samples.append(((values - least) / (largest - least or 1) * quality.levels).T.ravel())
    kind = {"quantity": view.quantity, "axes": list(view.nodes), "frames": len(frames)}
    kind |= {"outputs": view.outputs, "last": view.last}
    kind |= {"state": view.state} if view.state else {}
    rounded = np.concatenate([[], *samples]).round().astype(np.int16)
    return _Preview(row, json.dumps(kind), frames, rounded)


def _read(study: StudyTable, rows: np.ndarray, quality: _Quality) -> tuple[list[_Preview], int]:
    """With the number of values that it took."""
    found, read = list[_Preview](), 0
    for row, entry in study.entries(rows, is_needed):
        if entry.arrays:
            read += sum(values.size for _, values in entry.arrays.values())
            found += [_preview(row, view, quality) for view in views(entry, quality.times)]
    return sorted(found, key=lambda preview: preview.row), read


def _text(previews: list[_Preview], quality: _Quality) -> str:
    parcel = Parcel()
    frames = np.reshape([frame for p in previews for frame in p.frames], (-1, len(_FRAME)))
    columns = dict(zip(_FRAME, frames.T, strict=True))
    # A range may be narrow beside its own distance from zero, so its length is what is rounded.
    header = {"levels": quality.levels, "time": parcel.numbers(columns["time"])}
    for start, end in (("least", "largest"), ("x0", "x1"), ("y0", "y1")):
        length = columns[end] - columns[start]
        grain = 2.0 ** np.floor(np.log2(np.where(length > 1e-290, length, 1.0)) - 14)
        header[start] = parcel.numbers(np.round(columns[start] / grain) * grain)
        header[end] = parcel.numbers(length, 14)
    return parcel.text(
        header
        | {name: parcel.numbers(columns[name]) for name in ("nx", "ny")}
        | {"rows": parcel.numbers([p.row for p in previews])}
        | {"kinds": parcel.texts(p.kind for p in previews)}
        | {"samples": parcel.samples(np.concatenate([_NO_SAMPLES, *(p.samples for p in previews)]))}
    )


def pack(study: StudyTable, room: int) -> tuple[str, list[str]]:
    """In ``room`` characters: all at the best quality that fits, or else an even choice of them."""
    stored = study.stored
    seconds = max(_SHARE * np.nansum(study.columns["wall_time"]), _MOMENT)
    sample = stored[spread(stored.size, _SAMPLE)]
    for quality in _QUALITIES:
        previews, read = _read(study, sample, quality)
        text = _text(previews, quality)
        each = max(len(text) - len(_text([], quality)), 1) / max(sample.size, 1)
        affordable = int(seconds / (_A_CASE + _A_VALUE * read / max(sample.size, 1)))
        count = min(stored.size, _MOST_CASES, affordable)
        if each * count <= room:
            break
    # Many cases compress better than the sample does, so more are tried than it promises.
    rows = stored[spread(stored.size, max(min(count, int(3 * room / each)), sample.size))]
    if rows.size > sample.size:
        text = _text(previews := _read(study, rows, quality)[0], quality)
    while len(text) > room and rows.size > 1:
        rows = rows[spread(rows.size, max(int(0.97 * rows.size * room / len(text)), 1))]
        kept = set(rows.tolist())
        text = _text([preview for preview in previews if preview.row in kept], quality)
    if not previews:
        return text, []
    points = quality.points[len(json.loads(previews[0].kind)["axes"]) - 1]
    notes = [f"Solutions are previews, on at most {points} even points an axis."]
    if rows.size < stored.size:
        notes.append(f"The page holds {rows.size:,} of the {stored.size:,} solutions.")
    return text, notes
