"""Finding the header and the rows in a text file that a spreadsheet saved."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass

from dfadi_core.surface import plain_name
from dfadi_sweep.study.dimensions import MAX_CASES, is_name
from dfadi_sweep.study.generators.cells import readings

_SEPARATORS = ";\t,|"  # the first wins a tie, so that one column of decimal commas stays whole
_MOST_TITLES = 20
_MOST_COLUMNS = 2_000
_COMMENT = re.compile(r"#(\s|$)")

Row = tuple[int, list[str]]  # its line in the file, and its cells


@dataclass(frozen=True)
class Sheet:
    names: list[str]
    rows: list[Row]  # one cell for each name
    separator: str
    titles: list[int]  # the lines above the header


def read_sheet(text: str, wanted: Collection[str]) -> Sheet:
    """``wanted`` are the names that the study mentions. They tell the header from a title."""
    stated = re.match(r'"?sep=(.)"?[;,\t]*(?=[\r\n])', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    best = None
    for separator in stated[1] if stated else _SEPARATORS:
        top = itertools.islice(_rows(text, separator, strict=False), _MOST_TITLES)
        for position, (_, cells) in enumerate(top):
            if not any(map(readings, cells)) and any(map(str.isalpha, "".join(cells))):
                filled = [plain_name(cell) for cell in cells if cell]
                rank = any(cell in wanted for cell in filled), len(filled), -position
                if best is None or rank > best[0]:
                    best = rank, separator, position
    if best is None:
        raise ValueError("it has no header: the first row must name the columns")
    rank, separator, position = best
    _require_within_limits(text, separator, position, width=rank[1])
    rows = list(_rows(text, separator, strict=True))
    titles, header, body = rows[:position], rows[position], rows[position + 1 :]
    width = sum(map(bool, header[1]))
    for line, cells in titles:
        if sum(map(bool, cells)) >= width and any(map(readings, cells)):
            raise ValueError(f"line {line} holds values, but the first row must name the columns")
    if not body:
        raise ValueError(f"it has no rows below its header, which is line {header[0]}")
    names = _names(header)
    kept = [(line, _cells(line, cells, names, k)) for k, (line, cells) in enumerate(body)]
    lines = [line for line, _ in titles]
    return Sheet(list(names.values()), kept, separator if width > 1 else "", lines)


def _require_within_limits(text: str, separator: str, titles: int, width: int) -> None:
    """The rows are counted without being kept, since reading them takes far longer."""
    if width > _MOST_COLUMNS:
        raise ValueError(f"a table may have {_MOST_COLUMNS:,} columns, not {width:,}")
    if text.count("\n") + text.count("\r") >= MAX_CASES:
        lines = itertools.filterfalse(_COMMENT.match, io.StringIO(text, newline=None))
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        with contextlib.suppress(csv.Error):  # It is reported later, with its line.
            count = sum(map(bool, map(str.strip, map("".join, rows)))) - titles - 1
            if count > MAX_CASES:
                raise ValueError(f"a study may have {MAX_CASES:,} cases, and it has {count:,} rows")


def _rows(text: str, separator: str, strict: bool) -> Iterator[Row]:
    """Without empty rows and comments. Unless ``strict``, a fault is passed over."""
    (lines, copy), done = itertools.tee(io.StringIO(text, newline=None)), 0
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            written, line = "".join(itertools.islice(copy, reader.line_num - done)), done + 1
            done = reader.line_num
            if strict and "\n" in "".join(row) and written.count('"') % 2:
                raise ValueError(f"line {line}: a quote is never closed")
            cells = [cell.strip() for cell in row]
            if any(cells) and not _COMMENT.match(written):
                yield line, cells
    except csv.Error as error:
        if strict:
            raise ValueError(f"line {done + 1}: {error}") from None


def _names(header: Row) -> dict[int, str]:
    """By the position of their column."""
    line, names, seen = header[0], dict[int, str](), set[str]()
    for position, cell in enumerate(header[1]):
        name = plain_name(cell)
        if name and not is_name(name):
            raise ValueError(
                f"line {line}: {cell[:60]!r} cannot name a column: use letters, digits and _, "
                "and separate columns by commas, semicolons or tabs"
            )
        if name in seen:
            raise ValueError(f"line {line}: two columns are called {name!r}")
        if name:
            names[position] = name
            seen.add(name)
    return names


def _cells(line: int, cells: list[str], names: dict[int, str], number: int) -> list[str]:
    """Those under the names. An unnamed first column may count the rows, as pandas and R do."""
    if len(cells) <= max(names):
        raise ValueError(f"line {line} has no cell for {names[max(names)]!r}: is it cut short?")
    for position, cell in enumerate(cells):
        counts = position == 0 and cell in (str(number), str(number + 1))
        if cell and position not in names and not counts:
            raise ValueError(
                f"line {line}: {cell[:40]!r} is in column {position + 1}, which has no name "
                "(is there a decimal comma in a file that commas separate?)"
            )
    return [cells[position] for position in names]
