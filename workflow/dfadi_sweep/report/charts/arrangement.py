"""How a sweep goes into a figure: along the axes, into colours, and into panels."""

import math
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from dfadi_sweep.report import variables
from dfadi_sweep.report.variables import FEW, Variable, describe, spread
from dfadi_sweep.tables.results import StudyTable

_MOST_CURVES = 256  # of one panel
_THINNED = 6  # values of a dimension that cannot have a panel each


@dataclass(frozen=True)
class Arrangement:
    colour: Variable | None
    facets: list[tuple[str, np.ndarray]]  # a title, and rows as (curves, *along)
    columns: int
    notes: list[str]  # on the cases that it leaves out

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate([rows.ravel() for _, rows in self.facets])


def _coloured(sizes: dict[str, int], most: int, preferred: Collection[str]) -> list[str]:
    """The largest dimension; and small ones with it, if the panels would be too many."""
    order = sorted(sizes, key=lambda d: (sizes[d] > FEW, d in preferred, sizes[d]), reverse=True)
    chosen = order[:1]
    for dim in reversed(order[1:]):
        colours = math.prod(sizes[d] for d in chosen)
        if math.prod(sizes.values()) > most * colours and colours * sizes[dim] <= FEW:
            chosen.append(dim)
    return chosen


def arrange(
    study: StudyTable,
    along: list[str],
    most: int,
    held: Collection[str] = (),
    preferred: Collection[str] = (),
    hue: str | None = None,
) -> Arrangement:
    """In ``most`` panels at most, for which dimensions are thinned.

    Of ``held`` ones, each point shows its finest computed case. Two dimensions ``along`` make a
    map, which leaves no colours for another. ``hue`` is a swept name that is to give the colours.
    """
    sizes = {d: study.dataset.sizes[d] for d in variables.swept(study) if d not in (*along, *held)}
    texts = [dim for dim in sizes if study.dataset[dim].dtype.kind == "U"]
    if hue:
        coloured = [dim for dim in sizes if dim == study.file.grid.owners[hue]]
    else:
        coloured = _coloured(sizes, most, preferred or texts) if len(along) < 2 else []
    colour = variables.telling_apart(study, coloured) if coloured else None
    if hue and [hue] != coloured:
        colour = variables.of_label(study, hue)
    counts = {dim: size for dim, size in sizes.items() if dim not in coloured}
    while math.prod(counts.values()) > most:
        largest = max(counts, key=counts.__getitem__)
        counts[largest] = min(counts[largest] - 1, most, _THINNED)
    kept = {dim: spread(sizes[dim], count) for dim, count in counts.items()}
    kept |= {dim: spread(sizes[dim], _MOST_CURVES) for dim in coloured}
    kept |= {dim: np.arange(study.dataset.sizes[dim]) for dim in along}
    kept |= {dim: np.array([0]) for dim in study.dims if dim not in kept}
    index = variables.finest(study, list(held)).reshape(study.shape)
    index = index.transpose([study.dims.index(dim) for dim in kept])[np.ix_(*kept.values())]
    panels = np.reshape(index, (math.prod(counts.values()), -1, *(kept[d].size for d in along)))
    panelled = [dim for dim, count in counts.items() if count > 1]
    thinned = [
        f"{kept[dim].size} of the {size:,} values of {dim}"
        if kept[dim].size > 1
        else describe(study, panels.flat[0], [dim])
        for dim, size in sizes.items()
        if kept[dim].size < size
    ]
    return Arrangement(
        colour,
        [(describe(study, rows.flat[0], panelled, titled=True), rows) for rows in panels],
        2 if panelled and counts[panelled[-1]] in (2, 4) else 3,
        [f"Shown only for {' and '.join(thinned)}."] * bool(thinned),
    )
