"""The dimensions of a sweep as a reader meets them: their names, their labels and their scales."""

import functools
import re
from dataclasses import dataclass, replace

import numpy as np

from dfadi_sweep.study import titles
from dfadi_sweep.tables.formats import display
from dfadi_sweep.tables.results import StudyTable

FEW = 10  # as many values as colours can tell apart
_MOST_NAMED = 3  # parameters that stand in for the number of a row


@dataclass(frozen=True)
class Variable:
    """A number for each row. With ``texts`` it is an index into them."""

    name: str
    values: np.ndarray
    texts: list[str] | None = None
    ordered: bool = True

    @property
    def scale(self) -> str:
        return "linear" if self.texts else scale_of(self.values)


def scale_of(values: np.ndarray) -> str:
    """``log`` for values that are more evenly spread in it; ``symlog`` if zero is among them."""
    distinct = np.unique(values[np.isfinite(values)])
    positive = distinct[distinct > 0]
    if positive.size < 3 or distinct[0] < 0:
        return "linear"

    def unevenness(points: np.ndarray) -> float:
        shares = (points - points[0]) / (points[-1] - points[0])
        return float(abs(shares - np.linspace(0, 1, points.size)).max())

    if positive[-1] / (3.5 if distinct[0] else 100) < positive[0]:
        return "linear"
    if unevenness(np.log(positive)) > unevenness(positive) / 2:
        return "linear"
    return "log" if distinct[0] else "symlog"


def spread(count: int, most: int) -> np.ndarray:
    """Up to ``most`` of ``count`` indices, evenly; one is the middle one."""
    if most == 1:
        return np.arange(count)[count // 2 :][:1]
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def swept(study: StudyTable) -> list[str]:
    return [dim for dim, size in zip(study.dims, study.shape, strict=True) if size > 1]


@functools.lru_cache(maxsize=32)
def moving(study: StudyTable, dim: str) -> list[str]:
    """The other parameters that change along a dimension."""
    coords = (study.dataset[key] for key in study.labels if key != dim)
    return [str(c.name) for c in coords if c.dims == (dim,) and np.unique(c.values).size > 1]


@functools.lru_cache(maxsize=32)
def is_counted(study: StudyTable, dim: str) -> bool:
    """Whether its labels only number its rows, as those of levels, tables and draws do."""
    labels = study.dataset[dim].values
    return bool(moving(study, dim)) and np.array_equal(labels, np.arange(labels.size))


def _pair(study: StudyTable, key: str, row: int, titled: bool) -> str:
    value = study.columns[key][row]
    text = f"{value:.6g}" if isinstance(value, float) else display(value)
    if titled:
        key, text = study.file.title_of(key), titles.of_label(text, study.file.titles)
    return f"{key}={text}"


def describe(
    study: StudyTable, row: int, dims: list[str] | None = None, titled: bool = False
) -> str:
    """``kernel=kou, n=64, steps=16``: a row's labels, or the few parameters that they stand for.

    With ``titled``, as in a figure, the study's titles replace the names and the labels.
    """
    keys = []
    for dim in swept(study) if dims is None else dims:
        others = moving(study, dim)
        named = is_counted(study, dim) and len(others) <= _MOST_NAMED
        keys += [dim] * (not named or study.dataset.sizes[dim] > FEW) + others * named
    return ", ".join(_pair(study, key, row, titled) for key in keys)


def of_label(study: StudyTable, key: str) -> Variable:
    """A dimension's own labels, or a parameter that moves along it."""
    column = study.columns[key]
    if column.dtype.kind in "if":
        return Variable(key, column.astype(float))
    codes, texts = study.frame[key].factorize()
    are_values = any(key in dimension.keys for dimension in study.file.grid.dimensions)
    formulas = are_values and all(re.search(r"\d|pi", str(text)) for text in texts)
    if formulas and np.isfinite(values := study.evaluate(key)).all():  # such as 1/3
        return Variable(key, values)
    return Variable(key, codes.astype(float), list(map(str, texts)), ordered=False)


def abscissae(study: StudyTable, dim: str) -> tuple[list[Variable], bool]:
    """What to plot against along a dimension, and whether a line may join its points."""
    numbers = [key for key in moving(study, dim) if study.columns[key].dtype.kind in "if"]
    if not (is_counted(study, dim) and numbers):
        own = of_label(study, dim)
        return [own], own.ordered
    first, *others = (study.dataset[key].values for key in numbers)
    changes = (np.diff(other[np.argsort(first)]) for other in others)
    one_way = all((change >= 0).all() or (change <= 0).all() for change in changes)
    if one_way and np.unique(first).size == first.size:
        return [of_label(study, numbers[0])], True
    return [of_label(study, key) for key in numbers], False


def of_rows(study: StudyTable, dim: str) -> Variable:
    """A counted dimension: a few rows go by their parameters, and many by their numbers."""
    return (
        replace(telling_apart(study, [dim]), name=dim)
        if study.dataset[dim].size <= FEW
        else of_label(study, dim)
    )


def telling_apart(study: StudyTable, dims: list[str]) -> Variable:
    """What gives the cases of these dimensions their colours."""
    if len(dims) == 1 and (not is_counted(study, dims[0]) or study.dataset[dims[0]].size > FEW):
        only, *others = abscissae(study, dims[0])[0]
        return of_label(study, dims[0]) if others else only
    sizes = [study.dataset.sizes[dim] for dim in dims]
    codes = np.ravel_multi_index([study.positions(dim) for dim in dims], sizes)
    texts = [
        describe(study, row, dims, titled=True) for row in np.unique(codes, return_index=True)[1]
    ]
    return Variable("", np.asarray(codes, dtype=float), texts, ordered=len(dims) == 1)


def refining(study: StudyTable) -> list[str]:
    """The dimensions that set only the resolution."""
    return [dim for dim, only in study.resolving.items() if only]


def finest(study: StudyTable, dims: list[str]) -> np.ndarray:
    """For each row, the finest computed of those that differ from it only in these dimensions."""
    work, family = np.ones(len(study.frame)), study.family(dims)
    for name in ("node_count", "step_count"):
        work = work * np.nan_to_num(study.columns.get(name, 1.0), nan=1.0)
    computed = np.isin(study.status, ["ok", "diverged"])  # a coarser case must not hide a blow-up
    order = np.lexsort((work, study.status != "excluded", computed, family))
    best = order[np.append(np.diff(family[order]) != 0, True)]
    return best[np.searchsorted(family[best], family)]


def on_finest(study: StudyTable, rows: np.ndarray, dims: list[str]) -> str:
    """Says which resolution these rows from ``finest`` have."""
    solved = rows[study.status[rows] == "ok"]
    if not (dims and solved.size):
        return ""
    _, firsts, counts = np.unique(
        solved - study.family(dims)[solved], return_index=True, return_counts=True
    )
    usual, others = (
        describe(study, solved[firsts[counts.argmax()]], dims),
        solved.size - counts.max(),
    )
    return f"At the finest computed resolution, {usual}{f' for all but {others:,}' * bool(others)}."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
