"""The cells of a text file that a spreadsheet, NumPy, pandas or R saved."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from dfadi_sweep.study.dimensions import MAX_CASES
from dfadi_sweep.study.generators import cells, header
from dfadi_sweep.study.generators.header import Row
from dfadi_sweep.study.reading import SPACES, decode, read_bytes

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # .xlsx or .ods, and .xls
_MOST_COLUMNS = 2_000


@dataclass(frozen=True)
class Sheet:
    names: list[str]  # as they are written; the first is empty above an index of the rows
    line: int  # of the header
    rows: list[tuple[int, list[str]]]  # each with its line, and one cell for each name
    mark: str | None  # the decimal mark, unless the cells contradict each other
    notes: list[str]

    @property
    def counts_rows(self) -> bool:
        """Whether the first column only counts the rows, as pandas and R make it do."""
        first, count = [row[0] for _, row in self.rows], list(map(str, range(len(self.rows) + 1)))
        return not self.names[0] and first in (count[:-1], count[1:])


def read_sheet(path: Path, mark: str | None, wanted: Collection[str], matrix: bool) -> Sheet:
    """``wanted`` and ``matrix`` are as for ``find_header``. The user may state the decimal mark."""
    if mark is not None and mark not in cells.MARKS:
        raise ValueError('write decimal="." or decimal=","')
    data = read_bytes(path)
    if data.startswith(_WORKBOOKS):
        raise ValueError("is a workbook: save its sheet as CSV")
    text, guessed = decode(data)
    if "\0" in text or not text.strip():
        raise ValueError("is not a text file" if text.strip() else "is empty")
    text = header.uncommented(text.translate(SPACES), wanted)
    stated = re.match(r'"?sep=(.)"?[;,\t]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    separators = stated[1] if stated else header.SEPARATORS + " "
    separator, position, width = header.find_header(text, separators, wanted, matrix)
    if not matrix:
        _require_within_limits(text, separator, position, width)
    rows = list(header.rows_of(text, separator, strict=True))
    titles, top, body = rows[:position], rows[position], rows[position + 1 :]
    for title in titles:
        numbers = [bool(cells.readings(cell)) for cell in title.cells if cell]
        if len(numbers) >= width and (all if matrix else any)(numbers):
            cause = "holds values, but the first row must name the columns"
            raise ValueError(f"line {title.line} {cause}")
    if not body:
        raise ValueError(f"it has no rows below its header, which is line {top.line}")
    names = _names(top, body, separator)
    kept = [(row.line, _cells(row, names)) for row in body]
    notes = [f"{path}: line {title.line} is above the header, and is skipped" for title in titles]
    if guessed and not all("".join(row.cells).isascii() for row in (top, *body)):
        notes.append(f"{path}: not UTF-8, so read as Windows-1252; check its accented names")
    distinct = {cell for _, row in kept for cell in row} | set(top.cells)
    mark = mark or cells.decimal_mark(distinct, "," if separator == ";" and width > 1 else ".")
    return Sheet(list(names.values()), top.line, kept, mark, notes)


def _require_within_limits(text: str, separator: str, titles: int, width: int) -> None:
    """The rows are counted without being kept, since reading them takes far longer."""
    if width > _MOST_COLUMNS:
        raise ValueError(f"a table may have {_MOST_COLUMNS:,} columns, not {width:,}")
    if text.count("\n") + text.count("\r") >= MAX_CASES:
        lines = itertools.filterfalse(header.COMMENT.match, io.StringIO(text, newline=None))
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        with contextlib.suppress(csv.Error):  # It is reported later, with its line.
            count = sum(map(bool, map(str.strip, map("".join, rows)))) - titles - 1
            if count > MAX_CASES:
                raise ValueError(f"a study may have {MAX_CASES:,} cases, and it has {count:,} rows")


def _names(top: Row, body: list[Row], separator: str) -> dict[int, str]:
    """Return the names of the columns by their position.

    R writes no cell above the names of the rows, which makes those longer than the header. So does
    a decimal comma, and therefore the first cells must then be distinct texts or count the rows.
    """

    def has_name(number: int, row: Row) -> bool:
        counts = separator != "," and row.cells[0] == str(number + 1)
        is_name = row.quoted or counts or not cells.readings(row.cells[0])
        return len(row.cells) == len(top.cells) + 1 and is_name

    distinct = len({row.cells[0] for row in body}) == len(body) and any(r.cells[-1] for r in body)
    named = distinct and all(itertools.starmap(has_name, enumerate(body)))
    names = ["", *top.cells] if named else top.cells
    indexed = any(row.cells[0] for row in body)
    return {k: name for k, name in enumerate(names) if name or (k == 0 and indexed)}


def _cells(row: Row, names: dict[int, str]) -> list[str]:
    """Return the cells of a row that stand under a name."""
    if len(row.cells) <= max(names):
        raise ValueError(f"line {row.line} has no cell for {names[max(names)]!r}: is it cut short?")
    for position, cell in enumerate(row.cells):
        if cell and position not in names:
            raise ValueError(
                f"line {row.line}: {cell[:40]!r} is in column {position + 1}, which has no name "
                "(is there a decimal comma in a file that commas separate?)"
            )
    return [row.cells[position] for position in names]
