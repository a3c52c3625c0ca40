"""The file of ``interpolate("vol.csv")``: values on a grid, in long form or as a matrix."""

import itertools
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfadi_sweep.study.generators import cells
from dfadi_sweep.study.generators.sheet import Sheet, read_sheet


class Gridded(NamedTuple):
    points: dict[str, np.ndarray]  # by the name of each argument
    values: np.ndarray
    notes: list[str]


def read_grid(path: Path, mark: str | None) -> Gridded:
    """``mark`` is the decimal mark, if the user has stated it."""
    sheet = read_sheet(path, mark, (), matrix=True)

    def number(cell: str, line: int, column: str) -> float:
        try:
            if not cells.readings(cell):
                found = repr(cell) if cell else "an empty cell"
                raise ValueError(f"expected a number, got {found}")
            return float(cells.value(cell, sheet.mark, mark is not None))
        except ValueError as error:
            raise ValueError(f"line {line}, column {column or 1}: {error}") from None

    while len(sheet.names) > 2 and _ends_in_remarks(sheet):
        note = f"{path}: column {sheet.names[-1]!r} holds only words, and is skipped"
        kept = [(line, row[:-1]) for line, row in sheet.rows]
        sheet = replace(sheet, names=sheet.names[:-1], rows=kept, notes=[*sheet.notes, note])
    corner, *edge = sheet.names
    is_matrix = len(edge) > 1 and any(map(cells.readings, edge))
    # Beside an argument and a value, a first column of whole numbers without a name is an index.
    skip = not (corner or is_matrix) and len(edge) > 1 and _is_index(sheet)
    names = sheet.names[skip:]
    table = np.array(
        [
            [number(cell, line, name) for cell, name in zip(row[skip:], names, strict=True)]
            for line, row in sheet.rows
        ]
    )
    if not is_matrix:
        lines = [line for line, _ in sheet.rows]
        return Gridded(*_from_long_form(names, table, lines), sheet.notes)
    rows, _, columns = re.sub(r"\s*[/\\]\s*", "/", corner).partition("/")
    along = np.array([number(cell, sheet.line, cell) for cell in edge])
    points = {
        rows or "rows": table[:, 0],
        columns if columns not in ("", rows) else "columns": along,
    }
    return Gridded(points, table[:, 1:], sheet.notes)


def _ends_in_remarks(sheet: Sheet) -> bool:
    words = "".join(row[-1] for _, row in sheet.rows if not cells.has_no_value(row[-1]))
    return bool(words) and not re.search(r"\d", words + sheet.names[-1])


def _is_index(sheet: Sheet) -> bool:
    first = [row[0] for _, row in sheet.rows]
    return all(map(str.isdecimal, first)) and len(set(first)) == len(first)


def _from_long_form(
    names: list[str], table: np.ndarray, lines: list[int]
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    arguments = [name or "rows" for name in names[:-1]]
    if not arguments or len(set(arguments)) < len(arguments):
        raise ValueError("expected a column for each argument, and then one for the value")

    def place(point: tuple[float, ...]) -> str:
        return ", ".join(f"{name} = {x:.10g}" for name, x in zip(arguments, point, strict=True))

    seen: dict[tuple[float, ...], int] = {}
    for line, point in zip(lines, map(tuple, table[:, :-1].tolist()), strict=True):
        if (first := seen.setdefault(point, line)) != line:
            raise ValueError(f"lines {first} and {line} both give a value at {place(point)}")
    points = [np.unique(column) for column in table.T[:-1]]
    if math.prod(map(len, points)) > len(seen):
        missing = next(point for point in itertools.product(*points) if point not in seen)
        raise ValueError(
            f"no row has {place(missing)}. The last column is the value, and the others must "
            "hold every combination of their points"
        )
    values = table[np.lexsort(table.T[-2::-1]), -1].reshape([x.size for x in points])
    return dict(zip(arguments, points, strict=True)), values
