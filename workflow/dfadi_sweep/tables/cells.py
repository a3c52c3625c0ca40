"""A table of rows by columns, before it is written in any format."""

import itertools
import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Cell:
    text: str = ""
    value: Any = math.nan  # with all its digits
    mark: str = ""  # It refers to a note.


@dataclass(frozen=True)
class Column:
    headings: tuple[str, ...]  # from the top down
    name: str  # in the study's own words, for programs
    is_text: bool = False


@dataclass
class Block:
    """The cases with one label in each dimension that the table does not name."""

    heading: str
    labels: dict[str, Any]
    rows: list[list[Cell]]
    summary: list[list[Cell]]  # These rows begin with one title, which spans the key columns.


@dataclass
class Pivot:
    name: str
    title: str
    columns: list[Column]
    keys: int  # the number of key columns, which come first and describe a row
    blocks: list[Block]
    notes: list[str]


def header(columns: list[Column]) -> list[list[tuple[str, int]]]:
    """Each row of headings, with the number of columns that each one spans."""
    depth = max(len(column.headings) for column in columns)
    paths = [("",) * (depth - len(column.headings)) + column.headings for column in columns]
    above = (itertools.groupby([path[: k + 1] for path in paths]) for k in range(depth - 1))
    rows = [[(path[-1], len(list(same))) for path, same in level] for level in above]
    return [*rows, [(path[-1], 1) for path in paths]]
